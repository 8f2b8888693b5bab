"""The ladder of a three-frequency vertex, on a box of Matsubara frequencies.

At one ν and q, F is a matrix over (ω, pair), held as [ω, pair, ω′, pair]; χ̃0 is diagonal in ω, [q, ω, pair, pair].
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.diagrams import bubble, ladder_sum, pair_product
from ...base.linalg import Array, components, dagger, inv
from ...errors import InputError
from ...grids.box import Box
from ...grids.bubbles import Bubbles
from ...grids.fourier import chunks
from ...grids.grid import Grid
from ..dual import DualLines, dual_lines
from ..lattice_result import LatticeResult
from ..vertices import Vertex
from ..vertices.tabulated import TabulatedVertex

NEGLIGIBLE = 1e-11  # of the largest element: pairs that nothing larger joins get ladders of their own


class BoxBlock(NamedTuple):
    """The ladder at some q, over a group of pairs that couple. Its matrices are over (ω, pair)."""

    q: slice
    pairs: Array
    f: Array
    rung: Array  # F χ̃0, for each q


def box_blocks(f: Array, chi0: Array) -> Iterator[BoxBlock]:
    """The ladder of `f` [ω, pair, ω′, pair] and `chi0` [q, ω, pair, pair], in pieces that fit in the cache."""
    by_vertex, by_bubble = np.abs(f).max(axis=(0, 2)), np.abs(chi0).max(axis=(0, 1), initial=0.0)
    joined = by_vertex >= NEGLIGIBLE * by_vertex.max()
    touched = joined.any(axis=0)
    labels = components((joined | (by_bubble > NEGLIGIBLE * by_bubble.max())) & touched & touched[:, None])
    for pairs in (np.flatnonzero(labels == label) for label in np.unique(labels[touched])):
        size = len(f) * len(pairs)
        matrix = f[:, pairs][..., pairs].reshape(size, size)
        for q in chunks(len(chi0), matrix.size):
            own = chi0[q, :, pairs[:, None], pairs]
            if len(pairs) == 1:
                rung = matrix * own.reshape(-1, 1, size)
            else:
                rung = (matrix.reshape(size, len(f), -1).swapaxes(0, 1) @ own).swapaxes(1, 2).reshape(-1, size, size)
            yield BoxBlock(q, pairs, matrix, rung)


@dataclass(frozen=True, eq=False)
class BoxLadder:
    """The ladder of any `vertex` in the result `lattice`, for n, n′ = −`n_fermionic`…`n_fermionic` − 1 and
    |m| ≤ `n_bosonic`. Its cost grows as the fourth power of the box."""

    lattice: LatticeResult
    vertex: Vertex
    n_fermionic: int
    n_bosonic: int

    def lines(self) -> tuple[Box, DualLines]:
        """The box, and on it G̃, M = G (1 + Σ̃ g)⁻¹ and M′ = (1 + g Σ̃)⁻¹ G in real space."""
        lattice, box = self.lattice, Box(self.lattice.basis, self.lattice.mesh, self.n_fermionic)
        green, sigma_nonlocal = (lattice.basis.fermion.evaluate(x, box.n) for x in lattice.on_nodes())
        lines = dual_lines(green, sigma_nonlocal, lattice.impurity.green(box.n)[:, None])
        return box, DualLines(*map(box.in_space, lines))

    def susceptibilities(self, grid: Grid, channels: Sequence[str], m: Array) -> dict[str, Array]:
        """χ_r = χ0[G, G] − Σ_ωω′ χ0[M, M′](ω) F̃(ω, ω′) χ0[M′, M](ω′), with the arguments of `Ladder`.

        The bubbles of M and M′ fall only as 1/ω², so one more row and column of F stand for all ω outside the box.
        """
        if np.abs(m).max(initial=0) > (last := self.n_bosonic):
            raise InputError(f"A ladder on a box has χ only within its box, m = −{last}…{last}; see n_bosonic.")
        (box, (dual, leaving, entering)), impurity, basis = self.lines(), self.lattice.impurity, grid.basis
        g, green = impurity.green(box.n), self.lattice.on_points(grid)[0]
        local = basis.boson.evaluate(bubble(basis, impurity.g, impurity.g), abs(m))
        plain = Bubbles(grid, abs(m))(green, green)
        chi = {channel: plain.copy() for channel in channels}
        for row, nu in enumerate(abs(m)):
            inside = -pair_product(g[: len(g) - nu], g[nu:]) / basis.beta
            outside = local[row] - inside.sum(axis=0)
            left, right, chi0 = (
                np.pad(box.bubble(first, second, nu)[grid.spread.points], ((0, 0), (0, 1), (0, 0), (0, 0)))
                for first, second in ((leaving, entering), (entering, leaving), (dual, dual))
            )
            left[:, -1] = right[:, -1] = outside
            for channel in channels:
                for q, pairs, f, rung in box_blocks(self._bordered(channel, box.window(nu), nu, inside, outside), chi0):
                    source = f @ right[q, :, pairs].reshape(len(rung), len(f), -1)
                    end = left[q, :, :, pairs].swapaxes(1, 2).reshape(len(rung), -1, len(f))
                    chi[channel][row, q] -= end @ ladder_sum(rung, source)
        return {channel: np.where(m[:, None, None, None] < 0, dagger(x), x) for channel, x in chi.items()}

    def _bordered(self, channel: str, n: Array, m: int, inside: Array, outside: Array) -> Array:
        vertex = self.vertex
        f = vertex.on_box(channel, n, n, m)
        if isinstance(vertex, TabulatedVertex):
            return with_exact_limits(f, inside, outside, self.lattice.model.interaction.bare[channel])
        near, far = (np.array([factor * n[0], -1 - m - factor * n[0]]) for factor in (2, 3))
        column, row = vertex.on_box(channel, n, near, m).mean(axis=2), vertex.on_box(channel, near, n, m).mean(axis=0)
        return _with_border(f, column, row, vertex.on_box(channel, near, far, m).mean(axis=(0, 2)))


def _with_border(f: Array, column: Array, row: Array, corner: Array) -> Array:
    """F with F(ω, ∞) [ω, pair, pair], F(∞, ω′) [pair, ω′, pair] and F(∞, ∞) as one more frequency."""
    whole = np.pad(f, ((0, 1), (0, 0), (0, 1), (0, 0)))
    whole[:-1, :, -1], whole[-1, :, :-1], whole[-1, :, -1] = column, row, corner
    return whole


def with_exact_limits(f: Array, inside: Array, outside: Array, bare: Array) -> Array:
    """An exact vertex `f` with one more frequency for ω = ∞, from F(ω, ∞) = (1 − Σ_ω′ F χ0) Λ and its like.

    `inside` is χ0 at each ω of the box, `outside` its sum over all other ω, and `bare` is Λ.
    """
    one = np.eye(len(bare))
    screened = bare @ inv(one + outside @ bare)
    column = (one - np.tensordot(f, inside)) @ screened
    row = np.einsum("hi,ivk->hvk", screened, one[:, None] - np.tensordot(inside, f, ([0, 2], [0, 1])))
    return _with_border(f, column, row, (one - np.einsum("ivj,vjk->ik", row, inside)) @ screened)
