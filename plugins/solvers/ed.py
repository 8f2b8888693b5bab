"""Finite-temperature exact diagonalisation: fit a bath to Δ, and solve the finite Anderson model."""

from collections.abc import Set
from dataclasses import replace
from typing import Any

import numpy as np

from triqs_edf import DataWarning, ImpurityProblem, ImpuritySolution, InputError, Model, Option, SolverPlugin
from triqs_edf.toolkit import Interaction, Sizes, frequency_weights

from ..diagonalisation import Bath, Precision, finite_model, fitted_bath, stored_bath
from ..diagonalisation.fitted import hopping, orbitals_mix
from ..diagonalisation.size import MOST_SITES_OF_SPINORS, least_memory, most_bath_sites, require_size

_NEGLECTED = {10: 1e-5, 11: 1e-4, 12: 1e-3}  # by default, for these numbers of sites
# By the orbitals and their usual sites each: the βV beyond which one more is needed. See results/ed_bath.csv.
_COLD = {(1, 5): (110, 270), (2, 2): (11,), (2, 3): (45,)}
_ROUGHEST = 1e-3  # the error of a loop's first iteration
_AHEAD = 1e-3  # that of a later one, over the residual before it


class ExactDiagonalisation(SolverPlugin):
    """Finite-temperature exact diagonalisation with a fitted bath, for up to three orbitals."""

    takes_spinors = True
    provides = frozenset({"chi", "chi_pp", "density_matrix"})
    thresholds = frozenset({"max_fit_error"})
    bath_sites: Option[int | None] = Option(
        None,
        "bath sites per orbital; by default 5 for one orbital, 3 for two (2 if they mix in every basis), 2 for three",
        type=int,
        minimum=1,
    )
    grow_bath = Option(False, "add sites to the default bath of one or two orbitals as the temperature falls")
    max_fit_error: Option[float | None] = Option(
        None,
        "the relative error of the bath fit above which it warns; by default 0.03, or 0.15 for three orbitals",
        type=float,
        minimum=0,
    )
    neglected_weight: Option[float | None] = Option(
        None,
        "the share of the partition function that 8 or more sites may leave out; by default the loop's tolerance, "
        "ten times that for 9 sites, and 1e-5, 1e-4, 1e-3 for 10, 11, 12 sites; 1e-4 for 9 sites of spinors",
        type=float,
        minimum=1e-13,
        maximum=0.01,
    )
    measure_chi = Option(False, "give χ_c(ν) and χ_s(ν), even if the vertex does not need them")
    measure_chi_pp = Option(False, "give the pair susceptibility, even if the vertex does not need it")

    def check(self, model: Model) -> None:
        self._check_size(model.interaction)

    def memory(self, sizes: Sizes) -> float:
        orbitals = sizes.orbitals // (1 + sizes.spinors)
        return least_memory(orbitals, self._sites_per_orbital(orbitals), sizes.ranks, sizes.spinors)

    def solve(self, problem: ImpurityProblem) -> ImpuritySolution:
        return self._solution(problem, *self._bath(problem), rough=0.0)

    def step(self, problem: ImpurityProblem) -> ImpuritySolution:
        """Only as precise as the loop needs so far. A Σ with which the loop could end has the full precision."""
        bath, error = self._bath(problem)
        rough = min(_AHEAD * problem.state.get("residual", np.inf), _ROUGHEST)
        while True:
            solution = self._solution(problem, bath, error, rough)
            residual = solution.state.get("residual")
            if residual is None or rough <= problem.tolerance or residual > 10 * max(rough, problem.tolerance):
                return solution
            rough = _AHEAD * residual

    def measure(self, solution: ImpuritySolution, wanted: Set[str]) -> ImpuritySolution:
        problem, bath = solution.problem, stored_bath(solution.state)
        names = [f"chi_{r}" for r in problem.interaction.spin.channels] if self.measure_chi or "chi" in wanted else []
        names += ["chi_pp"] if self.measure_chi_pp or "chi_pp" in wanted else []
        if bath is None or not (names or "density_matrix" in wanted):
            return solution
        model, pairs = finite_model(problem, bath, self._precision(problem, bath, 0.0)), problem.h_loc.size
        found = {name: getattr(model, name)(problem.basis.m).reshape(-1, pairs, pairs) for name in names}
        if "density_matrix" in wanted:
            found["density_matrix"] = model.many_body_density()
        return replace(solution, measured={**solution.measured, **found})

    def _bath(self, problem: ImpurityProblem) -> tuple[Bath, float]:
        size, spinors = problem.interaction.on_orbitals.n_orbitals, problem.interaction.spin.indices == 2
        self._check_size(problem.interaction)
        sites = self._sites_per_orbital(size, orbitals_mix(problem))
        if self.grow_bath and self.bath_sites is None:
            coldness = problem.team.broadcast(problem.basis.beta * hopping(problem))
            sites += sum(coldness > limit for limit in _COLD.get((size, sites), ()))
            sites = min(sites, most_bath_sites(size, spinors))
        return fitted_bath(problem, sites, stored_bath(problem.state))

    def _solution(self, problem: ImpurityProblem, bath: Bath, error: float, rough: float) -> ImpuritySolution:
        model = finite_model(problem, bath, self._precision(problem, bath, rough))
        constant, dynamic = model.hartree_fock, model.sigma(problem.basis.n)
        state: dict[str, Any] = {"bath_energies": bath.energies, "bath_couplings": bath.couplings}
        info = {
            "bath_fit_error": error,
            **state,
            "double_occupancy": model.double_occupancy,
            "interaction_energy": model.interaction_energy,
            **model.report,
        }
        if model.report:
            change = constant + dynamic - problem.sigma_constant - problem.sigma_dynamic
            residual = problem.team.max(np.abs(change * frequency_weights(problem.guessed_green)).max())
            state |= {"thermal_depth": info["thermal_depth"], "residual": residual}
        poor = self._poor_fit(error, bath, problem.interaction.spin.indices)
        return ImpuritySolution(problem, constant, dynamic, info=info, state=state, warnings=poor)

    def _precision(self, problem: ImpurityProblem, bath: Bath, rough: float) -> Precision:
        """The problem's tolerance is a tenth of its loop's."""
        size = len(problem.h_loc) + bath.energies.size
        sites = 11 if size == 2 * MOST_SITES_OF_SPINORS else size // problem.interaction.spin.indices  # as dear as that
        usual = _NEGLECTED.get(sites, min((100 if sites == 9 else 10) * problem.tolerance, _ROUGHEST))
        error = min(problem.tolerance, _ROUGHEST)
        return Precision(error, self.neglected_weight or usual, rough, problem.state.get("thermal_depth"))

    def _sites_per_orbital(self, n_orbitals: int, mixed: bool = False) -> int:
        """Orbitals that mix in every basis lose a symmetry, which makes each site much dearer."""
        return self.bath_sites or (5 if n_orbitals == 1 else 3 if n_orbitals == 2 and not mixed else 2)

    def _check_size(self, interaction: Interaction) -> None:
        size, spinors = interaction.on_orbitals.n_orbitals, interaction.spin.indices == 2
        require_size(size, self._sites_per_orbital(size), self.label(), "'cthyb' or 'ipt_parquet'", spinors=spinors)
        if spinors and self.measure_chi_pp:
            raise InputError(f"The {self.label()} gives no pair susceptibility for spinors; leave out measure_chi_pp.")

    def _poor_fit(self, error: float, bath: Bath, indices: int) -> tuple[DataWarning, ...]:
        n_orbitals, n_sites = (count // indices for count in bath.couplings.shape)
        usual = 0.03 if n_orbitals < 3 else 0.15  # three orbitals can hardly afford a better bath
        if error <= (usual if self.max_fit_error is None else self.max_fit_error):
            return ()
        most = most_bath_sites(n_orbitals, indices == 2)
        remedy = f"bath_sites (up to {most}) or " if n_sites < most * n_orbitals else ""
        message = (
            f"The bath fit of the {self.label()} is poor: {n_sites} sites miss Δ by {error:.1%}, and Σ may "
            f"be off by as much. Raise {remedy}the temperature, or use 'cthyb'."
        )
        return (DataWarning(message),)
