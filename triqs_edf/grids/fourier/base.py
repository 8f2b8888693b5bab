"""What both transforms share: the symmetry's bookkeeping, and the order of the stages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...base.basis import Frequencies
from ...base.linalg import Array
from ..mesh import Mesh, Orbits
from .distribution import Distribution
from .slabs import Side, Slabs, Whole

CHUNK = 2**16  # elements that are worked on at once: temporaries then stay in the cache


def chunks(count: int, weight: int) -> Iterator[slice]:
    """Cut an axis of `count` entries, each of `weight` elements, into pieces of about CHUNK elements."""
    step = max(1, CHUNK // max(weight, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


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
        plan = (*self._sides(), self._sums_to_space, self._sums_from_space)
        self._space = Whole(*plan) if spread.same_times.size == 1 else Slabs(*plan, spread)
        self.n_cells = self._space.n_cells  # the irreducible R that this rank holds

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
        weight = max(self._rows * self._mesh.size // 4, len(self._mesh) * self.width)
        return chunks(self._spread.n_times, weight // self._spread.same_times.size)

    def to_time(self, values: Array, overwrite: bool = False) -> Iterator[tuple[slice, Array]]:
        """Yield pieces (times, X[τ, R, element]) of the field `values` [ω, k, element].

        Pieces, and leave to `overwrite` the field, let a caller consume a two-particle one without a further copy.
        """
        for points in self._point_chunks():
            stacked = self._stacked(values[:, points]).reshape(2 * len(values), -1)
            np.matmul(self._forward, stacked, out=self._by_point[:, points].reshape(len(self._forward), -1))
        by_time = self._spread.by_time(self._by_point, values if overwrite and values.flags.c_contiguous else None)
        for times in self._time_chunks():
            flat = self._space.to_space(by_time[times])
            yield times, self._unpacked(flat.reshape(len(flat), self.n_cells, self.width))

    def from_time(self, piece: Callable[[slice], Array]) -> Array:
        """The field [ω, k, element] whose values [τ, R, element] are `piece(times)`, which may be overwritten."""
        shape = (self._spread.n_times, self._spread.n_pooled, self.width)
        real = np.empty(shape) if self._spread.trades else self._by_point
        for times in self._time_chunks():
            real[times] = self._space.from_space(self._packed(piece(times))).reshape(real[times].shape)
        real = self._spread.by_point(real, self._by_point)
        values = np.empty((len(self._backward) // 2, *real.shape[1:]), complex)
        for points in self._point_chunks():
            parts = self._backward @ real[:, points].reshape(len(real), -1)
            self._unstack(parts.reshape(2, len(values), -1, self.width), values[:, points])
        return values

    @abstractmethod
    def _sides(self) -> tuple[Side, Side]:
        """The tables of the stage between k and R, for k and for R."""

    @abstractmethod
    def _stacked(self, values: Array) -> Array:
        """The real arrays that the real and the imaginary part of M take to the real field in τ."""

    @abstractmethod
    def _unstack(self, parts: Array, out: Array) -> None:
        """Fill `out` with X(iω), from the real and the imaginary part of the real field's transform."""

    @abstractmethod
    def _sums_to_space(self, values: Array, first: int, count: int) -> Array:
        """From k to R along the last `count` axes, which are the mesh's axes from `first` on."""

    @abstractmethod
    def _sums_from_space(self, values: Array, first: int, count: int) -> Array:
        """The inverse of `_sums_to_space`."""

    def _unpacked(self, values: Array) -> Array:
        """X[τ, R, element] from the transform of the real field."""
        return values

    def _packed(self, values: Array) -> Array:
        """The inverse of `_unpacked`."""
        return values
