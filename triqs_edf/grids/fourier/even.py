"""The transform for real models that are even along every axis, such as the square and the cubic lattice.

X(τ, k) and X(τ, R) are then real, and each axis needs only a cosine transform of half its points. As a matrix
product that is several times quicker than an FFT, at any mesh that fits in memory.
"""

from __future__ import annotations

from functools import cache
from math import prod

import numpy as np

from ...base.linalg import Array
from ..mesh import Mesh, Orbits
from .base import Transform
from .gather import Table
from .slabs import Side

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

    def _sides(self) -> tuple[Side, Side]:
        shape = np.array(self._mesh.shape)[:, None]
        coordinates = self._mesh.k.coordinates
        corner = tuple(size // 2 + 1 for size in self._mesh.shape)
        inside = np.flatnonzero((2 * coordinates <= shape).all(axis=0))
        mirrored = np.ravel_multi_index(tuple(np.minimum(coordinates, shape - coordinates)), corner)

        def side(orbits: Orbits) -> Side:
            points, sign = self._folding(orbits)
            fold = Table(self._row * prod(corner) + mirrored[points], sign)
            return Side(corner, Table(*self._unfolding(orbits, inside)), fold)

        return side(self._mesh.k), side(self._mesh.r)

    def _stacked(self, values: Array) -> Array:
        """X(τ) = 2 Re Y."""
        stacked = np.empty((2, *values.shape))
        np.multiply(values.real, 2, out=stacked[0])
        np.multiply(values.imag, -2, out=stacked[1])
        return stacked

    def _unstack(self, parts: Array, out: Array) -> None:
        out.real, out.imag = parts

    def _sums_to_space(self, values: Array, first: int, count: int) -> Array:
        return _along_axes([_cosines(size, size) for size in self._mesh.shape[first : first + count]], values)

    def _sums_from_space(self, values: Array, first: int, count: int) -> Array:
        return _along_axes([_cosines(size, 1) for size in self._mesh.shape[first : first + count]], values)


def _along_axes(matrices: list[Array], values: Array) -> Array:
    shape = values.shape
    for axis, matrix in enumerate(matrices[:-1], start=-len(matrices)):
        values = matrix @ values.reshape(-1, len(matrix), prod(shape[axis + 1 :]))
    return (values.reshape(-1, shape[-1]) @ matrices[-1].T).reshape(shape)


@cache
def _cosines(size: int, divisor: int) -> Array:
    """Σ_j e^{±2πi jl / size} x_j / divisor for an even x, as a matrix [l, j] over 0 ≤ j, l ≤ size / 2."""
    j = np.arange(size // 2 + 1)
    return np.cos(2 * np.pi / size * (np.outer(j, j) % size)) * np.where(2 * j % size, 2, 1) / divisor
