"""Real arithmetic for complex matrices that a permutation conjugates."""

from __future__ import annotations

import numpy as np

from .linalg import Array

ROUNDING = 1e-12  # relative


class RealTwin:
    """For X* = P X P with a permutation P = P⁻¹, the real matrix Re X + (Im X) P is similar to X.

    The map keeps sums, products and inverses, and those cost about a third. A two-particle function of a real
    model with inversion symmetry is such an X, where P swaps the two orbitals of each pair.
    """

    def __init__(self, permutation: Array) -> None:
        self._swap, self._trivial = permutation, np.array_equal(permutation, np.arange(len(permutation)))

    @classmethod
    def between(cls, labels: Array, images: Array) -> RealTwin | None:
        """With the P that takes each row of `labels` to that of `images`; None if the two sets differ."""
        same = (images[:, None] == labels).all(axis=-1)
        return cls(same.argmax(axis=1)) if same.any(axis=1).all() else None

    def _both_sides(self, x: Array) -> Array:
        return x if self._trivial else x.take(self._swap, axis=-2).take(self._swap, axis=-1)

    def exists(self, x: Array) -> bool:
        """Whether all these matrices have a twin."""
        return bool(np.abs(x.conj() - self._both_sides(x)).max(initial=0) <= ROUNDING * np.abs(x).max(initial=0))

    def of(self, x: Array) -> Array:
        """The twin."""
        return np.ascontiguousarray(x.real) if self._trivial else x.real + x.imag.take(self._swap, axis=-1)

    def back(self, twin: Array) -> Array:
        """X from its twin R: Re X = ½ (R + P R P) and Im X = ½ (R − P R P) P."""
        if self._trivial:
            return twin
        rows, x = twin.take(self._swap, axis=-2), np.empty(twin.shape, complex)
        np.add(twin, rows.take(self._swap, axis=-1), out=x.real)
        np.subtract(twin.take(self._swap, axis=-1), rows, out=x.imag)
        x *= 0.5
        return x
