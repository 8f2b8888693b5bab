"""The transform for any symmetry, by real FFTs.

X(τ, k) is Hermitian, so it travels as the real matrix P = Re X + Im X, on which the symmetry acts as on X.
It comes back as X = ½ [(1 + i) P + (1 − i) Pᵀ], which holds for the transforms of X and P too.
"""

from __future__ import annotations

import numpy as np
import scipy  # loads scipy.fft on first use, which a run on the square lattice never comes to

from ...base.linalg import Array
from .base import Transform
from .gather import Table
from .slabs import Side


class GeneralTransform(Transform):
    dtype = complex

    def _sides(self) -> tuple[Side, Side]:
        mesh, k, r = self._mesh, self._mesh.k, self._mesh.r
        points, sign = self._folding(k)
        in_k = Side(mesh.shape, Table(*self._unfolding(k, slice(None))), Table(self._row * mesh.size + points, sign))

        half = (*mesh.shape[:-1], mesh.shape[-1] // 2 + 1)
        kept = r.coordinates[-1] < half[-1]  # a real FFT stores only these; P(−R) is the conjugate
        source, sign = self._unfolding(r, kept)
        unfold = Table(source, sign, np.broadcast_to(r.operation[kept] >= len(mesh.symmetry), sign.shape))
        points, sign = self._folding(r)
        opposite = r.moved(len(mesh.symmetry), slice(None))
        stored = (np.cumsum(kept) - 1)[np.where(kept[points], points, opposite[points])]
        return in_k, Side(half, unfold, Table(self._row * kept.sum() + stored, sign, ~kept[points]))

    def _transpose(self, values: Array) -> Array:
        return values.take(self._transposed, axis=-1, mode="clip")

    def _stacked(self, values: Array) -> Array:
        """P = (Re Y + Im Y) + (Re Y − Im Y)ᵀ."""
        plus, minus = values.real + values.imag, values.real - values.imag
        stacked = np.empty((2, *plus.shape))
        np.add(plus, self._transpose(minus), out=stacked[0])
        np.subtract(minus, self._transpose(plus), out=stacked[1])
        return stacked

    def _unstack(self, parts: Array, out: Array) -> None:
        parts *= 0.5
        plus, minus = parts[0] + parts[1], parts[0] - parts[1]
        np.add(minus, self._transpose(plus), out=out.real)
        np.subtract(plus, self._transpose(minus), out=out.imag)

    def _sums_to_space(self, values: Array, first: int, count: int) -> Array:
        with_last_axis = first + count == len(self._mesh.shape)
        return (scipy.fft.rfftn if with_last_axis else scipy.fft.fftn)(values, axes=range(-count, 0), norm="forward")

    def _sums_from_space(self, values: Array, first: int, count: int) -> Array:
        inverse = scipy.fft.irfftn if first + count == len(self._mesh.shape) else scipy.fft.ifftn
        sizes = self._mesh.shape[first : first + count]
        return inverse(values, sizes, range(-count, 0), norm="forward", overwrite_x=True)

    def _unpacked(self, values: Array) -> Array:
        return self._mixed(values, 1j)

    def _packed(self, values: Array) -> Array:
        return self._mixed(values, -1j)

    def _mixed(self, values: Array, unit: complex) -> Array:
        """½ [(1 + unit) X + (1 − unit) Xᵀ], in place: unit = i unpacks and −i packs."""
        if self.width > 1:
            change = self._transpose(values)
            change -= values
            change *= (1 - unit) / 2
            values += change
        return values
