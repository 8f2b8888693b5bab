"""What both transforms share: the spread over the ranks, the symmetry's bookkeeping, and the order of the stages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...base.basis import Frequencies
from ...base.linalg import Array
from ...base.parallel import Team
from ..mesh import Mesh, Orbits

CHUNK = 2**16  # elements that are worked on at once: temporaries then stay in the cache


def chunks(count: int, weight: int) -> Iterator[slice]:
    """Cut an axis of `count` entries, each of `weight` elements, into pieces of about CHUNK elements."""
    step = max(1, CHUNK // max(weight, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


class Distribution:
    """Which k-points, and which times, each rank holds.

    Times come in adjacent pairs (τ, β − τ), so that a bubble finds both on one rank.
    """

    def __init__(self, team: Team, n_points: int, n_times: int) -> None:
        self.team, self.point_shares = team, team.shares(n_points)
        self.time_shares = [slice(2 * share.start, 2 * share.stop) for share in team.shares(n_times // 2)]
        self.points, self.times = self.point_shares[team.rank], self.time_shares[team.rank]
        early = np.arange(n_times // 2)
        self.time_order = np.column_stack([early, n_times - 1 - early]).ravel()
        self.n_times = self.times.stop - self.times.start
        self.mirror = np.arange(self.n_times) ^ 1  # where β − τ is

    def by_time(self, values: Array, room: Array | None) -> Array:
        return self.team.transpose(values, 0, (self.time_shares, self.point_shares), room)

    def by_point(self, values: Array, room: Array) -> Array:
        return self.team.transpose(values, 1, (self.time_shares, self.point_shares), room)


class Gather:
    """values[:, index] with signs and, for complex values, conjugation."""

    def __init__(self, index: Array, sign: Array, conjugate: Array | None = None) -> None:
        self._index = index.ravel()
        if conjugate is not None:
            sign = np.stack([sign, np.where(conjugate, -sign, sign)], axis=-1)
        self._sign = None if (sign == 1).all() else sign.astype(np.int8).ravel()

    def __call__(self, values: Array) -> Array:
        out = values.reshape(len(values), -1).take(self._index, axis=1, mode="clip")
        if self._sign is not None:
            reals = out.view(float)
            reals *= self._sign
        return out


class Transform(ABC):
    """The transform for one kind of field. `elements` lists the flat matrix elements that it stores."""

    dtype: type  # of a field in (τ, R)

    def __init__(self, mesh: Mesh, nodes: Frequencies, spread: Distribution, order: int, elements: Array) -> None:
        self._mesh, self._spread, self.width = mesh, spread, len(elements)
        size = len(mesh.symmetry.parities) ** order
        position = np.zeros(size * size, int)
        position[elements] = np.arange(self.width)
        self._transposed = position[elements % size * size + elements // size]

        images, signs = (table[:, elements] for table in mesh.symmetry.on_elements(order))
        images, everything = position[images], np.arange(self.width)
        self._operation = images.argmin(axis=0)  # takes each element to the row that is transformed for it
        self._sign = signs[self._operation, everything]
        rows, self._row = np.unique(np.where(self._sign, images[self._operation, everything], 0), return_inverse=True)
        self._rows, self._row_images, self._row_signs = len(rows), images[:, rows], signs[:, rows]

        # With Y = M X over ω ≥ 0, X(τ) = Y + Y†; ν = 0 is its own mirror image and counts half.
        forward = nodes.to_time_matrix[spread.time_order][:, nodes.positive]
        forward = forward * np.where(nodes.iw[nodes.positive] == 0, 0.5, 1.0)
        backward = nodes.from_time_matrix[nodes.positive][:, spread.time_order]
        self._forward = np.hstack([forward.real, forward.imag])
        self._backward = np.vstack([backward.real, backward.imag])
        self._plan()

    def _unfolding(self, orbits: Orbits, points: Array | slice) -> tuple[Array, Array]:
        """Index into [irreducible point, element], and sign, for each [row, point of `points`]."""
        used = orbits.operation[points] % len(self._row_images)
        return orbits.owner[points] * self.width + self._row_images[used].T, self._row_signs[used].T

    def _folding(self, orbits: Orbits) -> tuple[Array, Array]:
        """The point at which its row holds each [irreducible point, element], and the sign."""
        moved = {operation: orbits.moved(operation, orbits.points) for operation in set(self._operation)}
        points = np.column_stack([moved[operation] for operation in self._operation])
        return points, np.broadcast_to(self._sign, points.shape)

    @cached_property
    def _by_point(self) -> Array:
        """Room for the real field [τ, this rank's k, element]. Fresh memory of this size is slow to touch."""
        return np.empty((len(self._forward), self._spread.points.stop - self._spread.points.start, self.width))

    def _point_chunks(self) -> Iterator[slice]:
        return chunks(self._by_point.shape[1], len(self._backward) * self.width // 2)

    def _time_chunks(self) -> Iterator[slice]:
        return chunks(self._spread.n_times, max(self._rows * self._mesh.size // 4, len(self._mesh) * self.width))

    def to_time(self, values: Array, overwrite: bool = False) -> Iterator[tuple[slice, Array]]:
        """Yield pieces (times, X[τ, R, element]) of the field `values` [ω, k, element].

        Pieces, and leave to `overwrite` the field, let a caller consume a two-particle one without a further copy.
        """
        for points in self._point_chunks():
            stacked = self._stacked(values[:, points]).reshape(2 * len(values), -1)
            np.matmul(self._forward, stacked, out=self._by_point[:, points].reshape(len(self._forward), -1))
        by_time = self._spread.by_time(self._by_point, values if overwrite and values.flags.c_contiguous else None)
        for times in self._time_chunks():
            yield times, self._to_space(by_time[times])

    def from_time(self, piece: Callable[[slice], Array]) -> Array:
        """The field [ω, k, element] whose values [τ, R, element] are `piece(times)`, which may be overwritten."""
        shape = (self._spread.n_times, len(self._mesh), self.width)
        real = self._by_point if self._spread.team.size == 1 else np.empty(shape)
        for times in self._time_chunks():
            real[times] = self._from_space(piece(times)).reshape(-1, *shape[1:])
        real = self._spread.by_point(real, self._by_point)
        values = np.empty((len(self._backward) // 2, *real.shape[1:]), complex)
        for points in self._point_chunks():
            parts = self._backward @ real[:, points].reshape(len(real), -1)
            self._unstack(parts.reshape(2, len(values), -1, self.width), values[:, points])
        return values

    @abstractmethod
    def _plan(self) -> None:
        """Prepare the stage between k and R."""

    @abstractmethod
    def _stacked(self, values: Array) -> Array:
        """The real arrays that the real and the imaginary part of M take to the real field in τ."""

    @abstractmethod
    def _unstack(self, parts: Array, out: Array) -> None:
        """Fill `out` with X(iω), from the real and the imaginary part of the real field's transform."""

    @abstractmethod
    def _to_space(self, real: Array) -> Array:
        """From the real field [τ, k, element] to X[τ, R, element]."""

    @abstractmethod
    def _from_space(self, values: Array) -> Array:
        """The inverse of `_to_space`."""
