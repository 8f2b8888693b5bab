"""Large arrays on their way between some of the ranks of a communicator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np

from .linalg import Array

MESSAGE_BYTES = 2**30  # MPI counts are 32-bit integers, so longer messages travel in pieces
_TAG = 21089


class Peers:
    """The `members` of `comm`, numbered from 0. They talk in pairs, so they need no communicator of their own."""

    def __init__(self, comm: Any, members: Sequence[int]) -> None:
        self.comm, self._members = comm, members
        self.rank: int = 0 if comm is None else members.index(comm.rank)
        self.size: int = len(members)

    def among(self, part: slice) -> Peers:
        """Some of these peers, this rank among them."""
        return Peers(self.comm, self._members[part])

    def shares(self, count: int) -> list[slice]:
        """Split `count` items evenly over the ranks. With more ranks than items, some shares are empty."""
        return [slice(count * rank // self.size, count * (rank + 1) // self.size) for rank in range(self.size)]

    def transpose(
        self, values: Array, split: int, shares: tuple[list[slice], list[slice]], room: Array | None
    ) -> Array:
        """Spread an array over its axis `split`, 0 or 1, in place of the other one.

        `shares` has each rank's part of both axes. The result uses the memory of `room`, if that is large enough.
        """
        if self.size == 1:
            return values
        join, own = 1 - split, shares[split][self.rank]
        shape = list(values.shape)
        shape[split], shape[join] = own.stop - own.start, shares[join][-1].stop
        fits = room is not None and room.nbytes >= prod(shape) * values.itemsize
        return self.exchange(
            np.ndarray(shape, values.dtype, room if fits else None),
            lambda rank: values[(slice(None),) * split + (shares[split][rank],)],
            lambda rank: (slice(None),) * join + (shares[join][rank],),
        )

    def join(self, values: Array, axis: int, parts: list[slice]) -> Array:
        """The whole array on every rank, of which rank r holds `parts[r]` along `axis`, 0 or 1."""
        if self.size == 1:
            return values
        whole = np.empty((*values.shape[:axis], parts[-1].stop, *values.shape[axis + 1 :]), values.dtype)
        return self.exchange(whole, lambda _: values, lambda rank: (slice(None),) * axis + (parts[rank],))

    def exchange(self, out: Array, piece: Callable[[int], Array], place: Callable[[int], Any]) -> Array:
        """Send `piece(r)` to each rank r, and put what r sends into `out[place(r)]`."""
        from mpi4py import MPI

        out[place(self.rank)] = piece(self.rank)
        for shift in range(1, self.size):
            target, source = (self.rank + shift) % self.size, (self.rank - shift) % self.size
            incoming, outgoing = _messages(out[place(source)]), _messages(piece(target))
            requests = [self.comm.Irecv(part, self._members[source], tag=_TAG) for part in incoming]
            requests += [self.comm.Isend(part, self._members[target], tag=_TAG) for part in outgoing]
            MPI.Request.Waitall(requests)
        return out


def _messages(array: Array) -> list[Array]:
    """The bytes of each row. Cutting one of the first two axes leaves rows contiguous, so none is copied."""
    rows = (np.ascontiguousarray(row).reshape(-1).view(np.uint8) for row in array)
    return [row[start : start + MESSAGE_BYTES] for row in rows for start in range(0, len(row), MESSAGE_BYTES)]
