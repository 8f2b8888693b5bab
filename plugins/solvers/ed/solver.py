"""The solver plugin: fit a bath to Δ, and solve the finite Anderson model."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import replace
from math import comb
from typing import Any

from triqs_edf import DataWarning, ImpurityProblem, ImpuritySolution, InputError, Model, Option, SolverPlugin
from triqs_edf.toolkit import Array, Sizes

from ...shared.anderson import Bath, finite_model, fitted_bath, stored_bath
from ...shared.anderson.fitted import orbitals_mix

_MOST_SITES = 8  # orbitals and bath together; each one more costs some thirty times as much


class ExactDiagonalisation(SolverPlugin):
    """Finite-temperature exact diagonalisation with a fitted bath, for one or two orbitals."""

    provides = frozenset({"chi", "chi_pp"})
    bath_sites: Option[int | None] = Option(
        None,
        "bath sites per orbital; by default 5 for one orbital, and 3 for two (2 if they mix in every basis)",
        type=int,
        minimum=1,
    )
    max_fit_error = Option(0.03, "the relative error of the bath fit above which it warns", minimum=0)
    measure_chi = Option(False, "give χ_c(ν) and χ_s(ν), even if the vertex does not need them")
    measure_chi_pp = Option(False, "give the pair susceptibility, even if the vertex does not need it")

    def check(self, model: Model) -> None:
        self._check_size(model.n_orbitals)

    def memory(self, sizes: Sizes) -> float:
        """Only the root diagonalises, so its need is shared out over the ranks."""
        sites = sizes.orbitals * (1 + self._sites_per_orbital(sizes.orbitals))
        multiplets = comb(2 * sites + 1, sites)
        may_lack_symmetry = sizes.orbitals == 2 and self.bath_sites is not None
        return (7.5 if may_lack_symmetry else 1.3) * multiplets**2 / sizes.ranks  # bytes, from measured peaks

    def solve(self, problem: ImpurityProblem) -> ImpuritySolution:
        size = len(problem.h_loc)
        self._check_size(size)
        sites = self._sites_per_orbital(size, orbitals_mix(problem))
        bath, error = fitted_bath(problem, sites, stored_bath(problem.state))
        constant, dynamic, info = problem.team.on_root(lambda: self._solve(problem, bath, error))
        state = {name: info[name] for name in ("bath_energies", "bath_couplings")}
        poor = self._poor_fit(info["bath_fit_error"], len(info["bath_energies"]), size)
        return ImpuritySolution(problem, constant, dynamic, info=info, state=state, warnings=poor)

    def measure(self, solution: ImpuritySolution, wanted: Set[str]) -> ImpuritySolution:
        problem = solution.problem
        names = ["chi_c", "chi_s"] if self.measure_chi or "chi" in wanted else []
        names += ["chi_pp"] if self.measure_chi_pp or "chi_pp" in wanted else []
        bath = stored_bath(solution.state)
        if not names or bath is None:
            return solution

        def on_the_same_bath() -> dict[str, Array]:
            model, m, pairs = finite_model(problem, bath), problem.basis.m, problem.h_loc.size
            return {name: getattr(model, name)(m).reshape(-1, pairs, pairs) for name in names}

        return replace(solution, measured={**solution.measured, **problem.team.on_root(on_the_same_bath)})

    def _solve(self, problem: ImpurityProblem, bath: Bath, error: float) -> tuple[Array, Array, dict[str, Any]]:
        model = finite_model(problem, bath)
        info = {
            "bath_fit_error": error,
            "bath_energies": bath.energies,
            "bath_couplings": bath.couplings,
            "double_occupancy": model.double_occupancy,
            "interaction_energy": model.interaction_energy,
        }
        return model.hartree_fock, model.sigma(problem.basis.n), info

    def _sites_per_orbital(self, n_orbitals: int, mixed: bool = False) -> int:
        """Orbitals that mix in every basis lose a symmetry, which makes three sites each too slow."""
        return self.bath_sites or (5 if n_orbitals == 1 else 2 if mixed else 3)

    def _check_size(self, n_orbitals: int) -> None:
        if n_orbitals > 2:
            raise InputError(
                f"The {self.label()} treats one or two orbitals, and this model has {n_orbitals}. "
                "Use 'cthyb' or 'ipt_parquet'."
            )
        if self._sites_per_orbital(n_orbitals) > (most := _MOST_SITES // n_orbitals - 1):
            raise InputError(
                f"Option 'bath_sites' of {self.label()} must be at most {most} for {n_orbitals} orbital(s); "
                f"got {self.bath_sites}. It counts the sites per orbital."
            )

    def _poor_fit(self, error: float, n_sites: int, n_orbitals: int) -> tuple[DataWarning, ...]:
        if error <= self.max_fit_error:
            return ()
        most = _MOST_SITES // n_orbitals - 1
        remedy = f"bath_sites (up to {most}) or " if n_sites < most * n_orbitals else ""
        message = (
            f"The bath fit of the {self.label()} is poor: {n_sites} sites miss Δ by {error:.1%}, and Σ may "
            f"be off by as much. Raise {remedy}the temperature, or use 'cthyb'."
        )
        return (DataWarning(message),)
