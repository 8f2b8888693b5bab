"""The stage between k and R, on one rank or cut into slabs over the ranks that hold the same times.

A row of the field is unfolded from the irreducible points to a block [i, j], where i runs along the first axis
of the mesh and j over the others. The block is transformed, and folded again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from ...base.linalg import Array
from .distribution import Distribution
from .gather import Gather, SpreadGather, Table


@dataclass(frozen=True)
class Side:
    """Momentum or real space: the shape of a block there, and how it comes from the irreducible points and back."""

    shape: tuple[int, ...]
    unfold: Table  # [row, point of the block], into [irreducible point, element]
    fold: Table  # [irreducible point, element], into [row, point of the block]


# Transform the last `count` axes of an array, which are the mesh's axes from `first` on.
Sums = Callable[[Array, int, int], Array]


class Whole:
    """Every block on one rank. Fields come as [τ, point, element], and go as [τ, (point, element)]."""

    def __init__(self, k: Side, r: Side, to_r: Sums, to_k: Sums) -> None:
        self._to_r, self._to_k, self._shape_k, self._shape_r = to_r, to_k, k.shape, r.shape
        self._unfold_k, self._fold_k, self._unfold_r, self._fold_r = map(Gather, (k.unfold, k.fold, r.unfold, r.fold))
        self.n_cells = len(r.fold.source)

    def to_space(self, values: Array) -> Array:
        blocks = self._unfold_k(values).reshape(len(values), -1, *self._shape_k)
        return self._fold_r(self._to_r(blocks, 0, len(self._shape_k)))

    def from_space(self, values: Array) -> Array:
        blocks = self._unfold_r(values).reshape(len(values), -1, *self._shape_r)
        return self._fold_k(self._to_k(blocks, 0, len(self._shape_r)))


class Slabs:
    """Like `Whole`, with a share of the points on each rank.

    For the sums over j, a rank holds some slabs (row, i). For the sum over i, it holds some lines (row, j).
    """

    def __init__(self, k: Side, r: Side, to_r: Sums, to_k: Sums, spread: Distribution) -> None:
        self._to_r, self._to_k, self._shape_k, self._shape_r = to_r, to_k, k.shape, r.shape
        peers, rows, (cells, width) = spread.same_times, len(k.unfold.source), r.fold.source.shape
        n_i, n_j, n_j_in_k = r.shape[0], prod(r.shape[1:]), prod(k.shape[1:])
        slabs, lines, cell_shares = peers.shares(rows * n_i), peers.shares(rows * n_j), peers.shares(cells)
        self.n_cells = cell_shares[peers.rank].stop - cell_shares[peers.rank].start

        def own(shares: list[slice], length: int) -> Array:
            return np.arange(shares[peers.rank].start * length, shares[peers.rank].stop * length)

        def gather(table: Table, shares: list[slice], length: int) -> SpreadGather:
            return SpreadGather(table, peers, [share.start * length for share in shares])

        def swapped(flat: Array, first: int, second: int) -> Array:
            """From the flat index of [row, first, second] to that of [row, second, first]."""
            row, a, b = np.unravel_index(flat, (rows, first, second))
            return np.ravel_multi_index((row, b, a), (rows, second, first))

        lines_in_slabs, slabs_in_lines = swapped(own(lines, n_i), n_j, n_i), swapped(own(slabs, n_j), n_i, n_j)
        fold_r = r.fold.at(own(cell_shares, width))
        self._unfold_k = gather(k.unfold.at(own(slabs, n_j_in_k)), spread.pooled_shares, width)
        self._to_lines = gather(Table(lines_in_slabs, np.ones(1)), slabs, n_j)
        self._fold_r = gather(fold_r._replace(source=swapped(fold_r.source, n_i, n_j)), lines, n_i)
        self._unfold_r = gather(r.unfold.at(lines_in_slabs), cell_shares, width)
        self._to_slabs = gather(Table(slabs_in_lines, np.ones(1)), lines, n_i)
        self._fold_k = gather(k.fold.at(own(spread.pooled_shares, width)), slabs, n_j_in_k)

    def to_space(self, values: Array) -> Array:
        slabs = self._to_r(_as(self._unfold_k(values), self._shape_k[1:]), 1, len(self._shape_k) - 1)
        return self._fold_r(self._to_r(_as(self._to_lines(slabs), self._shape_r[:1]), 0, 1))

    def from_space(self, values: Array) -> Array:
        lines = self._to_k(_as(self._unfold_r(values), self._shape_r[:1]), 0, 1)
        return self._fold_k(self._to_k(_as(self._to_slabs(lines), self._shape_r[1:]), 1, len(self._shape_r) - 1))


def _as(flat: Array, shape: tuple[int, ...]) -> Array:
    """[τ, (unit, point)] as [τ, unit, *shape], also where this rank has no units."""
    return flat.reshape(len(flat), flat.shape[1] // prod(shape), *shape)
