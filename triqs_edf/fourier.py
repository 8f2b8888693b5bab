"""The transform between (iω, k) and (τ, R), for Hermitian matrix fields on irreducible points.

In frequency a field is [ω ≥ 0, k, element], and each rank holds some of the k. In time it is
[τ, R, element], and each rank holds some of the τ. The stages are

    (iω, k)  ⇄  (τ, k)  ⇄ exchange between ranks ⇄  FFT  ⇄  (τ, R)

X(τ, k) is Hermitian, so it travels as the real matrix P = Re X + Im X, from which
X = ½ [(1 + i) P + (1 − i) Pᵀ]. Only one element of each family that the symmetry relates is transformed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import isqrt

import numpy as np
import scipy.fft

from .basis import Frequencies
from .linalg import Array
from .mesh import Mesh, Orbits
from .parallel import Team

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

    def by_time(self, values: Array) -> Array:
        return self.team.redistribute(values, 0, self.time_shares, 1, self.point_shares)

    def by_point(self, values: Array) -> Array:
        return self.team.redistribute(values, 1, self.point_shares, 0, self.time_shares)


class _Gather:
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


class Transform:
    """The transform for one kind of field. `elements` lists the flat matrix elements that it stores."""

    def __init__(self, mesh: Mesh, nodes: Frequencies, spread: Distribution, order: int, elements: Array) -> None:
        self._mesh, self._spread, self.width = mesh, spread, len(elements)
        images, signs = mesh.symmetry.on_elements(order)
        size = isqrt(images.shape[1])
        position = np.zeros(size * size, int)
        position[elements] = np.arange(self.width)
        self._transposed = position[elements % size * size + elements // size]
        self._plan(position[images[:, elements]], signs[:, elements])

        # With Y = M X over ω ≥ 0, X(τ) = Y + Y†; ν = 0 is its own mirror image and counts half.
        forward = nodes.to_time_matrix[spread.time_order][:, nodes.positive]
        forward = forward * np.where(nodes.iw[nodes.positive] == 0, 0.5, 1.0)
        self._forward = np.hstack([forward.real, forward.imag])
        backward = nodes.from_time_matrix[nodes.positive][:, spread.time_order]
        self._backward = np.vstack([backward.real, backward.imag]) / 2

    def _plan(self, images: Array, signs: Array) -> None:
        mesh, everything = self._mesh, np.arange(self.width)
        operation = images.argmin(axis=0)  # takes each element to the one that is transformed for it
        sign = signs[operation, everything]
        rows, row = np.unique(np.where(sign != 0, images[operation, everything], 0), return_inverse=True)
        self._half = (*mesh.shape[:-1], mesh.shape[-1] // 2 + 1)
        self._rows, self._axes = len(rows), tuple(range(2, 2 + len(mesh.shape)))

        def sources(orbits: Orbits) -> Array:
            moved = {o: orbits.moved(o, orbits.points) for o in set(operation)}
            return np.column_stack([moved[o] for o in operation])

        k, r = mesh.k, mesh.r
        self._unfold_k = _Gather(k.owner * self.width + images[:, rows][k.operation].T, signs[:, rows][k.operation].T)
        self._fold_k = _Gather(row * mesh.size + sources(k), np.broadcast_to(sign, (len(k.points), self.width)))

        kept = r.coordinates[-1] < self._half[-1]  # a real FFT stores only these; X(−R) is the conjugate
        conjugate, used = np.divmod(r.operation[kept], len(images))
        index = r.owner[kept] * self.width + images[:, rows][used].T
        self._unfold_r = _Gather(index, signs[:, rows][used].T, conjugate)
        source = sources(r)
        opposite = r.moved(len(images), slice(None))
        stored = (np.cumsum(kept) - 1)[np.where(kept[source], source, opposite[source])]
        self._fold_r = _Gather(row * kept.sum() + stored, np.broadcast_to(sign, source.shape), ~kept[source])

    def _time_chunks(self) -> Iterator[slice]:
        weight = max(self._rows * self._mesh.size // 2, len(self._mesh.r.points) * self.width)
        return chunks(self._spread.n_times, weight)

    def to_time(self, values: Array) -> Iterator[tuple[slice, Array]]:
        """Yield pieces (times, X[τ, R, element]) of the field `values` [ω, k, element].

        Pieces let a caller consume a two-particle field without holding it twice.
        """
        packed = self._spread.by_time(self._packed_in_time(values))
        del values
        for times in self._time_chunks():
            whole = self._unfold_k(packed[times]).reshape(-1, self._rows, *self._mesh.shape)
            folded = self._fold_r(scipy.fft.rfftn(whole, axes=self._axes, norm="forward"))
            yield times, self._mixed(folded.reshape(len(folded), -1, self.width), 1j)

    def from_time(self, piece: Callable[[slice], Array]) -> Array:
        """The field [ω, k, element] whose values [τ, R, element] at some times are `piece(times)`."""
        packed = np.empty((self._spread.n_times, len(self._mesh), self.width))
        for times in self._time_chunks():
            half = self._unfold_r(self._mixed(piece(times), -1j)).reshape(-1, self._rows, *self._half)
            whole = scipy.fft.irfftn(half, self._mesh.shape, self._axes, norm="forward", overwrite_x=True)
            packed[times] = self._fold_k(whole).reshape(-1, *packed.shape[1:])
        packed = self._spread.by_point(packed)
        return self._unpacked_in_frequency(packed)

    def _mixed(self, values: Array, unit: complex) -> Array:
        """½ [(1 + unit) X + (1 − unit) Xᵀ], in place: unit = i unpacks and −i packs."""
        if self.width > 1:
            change = values.take(self._transposed, axis=-1, mode="clip")
            change -= values
            change *= (1 - unit) / 2
            values += change
        return values

    def _packed_in_time(self, values: Array) -> Array:
        """P = (Re Y + Im Y) + (Re Y − Im Y)ᵀ, as one real matrix product."""
        count, n_points = values.shape[:2]
        packed = np.empty((len(self._forward), n_points, self.width))
        for points in chunks(n_points, count * self.width):
            part = values[:, points]
            plus, minus = part.real + part.imag, part.real - part.imag
            stacked = np.empty((2, *plus.shape))
            np.add(plus, minus.take(self._transposed, axis=-1, mode="clip"), out=stacked[0])
            np.subtract(minus, plus.take(self._transposed, axis=-1, mode="clip"), out=stacked[1])
            np.matmul(self._forward, stacked.reshape(2 * count, -1), out=packed[:, points].reshape(len(packed), -1))
        return packed

    def _unpacked_in_frequency(self, packed: Array) -> Array:
        count, n_points = len(self._backward) // 2, packed.shape[1]
        values = np.empty((count, n_points, self.width), complex)
        for points in chunks(n_points, count * self.width):
            real, imag = (self._backward @ packed[:, points].reshape(len(packed), -1)).reshape(2, count, -1, self.width)
            plus, minus = real + imag, real - imag
            np.add(minus, plus.take(self._transposed, axis=-1, mode="clip"), out=values[:, points].real)
            np.subtract(plus, minus.take(self._transposed, axis=-1, mode="clip"), out=values[:, points].imag)
        return values
