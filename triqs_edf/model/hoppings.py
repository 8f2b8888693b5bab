"""A table of hoppings: H(k) = Σ_R e^{ik·R} H(R), with k and R in lattice coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base.linalg import Array


@dataclass(frozen=True, eq=False)
class Hoppings:
    """The data of a `Lattice`, from which its symmetry and its zone are found."""

    vectors: Array  # [R, dimension], integers
    matrices: Array  # [R, a, b]
    units: Array  # [dimension, dimension], the lattice vectors as rows
    energy_unit: str
    note: str = ""  # what `symmetrised` has done to the hoppings
    as_read: dict[str, Array] | None = None  # the vectors and matrices of a file, before its rounding was averaged out
    positions: Array | None = None  # of the orbitals, [a, 3] in lattice coordinates, where they are known
    like_spinors: str | None = None  # why its orbitals may be the two spins of half as many, where nobody has said
    spinors: bool = False  # whether the index is 2a + σ, for the orbital a and the spin σ

    @property
    def dimension(self) -> int:
        return self.vectors.shape[1]

    @property
    def n_orbitals(self) -> int:
        """The number of orbitals and sites in one cell. With spinors each counts twice, so it is the size of H."""
        return self.matrices.shape[1]

    @property
    def is_physical(self) -> bool:
        """Whether energies are in eV, and the lattice vectors are known, and so in Å."""
        return self.energy_unit.lower() == "ev" and not np.array_equal(self.units, np.eye(self.dimension))

    @property
    def onsite(self) -> Array:
        """H(R = 0)."""
        return self.matrices[~self.vectors.any(axis=1)][0]

    @property
    def band_edges(self) -> tuple[float, float]:
        """The lowest and the highest energy, from a coarse mesh."""
        probe = np.indices((6,) * self.dimension).reshape(self.dimension, -1).T * np.pi / 3
        bands = np.linalg.eigvalsh(self.hamiltonian(probe))
        return float(bands.min()), float(bands.max())

    def hamiltonian(self, k: ArrayLike) -> Array:
        """H(k) as [..., a, b], for k[..., i] in radians: the zone is 2π wide along each axis."""
        phases = np.exp(1j * (np.asarray(k, float)[..., : self.dimension] @ self.vectors.T))
        return np.tensordot(phases, self.matrices, 1)
