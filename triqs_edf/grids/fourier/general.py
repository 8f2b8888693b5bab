"""The transform for any symmetry, by real FFTs.

X(τ, k) is Hermitian, so it travels as the real matrix P = Re X + Im X, on which the symmetry acts as on X.
It comes back as X = ½ [(1 + i) P + (1 − i) Pᵀ], which holds for the transforms of X and P too.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from ...base.linalg import Array
from .base import Gather, Transform


class GeneralTransform(Transform):
    dtype = complex

    def _plan(self) -> None:
        mesh, k, r = self._mesh, self._mesh.k, self._mesh.r
        self._half = (*mesh.shape[:-1], mesh.shape[-1] // 2 + 1)
        self._axes = tuple(range(2, 2 + len(mesh.shape)))
        self._unfold_k = Gather(*self._unfolding(k, slice(None)))
        points, sign = self._folding(k)
        self._fold_k = Gather(self._row * mesh.size + points, sign)

        kept = r.coordinates[-1] < self._half[-1]  # a real FFT stores only these; P(−R) is the conjugate
        self._unfold_r = Gather(*self._unfolding(r, kept), r.operation[kept] >= len(mesh.symmetry))
        points, sign = self._folding(r)
        opposite = r.moved(len(mesh.symmetry), slice(None))
        stored = (np.cumsum(kept) - 1)[np.where(kept[points], points, opposite[points])]
        self._fold_r = Gather(self._row * kept.sum() + stored, sign, ~kept[points])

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

    def _to_space(self, real: Array) -> Array:
        whole = self._unfold_k(real).reshape(-1, self._rows, *self._mesh.shape)
        folded = self._fold_r(scipy.fft.rfftn(whole, axes=self._axes, norm="forward"))
        return self._mixed(folded.reshape(len(folded), -1, self.width), 1j)

    def _from_space(self, values: Array) -> Array:
        half = self._unfold_r(self._mixed(values, -1j)).reshape(-1, self._rows, *self._half)
        return self._fold_k(scipy.fft.irfftn(half, self._mesh.shape, self._axes, norm="forward", overwrite_x=True))

    def _mixed(self, values: Array, unit: complex) -> Array:
        """½ [(1 + unit) X + (1 − unit) Xᵀ], in place: unit = i unpacks and −i packs."""
        if self.width > 1:
            change = self._transpose(values)
            change -= values
            change *= (1 - unit) / 2
            values += change
        return values
