"""Pair fields of one symmetry sector and one spin channel, and their transforms between k and R.

Pauli's principle, X(−iω, −k) = ±X(iω, k)ᵀ with + for the singlet, leaves the frequencies ω > 0.
A *vector* is [independent entry, ω > 0] in k. *Matrices* are in the spread layout of `Folding`.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from ...base.linalg import Array
from .sectors import Sector


def product(first: Array, *others: Array) -> Array:
    """The product of matrices [..., a, b, ω]."""
    for other in others:
        total = first[..., :, 0, None, :] * other[..., None, 0, :, :]
        for inner in range(1, first.shape[-2]):
            total += first[..., :, inner, None, :] * other[..., None, inner, :, :]
        first = total
    return first


class Space:
    """Complex fields. In R their matrices hold all frequencies, the negative ones first."""

    dtype: type = complex

    def __init__(self, sector: Sector, pauli: int) -> None:
        self.group, self.sector, self.pauli = sector.group, sector, pauli
        self.k, self.r = sector.k, sector.r
        self._axes = tuple(range(len(self.group.shape)))

    def matrices(self, vector: Array) -> Array:
        return self.k.spread(vector)

    def vector(self, matrices: Array) -> Array:
        return self.k.packed(matrices)

    def reflected(self, vector: Array) -> Array:
        """X(−iω, k)."""
        return self.pauli * self.k.opposite(self.k.transposed(vector))

    def on_mesh(self, vector: Array) -> Array:
        """X as [ω > 0, k, a, b] on the whole mesh."""
        size = self.group.n_orbitals
        return self.k.whole(vector).T.reshape(vector.shape[-1], -1, size, size)

    def to_space(self, vector: Array) -> Array:
        """The matrices of X(iω, R) = (1/N) Σ_k e^{−ik·R} X(iω, k)."""
        whole = self.k.whole(vector).reshape(*self.group.shape, -1)
        whole = scipy.fft.fftn(whole, axes=self._axes, norm="forward", overwrite_x=True)
        positive = whole.reshape(-1, vector.shape[-1])[self.r.entries]
        return self.r.spread(np.hstack([self._exchanged(positive)[:, ::-1], positive]))

    def from_space(self, matrices: Array) -> Array:
        """The vector of that part of X(iω, R) which obeys Pauli's principle."""
        negative, positive = np.hsplit(self.r.packed(matrices), 2)
        return self.from_cells((positive + self._exchanged(negative[:, ::-1])) / 2)

    def from_cells(self, packed: Array) -> Array:
        """The vector of X(iω > 0, R) in the packed layout."""
        whole = self.r.whole(packed).reshape(*self.group.shape, -1)
        whole = scipy.fft.ifftn(whole, axes=self._axes, norm="forward", overwrite_x=True)
        return whole.reshape(-1, packed.shape[-1])[self.k.entries]

    def _exchanged(self, packed: Array) -> Array:
        return self.pauli * self.r.opposite(self.r.transposed(packed))


class RealSpace(Space):
    """The fields of a model with real hoppings, which can be taken real in (τ, R).

    X(iω, k)† = ±X(iω, k) then, so a vector holds the real matrix P = Re X + Im X, with
    X = ½ [(1 + i) P ± (1 − i) Pᵀ]. In R the matrices hold ω > 0 only.
    """

    dtype = float

    def __init__(self, sector: Sector, pauli: int) -> None:
        super().__init__(sector, pauli)
        group = sector.group
        self._half = (*group.shape[:-1], group.shape[-1] // 2 + 1)
        kept = np.repeat(group.r.coordinates[-1] < self._half[-1], group.n_orbitals**2)  # by a real FFT
        self._to_half, direct = self.r.whole.at(np.flatnonzero(kept)), kept[self.r.entries]
        self._from_half = (np.cumsum(kept) - 1)[np.where(direct, self.r.entries, self.r.opposite_entries)]
        self._conjugated = np.flatnonzero(~direct)

    def _mixed(self, values: Array, transposed: Array, unit: complex) -> Array:
        """With `unit` = i it takes P to X, and with −i back."""
        return (1 + unit) / 2 * values + self.pauli * (1 - unit) / 2 * transposed

    def matrices(self, vector: Array) -> Array:
        return self.k.spread(self._mixed(vector, self.k.transposed(vector), 1j))

    def vector(self, matrices: Array) -> Array:
        packed = self.k.packed(matrices)
        return packed.real + packed.imag

    def on_mesh(self, vector: Array) -> Array:
        return super().on_mesh(self._mixed(vector, self.k.transposed(vector), 1j))

    def to_space(self, vector: Array) -> Array:
        half = scipy.fft.rfftn(self.k.whole(vector).reshape(*self.group.shape, -1), axes=self._axes, norm="forward")
        packed = half.reshape(-1, vector.shape[-1]).take(self._from_half, axis=0)
        packed[self._conjugated] = packed[self._conjugated].conj()
        return self.r.spread(self._mixed(packed, self.r.transposed(packed), 1j))

    def from_space(self, matrices: Array) -> Array:
        return self.from_cells(self.r.packed(matrices))

    def from_cells(self, packed: Array) -> Array:
        packed = self._mixed(packed, self.r.transposed(packed), -1j)
        half = self._to_half((packed + self.r.opposite(packed).conj()) / 2).reshape(*self._half, -1)
        whole = scipy.fft.irfftn(half, self.group.shape, self._axes, norm="forward", overwrite_x=True)
        return whole.reshape(-1, packed.shape[-1]).take(self.k.entries, axis=0)
