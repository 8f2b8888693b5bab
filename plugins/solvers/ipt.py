"""Iterated perturbation theory, plain and with the parquet vertex (paper, appendix C)."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np

from triqs_edf import ImpurityProblem, ImpuritySolution, Model, Option, SeparableVertex, SolverPlugin
from triqs_edf.toolkit import Array, Interaction, Sizes, components, hermitian, inv, iterate_to_solution, one_plus

from ..shared.parquet import NO_ROOT, Parquet, correlation_self_energy, solve_parquet, with_odd_channel
from ..shared.refusals import refuse_attraction
from ..shared.weiss import matched_weiss_field

FADING = (1e-3, 1e-2)  # the range of n (1 − n) over which an orbital fades out of the other orbitals' B


@dataclass(frozen=True)
class _Pass:
    """One evaluation of the IPT equations."""

    solution: ImpuritySolution
    g0: Array
    c1: Array
    parquet: Parquet


class Ipt(SolverPlugin):
    """Iterated perturbation theory for any filling and any number of orbitals."""

    def solve(self, problem: ImpurityProblem) -> ImpuritySolution:
        return iterate_to_solution(self.step, problem)

    def step(self, problem: ImpurityProblem) -> ImpuritySolution:
        return self._evaluate(problem).solution

    def memory(self, sizes: Sizes) -> float:
        return 16 * sizes.local_two_particle

    def _parquet(self, problem: ImpurityProblem, g0: Array) -> Parquet:
        return Parquet(dict.fromkeys("cs", np.zeros(())), {}, True)

    def _evaluate(self, problem: ImpurityProblem) -> _Pass:
        basis, interaction = problem.basis, problem.interaction
        density_matrix = basis.fermion.total(problem.guessed_green)
        hartree_fock = interaction.hartree_fock(density_matrix)
        filling = density_matrix.diagonal().real
        shift, g0, matched = matched_weiss_field(problem, hartree_fock, filling)

        parquet = self._parquet(problem, g0)
        sigma0 = correlation_self_energy(basis, interaction.bare, parquet.phi, g0, g0)
        sigma0 = hermitian(sigma0)  # Φ χ0 Λ is Hermitian only where its factors commute
        b = _atomic_limit_factor(interaction, filling, shift, basis.accuracy)
        c1 = inv(one_plus(-sigma0 * b))  # in this order C1 Σ0 = (Σ0⁻¹ − B)⁻¹, which is Hermitian

        state = {"shift": shift, "z": parquet.z} if parquet.converged and matched else {}
        info = {"mu0": problem.mu + shift, "B": b, **({"z": parquet.z} if parquet.z else {})}
        fault = NO_ROOT if not parquet.converged else "" if matched else "no μ0 gives G0 the filling of G"
        solution = ImpuritySolution(
            problem, hartree_fock, c1 @ sigma0, converged=not fault, fault=fault, info=info, state=state
        )
        return _Pass(solution, g0, c1, parquet)


class IptParquet(Ipt):
    """IPT with the simplified parquet vertex, which it also hands on (Mizuno, Ochi and Kuroki)."""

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

    def _parquet(self, problem: ImpurityProblem, g0: Array) -> Parquet:
        return solve_parquet(problem.basis, problem.interaction.bare, self._line(problem, g0), problem.state.get("z"))

    def measure(self, solution: ImpuritySolution, wanted: Set[str]) -> ImpuritySolution:
        if "vertex" not in wanted:
            return solution
        problem, g = solution.as_guess(), solution.g
        last, bare = self._evaluate(problem), problem.interaction.bare
        parquet = with_odd_channel(problem.basis, bare, self._line(problem, last.g0), last.parquet)
        entering, leaving = last.g0 @ inv(g), inv(g) @ last.g0  # each turns an inner G into G0
        legs = np.array([last.c1, entering, entering, leaving])
        vertex = SeparableVertex(
            problem.basis, bare, parquet.phi, parquet.z, legs, last.c1, g, converged=parquet.converged
        )
        return replace(solution, vertex=vertex)


def _atomic_limit_factor(interaction: Interaction, filling: Array, shift: Array, accuracy: float) -> Array:
    """B_a = [Σ_γ U_aγ (1 − 2n_γ) / N_orbital + μ0_a − μ] / Σ_γ U_aγ² n_γ (1 − n_γ), over spins and orbitals γ.

    N_orbital counts the orbitals on the same site as a, taken to be those that the interaction links to it.
    Another orbital fades out of the sum, and of that count, as it empties or fills: it is then only a static shift.
    """
    opposite = np.einsum("abab->ab", interaction.tensor).real
    equal = opposite - np.einsum("abba->ab", interaction.tensor).real
    site = components((opposite != 0) | (equal != 0))
    counted = np.where(np.eye(len(site)), 1.0, np.interp(filling * (1 - filling), FADING, (0, 1)))
    counted *= site[:, None] == site
    numerator = (counted * (opposite + equal)) @ (1 - 2 * filling) / counted.sum(axis=1) + shift
    denominator = (opposite**2 + equal**2) @ np.maximum(filling * (1 - filling), 100 * accuracy)
    return np.divide(numerator, denominator, out=np.zeros(len(filling)), where=denominator > 0)
