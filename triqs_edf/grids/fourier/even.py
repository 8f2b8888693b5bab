"""The transform for real models that are even along every axis, such as the square and the cubic lattice.

X(τ, k) and X(τ, R) are then real, and each axis needs only a cosine transform of half its points. As a matrix
product that is several times quicker than an FFT, at any mesh that fits in memory.
"""

from __future__ import annotations

from math import prod

import numpy as np

from ...base.linalg import Array
from ..mesh import Mesh
from .base import Gather, Transform

LONGEST_AXIS = 1024  # beyond it, an FFT wins


def is_even(mesh: Mesh) -> bool:
    """Whether transposition and the mirror of each axis are symmetries that leave the orbitals alone."""
    symmetry, one = mesh.symmetry, np.eye(len(mesh.shape), dtype=int)
    plain = ((symmetry.permutations == symmetry.permutations[0]) & (symmetry.signs == 1)).all(axis=1)

    def holds(rotation: Array, transposed: bool) -> bool:
        return bool((plain & (symmetry.transposes == transposed) & (symmetry.rotations == rotation).all((1, 2))).any())

    mirrors = (holds(one - 2 * np.diag(axis), False) for axis in one)
    return max(mesh.shape) <= LONGEST_AXIS and holds(one, True) and all(mirrors)


class EvenTransform(Transform):
    dtype = float

    def _plan(self) -> None:
        shape = np.array(self._mesh.shape)[:, None]
        coordinates = self._mesh.k.coordinates
        self._corner = tuple(size // 2 + 1 for size in self._mesh.shape)
        inside = np.flatnonzero((2 * coordinates <= shape).all(axis=0))
        mirrored = np.ravel_multi_index(tuple(np.minimum(coordinates, shape - coordinates)), self._corner)

        def fold(points: Array, sign: Array) -> Gather:
            return Gather(self._row * prod(self._corner) + mirrored[points], sign)

        k, r = self._mesh.k, self._mesh.r
        self._unfold_k, self._unfold_r = (Gather(*self._unfolding(orbits, inside)) for orbits in (k, r))
        self._fold_k, self._fold_r = (fold(*self._folding(orbits)) for orbits in (k, r))
        self._sums = [_cosines(size) for size in self._mesh.shape]
        self._means = [matrix / size for matrix, size in zip(self._sums, self._mesh.shape, strict=True)]

    def _stacked(self, values: Array) -> Array:
        """X(τ) = 2 Re Y."""
        stacked = np.empty((2, *values.shape))
        np.multiply(values.real, 2, out=stacked[0])
        np.multiply(values.imag, -2, out=stacked[1])
        return stacked

    def _unstack(self, parts: Array, out: Array) -> None:
        out.real, out.imag = parts

    def _to_space(self, real: Array) -> Array:
        return self._fold_r(self._along_axes(self._means, self._unfold_k(real))).reshape(len(real), -1, self.width)

    def _from_space(self, values: Array) -> Array:
        return self._fold_k(self._along_axes(self._sums, self._unfold_r(values)))

    def _along_axes(self, matrices: list[Array], values: Array) -> Array:
        count = len(values)
        for axis, matrix in enumerate(matrices[:-1]):
            values = matrix @ values.reshape(-1, len(matrix), prod(self._corner[axis + 1 :]))
        return (values.reshape(-1, self._corner[-1]) @ matrices[-1].T).reshape(count, -1)


def _cosines(size: int) -> Array:
    """Σ_j e^{±2πi jl / size} x_j for an even x, as a matrix [l, j] over 0 ≤ j, l ≤ size / 2."""
    j = np.arange(size // 2 + 1)
    return np.cos(2 * np.pi / size * (np.outer(j, j) % size)) * np.where(2 * j % size, 2, 1)
