"""Pick elements by an index table, on one rank or across several."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...base.linalg import Array
from ...base.peers import Peers


class Table(NamedTuple):
    """For each element of the result: where it comes from, its sign and, if complex, whether it is conjugated."""

    source: Array
    sign: Array
    conjugate: Array | None = None

    def at(self, elements: Array) -> Table:
        """The table of these flat elements only."""
        conjugate = None if self.conjugate is None else self.conjugate.ravel()[elements]
        return Table(self.source.ravel()[elements], self.sign.ravel()[elements], conjugate)


class Gather:
    """values[:, source], with the table's signs and conjugation."""

    def __init__(self, table: Table) -> None:
        self._source, sign = table.source.ravel(), table.sign.astype(np.int8)
        if table.conjugate is not None:
            sign = np.stack([sign, np.where(table.conjugate, -sign, sign)], axis=-1)
        self._sign = None if (sign == 1).all() else sign.ravel()

    def __call__(self, values: Array) -> Array:
        out = _flat(values).take(self._source, axis=1, mode="clip")
        if self._sign is not None:
            reals = out.view(float)
            reals *= self._sign
        return out


class SpreadGather:
    """A gather from values of which peer r holds the flat elements from `starts[r]` on. All peers call it together."""

    def __init__(self, table: Table, peers: Peers, starts: list[int]) -> None:
        self._peers, self._starts = peers, starts
        self._needed, where = np.unique(table.source.ravel(), return_inverse=True)
        self._arrivals = _slices(np.append(np.searchsorted(self._needed, starts), len(self._needed)))
        self._local = Gather(table._replace(source=where))

    @cached_property
    def _asked(self) -> list[Array]:
        """Which of this rank's elements each peer needs."""
        peers, wishes = self._peers, [self._needed[None, part] for part in self._arrivals]
        counts = peers.exchange(
            np.empty((peers.size, 1), int), lambda r: np.array([[wishes[r].size]]), lambda r: slice(r, r + 1)
        )
        parts = _slices(np.append(0, np.cumsum(counts)))
        asked = peers.exchange(np.empty((1, counts.sum()), int), wishes.__getitem__, lambda r: np.s_[:, parts[r]])
        return [asked[0, part] - self._starts[peers.rank] for part in parts]

    def __call__(self, values: Array) -> Array:
        flat, asked = _flat(values), self._asked
        arrived = np.empty((len(flat), len(self._needed)), flat.dtype)
        self._peers.exchange(arrived, lambda r: flat.take(asked[r], axis=1), lambda r: np.s_[:, self._arrivals[r]])
        return self._local(arrived)


def _flat(values: Array) -> Array:
    return values.reshape(len(values), values.size // len(values))


def _slices(edges: Array) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(edges)]
