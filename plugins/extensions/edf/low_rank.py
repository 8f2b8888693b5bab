"""EDF for a one-band vertex with two form factors, f_0 = 1 and f_1 = u(ω) u(ω+ν).

The bubble between f_i and f_j is that of the line u^(i+j) G̃, so the 2×2 ladder needs three bubbles.
A symmetric 2×2 matrix X is held as the list [X_00, X_01, X_11].
"""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from triqs_edf import LatticeProblem
from triqs_edf.toolkit import Array, LatticeResult, LowRankVertex, Pairs, as_indices, bubble, one_plus, solve

from ...shared.mesh_bubbles import WholeMeshBubbles


class LowRankLadder:
    """Σ̃(k) = Σ_ij u^(i+j)(ω) Σ_q V_ij(q) [u^(i+j) G̃](k+q), with V = ¼ V_c + ¾ V_s."""

    def __init__(self, problem: LatticeProblem) -> None:
        vertex, self.grid = cast(LowRankVertex, problem.vertex), problem.grid
        self.powers = [self.grid.on_k(vertex.factor[:, None, None] ** power) for power in range(3)]
        self.pairs = Pairs(self.grid, [np.ones((1, 1, 1))])
        self.spin, self.charge = (_Ladder(vertex.matrix(r)[self.grid.basis.boson.positive]) for r in "sc")

    def bubble(self, g_dual: Array) -> tuple[Array, Array]:
        self.lines_tr = [self.grid.to_time(power * g_dual) for power in self.powers]
        self.chi0_wq = [self.pairs.bubble(line, line) for line in self.lines_tr]
        return self.spin.leading_eigenvalue(self.chi0_wq), self.charge.leading_eigenvalue(self.chi0_wq)

    def self_energy(self, scale: float) -> Array:
        chi0 = [scale * x for x in self.chi0_wq]
        determinant = chi0[0] * chi0[2] - chi0[1] ** 2
        v_c, v_s = (ladder.interaction(chi0, determinant) for ladder in (self.charge, self.spin))
        terms = [
            count * power * self.pairs.exchange(0.25 * charge + 0.75 * spin, line)
            for count, power, charge, spin, line in zip((1, 2, 1), self.powers, v_c, v_s, self.lines_tr, strict=True)
        ]
        return terms[0] + terms[1] + terms[2]


class _Ladder:
    """The ladder of one channel's M [ν, 2, 2], written out by the Cayley-Hamilton theorem."""

    def __init__(self, matrix: Array) -> None:
        self.m = [matrix[:, i, j, None, None] for i, j in ((0, 0), (0, 1), (1, 1))]
        self.determinant = self.m[0] * self.m[2] - self.m[1] ** 2

    def _trace(self, chi0: list[Array], rows: slice = slice(None)) -> Array:
        """Tr M χ̃0."""
        return self.m[0][rows] * chi0[0][rows] + 2 * self.m[1][rows] * chi0[1][rows] + self.m[2][rows] * chi0[2][rows]

    def leading_eigenvalue(self, chi0: list[Array]) -> Array:
        """The larger eigenvalue of −M(0) χ̃0(q, 0)."""
        mean = -self._trace(chi0, slice(1))[0].real / 2
        product = self.determinant[0] * (chi0[0][0] * chi0[2][0] - chi0[1][0] ** 2).real
        return (mean + np.sqrt(np.maximum(mean**2 - product, 0)))[:, 0]

    def interaction(self, chi0: list[Array], determinant: Array) -> list[Array]:
        """V_r = M χ̃0 (2F − M) = 2 (M − F) − M χ̃0 M, where F = (M + det M adj χ̃0) / det(1 + M χ̃0)."""
        trace = self._trace(chi0)
        twice_inverse = 2 / (1 + trace + self.determinant * determinant)
        along_m, along_adjugate = 2 - twice_inverse - trace, self.determinant * (1 - twice_inverse)
        return [
            along_m * self.m[0] + along_adjugate * chi0[2],
            along_m * self.m[1] - along_adjugate * chi0[1],
            along_m * self.m[2] + along_adjugate * chi0[0],
        ]


def low_rank_susceptibility(lattice: LatticeResult, vertex: LowRankVertex, channel: str, m: ArrayLike) -> Array:
    """χ_r = χ0[G, G] − Σ_ωω′ B F (1 + χ̃0 F)⁻¹ B, as [m, q..., 1, 1, 1, 1], with B the bubble of G / (1 + Σ̃ g).

    B = χ0[g, g] + b, and only b falls as fast as χ̃0. So the vertex itself supplies y = F χ0[g, g], and

        B F (1 + χ̃0 F)⁻¹ B = χ0 F χ0 + b (2y + M b) − (y + M b) (1 + χ̃0 M)⁻¹ χ̃0 (y + M b)
    """
    wanted, basis = as_indices(m), lattice.basis
    over_mesh = WholeMeshBubbles(lattice, wanted)
    g, (green, sigma_nonlocal) = lattice.impurity.g, lattice.on_nodes()
    screening, u = 1 - sigma_nonlocal * g[:, None], vertex.factor[:, None, None]
    joining = green * screening

    def bubbles(line: Array, count: int) -> list[Array]:
        return [over_mesh(*[u[:, None] ** power * line] * 2) for power in range(count)]

    local = np.hstack([basis.boson.evaluate(bubble(basis, x, x)[:, 0], wanted).real for x in (g, u * g)])
    once, twice = vertex.contracted(channel, wanted, local)
    dual = bubbles(screening * (joining - g[:, None]), 3)
    chi0, matrix = np.block([dual[:2], dual[1:]]), vertex.matrix(channel, wanted)[:, None]
    b, y = np.concatenate(bubbles(joining, 2), axis=-2) - local[:, None, :, None], once[:, None, :, None]
    end = y + matrix @ b
    ladder = b * (y + end) - end * (solve(one_plus(chi0 @ matrix), chi0) @ end)
    chi = over_mesh(green, green)[..., 0, 0] - twice[:, None] - ladder.sum(axis=(-2, -1))
    return chi.reshape(len(wanted), *lattice.n_k, 1, 1, 1, 1)
