"""The diagrams of EDF's dual self-energy (paper, section IV B)."""

from __future__ import annotations

from typing import cast

import numpy as np

from triqs_edf import LatticeProblem, SeparableVertex
from triqs_edf.toolkit import Array, Pairs, adjoint, mul, one_plus, solve


class SeparableLadder:
    """Σ̃ = outer · Σ_q V(q) [C2 G̃ C4](k+q), with the bubble χ̃0(q) = −Σ_k [C3 G̃ C1](k) [C2 G̃ C4](k+q)."""

    def __init__(self, problem: LatticeProblem, all_outer: bool = False) -> None:
        vertex, self.grid = cast(SeparableVertex, problem.vertex), problem.grid
        c1, c2, c3, c4 = vertex.legs
        self.first, self.second = Sandwich(problem, c3, c1), Sandwich(problem, c2, c4)
        self.one_line = np.array_equal(c3, c2) and np.array_equal(c1, c4)
        one = np.broadcast_to(np.eye(self.grid.n_orbitals), c1.shape)
        self.outer = Sandwich(problem, c1, c3) if all_outer else Sandwich(problem, vertex.outer, one)
        self.pairs = Pairs(self.grid, [vertex.gamma("c"), vertex.gamma("s")])
        self.gamma_c, self.gamma_s = (self.pairs.split(vertex.gamma(r)) for r in "cs")

    def bubble(self, g_dual: Array) -> tuple[Array, Array]:
        self.line_tr = self.grid.to_time(self.second(g_dual))
        first_tr = self.line_tr if self.one_line else self.grid.to_time(self.first(g_dual))
        self.chi0_wq = [self.pairs.bubble(first_tr, self.line_tr)]
        spin, charge = (self.pairs.leading_eigenvalue(gamma, self.chi0_wq[0]) for gamma in (self.gamma_s, self.gamma_c))
        return spin, charge

    def self_energy(self, scale: float) -> Array:
        def interaction(chi0: Array, gamma_c: Array, gamma_s: Array) -> Array:
            """V = ¼ V_c + ¾ V_s."""
            chi0 = scale * chi0
            return 0.25 * ladder(chi0, gamma_c) + 0.75 * ladder(chi0, gamma_s)

        v_wq = self.pairs.each_block(interaction, self.chi0_wq.pop(), self.gamma_c, self.gamma_s)
        return self.outer(self.pairs.exchange(v_wq, self.line_tr))


def ladder(chi0: Array, gamma: Array) -> Array:
    """V_r = γ (2χ̃ − χ̃0) γ, where χ̃ γ = (1 + χ̃0 γ)⁻¹ χ̃0 γ."""
    chi0_gamma = mul(chi0, gamma)
    chi_gamma = solve(one_plus(chi0_gamma.copy()), chi0_gamma)
    return mul(gamma, 2 * chi_gamma - chi0_gamma)


class Sandwich:
    """X(k) → the Hermitian part of L X(k) R, for local L and R.

    IPT+parquet's vertex has C1 ≠ C3†. Where the matrices do not commute, L X R then breaks
    X(−iω) = X(iω)†, and the density would come out complex. Where they commute this is L X R itself.
    """

    def __init__(self, problem: LatticeProblem, left: Array, right: Array) -> None:
        positive, size = problem.grid.basis.fermion.positive, left.shape[-1]
        both = np.einsum("wai,wjb->wijab", left, right) + np.einsum("wai,wjb->wijab", adjoint(right), adjoint(left))
        self._matrix = both[positive].reshape(-1, size**2, size**2) / 2

    def __call__(self, x_wk: Array) -> Array:
        flat = x_wk.reshape(*x_wk.shape[:2], self._matrix.shape[-1])
        return mul(flat, self._matrix).reshape(x_wk.shape)
