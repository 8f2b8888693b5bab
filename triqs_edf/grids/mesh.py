"""The k-mesh, its real-space twin, and their irreducible points."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ..base.linalg import Array
from ..base.options import integer
from ..errors import InputError
from ..model.lattices import Lattice
from ..model.symmetry import Symmetry


def mesh_shape(n_k: Any, dimension: int) -> tuple[int, ...]:
    """The points along each axis, from one number or one for each axis. A 2D lattice also takes (n1, n2, 1)."""
    sizes = tuple(integer("n_k", size) for size in (n_k if np.ndim(n_k) == 1 else [n_k] * dimension))
    if len(sizes) != dimension and (dimension, sizes[2:]) != (2, (1,)):
        raise InputError(f"n_k has {len(sizes)} entries, but the lattice has {dimension} dimensions.")
    if min(sizes) < 1:
        raise InputError(f"n_k must be at least 1; got {n_k!r}.")
    return sizes


class Orbits:
    """The points of a periodic mesh, grouped by integer matrices that act on their indices."""

    def __init__(self, shape: Sequence[int], matrices: Array) -> None:
        self.shape, self._matrices = tuple(shape), matrices
        self.coordinates = np.indices(shape).reshape(len(shape), -1)
        lowest = np.arange(prod(shape))
        self.operation = np.zeros_like(lowest)  # takes each point to its irreducible one
        for operation in np.sort(np.unique(matrices, axis=0, return_index=True)[1]):
            image = self.moved(operation, slice(None))
            self.operation[image < lowest] = operation
            lowest = np.minimum(image, lowest)
        self.points, self.owner, self.counts = np.unique(lowest, return_inverse=True, return_counts=True)

    def moved(self, operation: int, points: Array | slice) -> Array:
        """The flat indices to which one operation sends these points."""
        image = self._matrices[operation] @ self.coordinates[:, points]
        return np.ravel_multi_index(tuple(image), self.shape, mode="wrap")


class Mesh:
    """k_i = 2π j_i / shape_i. Lattice functions are kept on the irreducible points only."""

    def __init__(self, shape: Sequence[int], symmetry: Symmetry) -> None:
        self.public_shape = tuple(shape)  # may end in a 1 that a 2D lattice does not use
        self.shape, self.symmetry = tuple(shape[: symmetry.rotations.shape[1]]), symmetry
        self.size = prod(self.shape)
        sizes = np.array(self.shape)
        on_k = np.rint(np.linalg.inv(symmetry.rotations).swapaxes(1, 2) * sizes[:, None] / sizes).astype(int)
        self.k = Orbits(self.shape, on_k)
        self.weights = self.k.counts / self.size

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def r(self) -> Orbits:
        """The orbits in real space. The second half of the operations adds R → −R with complex conjugation."""
        return Orbits(self.shape, np.concatenate([self.symmetry.rotations, -self.symmetry.rotations]))

    def hamiltonian(self, lattice: Lattice) -> Array:
        """H(k) on the irreducible points, [k, a, b]."""
        table = np.zeros((*self.shape, *lattice.matrices.shape[1:]), complex)
        np.add.at(table, tuple((lattice.vectors % self.shape).T), lattice.matrices)
        return self.reduced(np.fft.ifftn(table, axes=range(len(self.shape)), norm="forward")[None])[0]

    def reduced(self, values: Array) -> Array:
        """[w, k1, k2, (k3,) a, b] on the irreducible points only: [w, k, a, b]."""
        return values.reshape(len(values), self.size, *values.shape[-2:])[:, self.k.points]

    def unfolded(self, values: Array, order: int = 1) -> Array:
        """[w, k, i, j] on the whole mesh: [w, k1, k2, (k3,) i, j]. `order` is 2 where i, j are pairs."""
        images, signs = self.symmetry.on_elements(order)
        index = self.k.owner[:, None] * images.shape[1] + images[self.k.operation]
        whole = values.reshape(len(values), len(self) * images.shape[1])[:, index] * signs[self.k.operation]
        return whole.reshape(len(values), *self.public_shape, *values.shape[2:])
