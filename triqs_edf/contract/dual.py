"""The dual fermions' lines and their bubble between form factors: what every ladder, and its analysis, starts from."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.basis import adjoint
from ..base.diagrams import ladder_sum
from ..base.linalg import Array, largest_eigenvalue, mul, one_plus
from ..base.real_twin import RealTwin
from ..grids.fourier import chunks
from ..grids.grid import Grid
from ..grids.pairs import Pairs
from .vertices.form_factors import FormFactorVertex

Map = Callable[[Array], Array]


class DualLines(NamedTuple):
    """G̃, and the lines that join a lattice fermion to the dual vertex."""

    dual: Array  # G̃
    leaving: Array  # M = G (1 + Σ̃ g)⁻¹, with the vertex on its right
    entering: Array  # M′ = (1 + g Σ̃)⁻¹ G, with the vertex on its left


def dual_lines(green: Array, sigma_nonlocal: Array, g: Array) -> DualLines:
    """G̃ and the joining lines, from the lattice's `green`, its `sigma_nonlocal` = Σ − Σ_imp and the impurity's `g`.

    All are [..., a, b] at any frequencies. Nothing is divided by Δ − ε.
    """
    on_right = one_plus(-mul(sigma_nonlocal, g))  # (1 + Σ̃ g)⁻¹
    on_left = one_plus(-mul(g, sigma_nonlocal))  # (1 + g Σ̃)⁻¹
    leaving = mul(green, on_right)
    return DualLines(mul(on_left, leaving - g), leaving, mul(on_left, green))


class BetweenLegs:
    """X(k) → the Hermitian part of L X(k) R, for local L and R [node, i, j], which need not be square.

    IPT+parquet's vertex has C1 ≠ C3†. Where the matrices do not commute, L X R then breaks
    X(−iω) = X(iω)†, and the density would come out complex. Where they commute this is L X R itself.
    """

    def __init__(self, grid: Grid, left: Array, right: Array) -> None:
        both = np.einsum("wai,wjb->wijab", left, right) + np.einsum("wai,wjb->wijab", adjoint(right), adjoint(left))
        self._size = left.shape[1]
        self._matrix = both[grid.basis.fermion.positive].reshape(-1, left.shape[2] ** 2, self._size**2) / 2

    def __call__(self, x_wk: Array) -> Array:
        flat = x_wk.reshape(*x_wk.shape[:2], self._matrix.shape[1])
        return mul(flat, self._matrix).reshape(*x_wk.shape[:2], self._size, self._size)


class DualBubble(NamedTuple):
    """The bubble of one G̃, with the two lines that it is made of, in time and space."""

    chi0_wq: Array
    first_tr: Array  # C3 G̃ C1
    second_tr: Array  # C2 G̃ C4


class Rungs:
    """A vertex with form factors on a grid: its M_r in blocks, and the bubble that stands between two of them."""

    def __init__(self, grid: Grid, vertex: FormFactorVertex, all_pairs: bool = False) -> None:
        self.grid, self.vertex = grid, vertex
        c1, c2, c3, c4 = vertex.legs
        self._first = BetweenLegs(grid, np.concatenate(c3, axis=-2), np.concatenate(c1, axis=-1))
        self._second = BetweenLegs(grid, np.concatenate(c2, axis=-2), np.concatenate(c4, axis=-1))
        self._one_line = np.array_equal(c3, c2) and np.array_equal(c1, c4)
        matrices = {r: vertex.matrix(r) for r in grid.spin.channels}
        touching = [np.ones_like(matrix[:1]) if all_pairs else matrix for matrix in matrices.values()]
        self.pairs = Pairs(grid, touching, vertex.terms, vertex.pairs)
        self.matrix = {r: self.pairs.split(matrix) for r, matrix in matrices.items()}
        a, b = np.divmod(np.tile(vertex.pairs, vertex.n_factors), vertex.n_orbitals)
        factor = np.repeat(np.arange(vertex.n_factors), len(vertex.pairs))
        states, swapped = np.column_stack([factor, a, b]), np.column_stack([factor, b, a])
        self._twins = [RealTwin.between(states[block], swapped[block]) for block in self.pairs.blocks]

    def bubble(self, g_dual: Array) -> DualBubble:
        """χ̃0_ij(q) = f̄_i χ̃0 f_j, the sum over their terms of −Σ_k [C3 G̃ C1](k) [C2 G̃ C4](k+q)."""
        second_tr = self.pairs.line_in_time(self._second(g_dual))
        first_tr = second_tr if self._one_line else self.pairs.line_in_time(self._first(g_dual))
        return DualBubble(self.pairs.bubble(first_tr, second_tr), first_tr, second_tr)

    def leading_eigenvalue(self, channel: str, chi0_wq: Array) -> Array:
        """The largest eigenvalue of −M_r(0) χ̃0(q, 0) at each of this rank's q."""
        blocks = zip(self.pairs.views(chi0_wq), self.matrix[channel], self._arithmetic(chi0_wq), strict=True)
        return np.max([largest_eigenvalue(mul(to(chi0[:1]), -to(m[:1]))[0]) for chi0, m, (to, _) in blocks], axis=0)

    def leading_eigenvalues(self, chi0_wq: Array) -> tuple[Array, Array]:
        """Those of the spin and of the charge.

        A mode of spinors counts for the spin if at least half of its weight is in a Pauli matrix of the spin.
        """
        if "s" in self.matrix:
            return self.leading_eigenvalue("s", chi0_wq), self.leading_eigenvalue("c", chi0_wq)
        (matrices,), size = self.matrix.values(), self.vertex.n_orbitals // 2
        charges = np.einsum("ac,bd,st->abcsdt", np.eye(size), np.eye(size), np.eye(2)).reshape(size**2, -1)
        charges, each = np.kron(np.eye(self.vertex.n_factors), charges[:, self.vertex.pairs]), []
        for block, chi0, matrix in zip(self.pairs.blocks, self.pairs.views(chi0_wq), matrices, strict=True):
            values, modes = np.linalg.eig(-chi0[0] @ matrix[0])
            each.append((values.real, (np.abs(charges[:, block] @ modes) ** 2).sum(axis=1) / 2))
        values, shares = np.concatenate(each, axis=-1)
        least = values.min(axis=1, keepdims=True, initial=np.inf)
        spin, charge = (np.where(own, values, least).max(axis=1) for own in (shares < 0.501, shares > 0.499))
        return spin, charge

    def each_block(self, formula: Callable[..., Array], chi0_wq: Array) -> Array:
        """Overwrite the bubble with formula(χ̃0, each M_r), made of sums, products and inverses with real numbers."""
        pieces = zip(self.pairs.views(chi0_wq), self._arithmetic(chi0_wq), strict=True)
        for number, (view, (to, back)) in enumerate(pieces):
            matrices = [to(blocks[number]) for blocks in self.matrix.values()]
            for rows in chunks(len(view), view[0].size):
                for points in chunks(view.shape[1], view.shape[-1] ** 2):
                    view[rows, points] = back(formula(to(view[rows, points]), *(matrix[rows] for matrix in matrices)))
        return chi0_wq

    def _arithmetic(self, chi0_wq: Array) -> list[tuple[Map, Map]]:
        """For each block, the way to the matrices that are worked with and back: real twins where they exist."""
        found: list[tuple[Map, Map]] = []
        for number, chi0 in enumerate(self.pairs.views(chi0_wq)):
            twin, samples = self._twins[number], [chi0[1], *(blocks[number] for blocks in self.matrix.values())]
            if twin is not None and self.vertex.n_factors > 1 and all(map(twin.exists, samples)):
                found.append((twin.of, twin.back))
            else:  # the small blocks of one form factor gain nothing
                found.append((np.asarray, np.asarray))
        return found

    def nonlocal_part(self, channel: str, chi0_wq: Array) -> Array:
        """ΔM_r = (1 + M χ̃0)⁻¹ M − M, in the layout of `pairs`. The ladder adds f ΔM f̄ to the local vertex."""

        def ladder(chi0: Array, matrix: Array) -> Array:
            chi0_matrix = mul(chi0, matrix)
            return -mul(matrix, ladder_sum(chi0_matrix, chi0_matrix))

        return self.pairs.each_block(ladder, chi0_wq.copy(), self.matrix[channel])
