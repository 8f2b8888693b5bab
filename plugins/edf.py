"""EDF: ladder dual fermion with the separable vertex (paper, section IV B)."""

from __future__ import annotations

from typing import cast

from numpy.typing import ArrayLike

from triqs_edf import ExtensionPlugin, LatticeProblem, LatticeSolution, Model, Option, SeparableVertex
from triqs_edf.lattice_result import LatticeResult
from triqs_edf.linalg import Array
from triqs_edf.memory import Sizes

from .dual_loop import loop_memory, solve_dual
from .edf_ladder import SeparableLadder
from .edf_susceptibility import separable_susceptibility
from .parquet import refuse_attraction


class Edf(ExtensionPlugin):
    """Efficient dual fermion: the particle-hole ladder of a separable vertex (Mizuno, Ochi and Kuroki)."""

    accepts = frozenset({SeparableVertex.form})
    outer = Option(
        "paper",
        "the factors C outside Σ̃: those that the paper keeps, or all (C1 and C3), which can break causality",
        choices=("paper", "all"),
    )

    def check(self, model: Model) -> None:
        refuse_attraction(model, self.label())

    def memory(self, sizes: Sizes) -> float:
        plans = 40 * sizes.irreducible * sizes.pair_elements
        return loop_memory(sizes) + (3 if sizes.ranks > 1 else 2) * sizes.two_particle + plans

    def solve(self, problem: LatticeProblem) -> LatticeSolution:
        return solve_dual(problem, SeparableLadder(problem, all_outer=self.outer == "all"))

    def susceptibility(self, lattice: LatticeResult, channel: str, m: ArrayLike) -> Array:
        return separable_susceptibility(lattice, cast(SeparableVertex, lattice.vertex), channel, m)
