"""EDF: ladder dual fermion with the separable vertex (paper, section IV B)."""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import ArrayLike

from triqs_edf import (
    ExtensionPlugin,
    InputError,
    LatticeProblem,
    LatticeSolution,
    Model,
    Option,
    SeparableVertex,
    Vertex,
)
from triqs_edf.toolkit import Array, LatticeResult, LowRankVertex, Sizes

from ...shared.dual_loop import loop_memory, solve_dual
from ...shared.refusals import refuse_attraction
from .dual_parquet import scaled_vertex, solve_dual_parquet
from .ladder import SeparableLadder
from .low_rank import LowRankLadder, low_rank_susceptibility
from .susceptibility import separable_susceptibility


class Edf(ExtensionPlugin):
    """Efficient dual fermion: the particle-hole ladder of a separable vertex (Mizuno, Ochi and Kuroki)."""

    outer = Option(
        "paper",
        "the factors C outside Σ̃: those that the paper keeps, or all (C1 and C3), which can break causality",
        choices=("paper", "all"),
    )
    gamma = Option(
        "bare",
        "γ = Λ + Φ as in the paper's results, or zΛ + Φ, with the crossed channels in z",
        choices=("bare", "renormalised"),
    )
    diagrams = Option(
        "ladder", "the ladder, or the simplified parquet equations in the dual system", choices=("ladder", "parquet")
    )

    @property
    def accepts(self) -> frozenset[str]:  # type: ignore[override]
        """The paper's refinements need its own form of the vertex."""
        plain = (self.gamma, self.diagrams) == ("bare", "ladder")
        return frozenset({SeparableVertex.form, *((LowRankVertex.form, "hedin") if plain else ())})

    def check(self, model: Model) -> None:
        refuse_attraction(model, self.label())

    def memory(self, sizes: Sizes) -> float:
        plans = 80 * sizes.irreducible * sizes.pair_elements  # index tables, and the temporaries of one time slice
        copies = 3 if sizes.ranks > 1 else 2
        if sizes.orbitals == 1 or self.diagrams == "parquet":  # room for three bubbles, or for the pair channel
            copies += 18 if sizes.orbitals == 1 else 4
        return loop_memory(sizes) + copies * sizes.two_particle + plans

    def solve(self, problem: LatticeProblem) -> LatticeSolution:
        if isinstance(problem.vertex, LowRankVertex):
            return solve_dual(problem, LowRankLadder(problem))
        problem, all_outer = replace(problem, vertex=self._separable(problem.vertex)), self.outer == "all"
        if self.diagrams == "parquet":
            return solve_dual_parquet(problem, all_outer)
        return solve_dual(problem, SeparableLadder(problem, all_outer))

    def susceptibility(self, lattice: LatticeResult, channel: str, m: ArrayLike) -> Array:
        if isinstance(lattice.vertex, LowRankVertex):
            return low_rank_susceptibility(lattice, lattice.vertex, channel, m)
        vertex = self._separable(lattice.vertex)
        if self.diagrams == "parquet" and lattice.solution is not None:
            vertex = scaled_vertex(vertex, lattice.solution.info["z"])
        return separable_susceptibility(lattice, vertex, channel, m)

    def _separable(self, vertex: Vertex | None) -> SeparableVertex:
        """The vertex, with zΛ in place of Λ if that is asked for."""
        if not isinstance(vertex, SeparableVertex):
            raise InputError(f"The {self.label()} needs a separable vertex; got a {type(vertex).__name__}.")
        if self.gamma == "bare":
            return vertex
        return replace(vertex, bare={r: vertex.z.get(r, 1.0) * bare for r, bare in vertex.bare.items()})
