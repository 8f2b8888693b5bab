"""Iterated perturbation theory, plain and with the parquet vertex (paper, appendix C)."""

from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np

from triqs_edf import ImpurityProblem, ImpuritySolution, Model, Option, SeparableVertex, SolverPlugin
from triqs_edf.toolkit import Array, Sizes, hermitian, inv, iterate_to_solution, one_plus

from ..shared.atomic_limit import b_as_matrix, b_by_orbital, b_by_spinor
from ..shared.equations import TwoForms
from ..shared.parquet import Parquet, correlation_self_energy, with_odd_channel
from ..shared.refusals import refuse_attraction
from ..shared.weiss import matched_weiss_field


@dataclass(frozen=True)
class _Pass:
    """One evaluation of the IPT equations."""

    solution: ImpuritySolution
    g0: Array
    c1: Array
    parquet: Parquet


class Ipt(TwoForms, SolverPlugin):
    """Iterated perturbation theory for any filling and any number of orbitals."""

    takes_spinors = True

    def solve(self, problem: ImpurityProblem) -> ImpuritySolution:
        return iterate_to_solution(self.step, problem)

    def step(self, problem: ImpurityProblem) -> ImpuritySolution:
        return self._evaluate(problem, rough=True).solution

    def memory(self, sizes: Sizes) -> float:
        return 40 * sizes.local_two_particle

    def _parquet(self, problem: ImpurityProblem, g0: Array, rough: bool) -> Parquet:
        return Parquet(dict.fromkeys(problem.interaction.spin.channels, np.zeros(())), {})

    def _evaluate(self, problem: ImpurityProblem, rough: bool = False) -> _Pass:
        basis, interaction = problem.basis, problem.interaction
        density_matrix = basis.fermion.total(problem.guessed_green)
        hartree_fock = interaction.hartree_fock(density_matrix)
        form, sites = b_as_matrix if self.uses_matrices(interaction) else b_by_orbital, None
        if form is b_by_orbital and interaction.spin.indices == 2:  # each orbital is matched by itself
            form, sites = b_by_spinor, np.array([np.diag(own) for own in np.eye(len(hartree_fock) // 2).repeat(2, 1)])
        matrices = form is not b_by_orbital
        filling = density_matrix if matrices else density_matrix.diagonal().real
        shift, g0, matched = matched_weiss_field(problem, hartree_fock, filling, sites)

        parquet = self._parquet(problem, g0, rough)
        sigma0 = correlation_self_energy(basis, interaction.bare, parquet.phi, g0, g0, interaction.spin)
        sigma0 = hermitian(sigma0)  # Φ χ0 Λ is Hermitian only where its factors commute
        b = form(interaction, filling, shift, basis.accuracy)
        c1 = inv(one_plus(-sigma0 @ b if matrices else -sigma0 * b))  # so C1 Σ0 = (Σ0⁻¹ − B)⁻¹, which is Hermitian

        state = {"shift": shift, **parquet.state} if parquet.converged and matched else {}
        mu0 = shift + problem.mu * (np.eye(len(shift)) if matrices else 1)
        info = {"mu0": mu0, "B": b, **({"z": parquet.z} if parquet.z else {})}
        fault = parquet.fault or ("" if matched else "no μ0 gives G0 the filling of G")
        solution = ImpuritySolution(
            problem, hartree_fock, c1 @ sigma0, converged=not fault, fault=fault, info=info, state=state
        )
        return _Pass(solution, g0, c1, parquet)


class IptParquet(Ipt):
    """IPT with the simplified parquet vertex, which it also hands on (Mizuno, Ochi and Kuroki)."""

    takes_spinors = False
    provides = frozenset({"vertex"})
    propagator = Option(
        "full",
        "the line in the parquet equations: the full G as in the paper's results, or G0, whose Σ is closer to exact",
        choices=("full", "weiss"),
    )

    def check(self, model: Model) -> None:
        refuse_attraction(model, self.label())

    def _line(self, problem: ImpurityProblem, g0: Array) -> Array:
        return problem.guessed_green if self.propagator == "full" else g0

    def _parquet(self, problem: ImpurityProblem, g0: Array, rough: bool) -> Parquet:
        return self.solve_parquet(problem.basis, problem.interaction, self._line(problem, g0), problem.state, rough)

    def measure(self, solution: ImpuritySolution, wanted: Set[str]) -> ImpuritySolution:
        if "vertex" not in wanted:
            return solution
        problem, g = solution.as_guess(), solution.g
        last, bare = self._evaluate(problem), problem.interaction.bare
        parquet = with_odd_channel(problem.basis, bare, self._line(problem, last.g0), last.parquet)
        entering, leaving = last.g0 @ inv(g), inv(g) @ last.g0  # each turns an inner G into G0
        legs = np.array([last.c1, entering, entering, leaving])
        vertex = SeparableVertex(
            problem.basis,
            bare,
            parquet.phi,
            parquet.z,
            legs,
            last.c1,
            g,
            parquet.rungs,
            converged=parquet.converged,
            fault=parquet.fault,
        )
        return replace(solution, vertex=vertex)
