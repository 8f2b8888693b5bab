"""The Peierls current of a lattice, and the symmetries that it keeps. Tensors are in lattice coordinates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...base.linalg import Array, inv
from ...errors import DataWarning, InputError
from ...grids.mesh import Mesh
from ...model.bands import Bands
from ...model.geometry import balanced_positions, fourier_sum
from ...model.model import Model
from ...model.symmetry import Symmetry

BROKEN = 1e-4  # the relative change of the current's correlator at which an operation is no symmetry of it


def require_velocities(model: Model) -> None:
    """Refuse bands whose H(k) is not known between the points of their mesh."""
    bands = model.lattice
    if isinstance(bands, Bands) and (bands.is_reduced or not bands.is_closed):
        cause = "are on a mesh that is reduced by symmetry" if bands.is_reduced else "mix with other bands"
        raise InputError(
            f"Transport needs the velocities ∂H/∂k, and these orbitals have none, because they {cause}. Start from "
            "Wannier functions of all the bands near the Fermi level, with lattices.from_wannier90."
        )


class Velocities:
    """v_i = ∂H/∂k_i, where each hopping has the phase of its bond R + τ_b − τ_a."""

    def __init__(self, model: Model, symmetry: Symmetry) -> None:
        require_velocities(model)
        self._model, self._symmetry, self.lattice = model, symmetry, model.lattice
        self.dimension, given = self.lattice.dimension, self.lattice.positions
        if given is None:
            on_atoms = self._atoms.T @ np.abs(self.lattice.matrices) ** 2 @ self._atoms
            given = self._atoms @ balanced_positions(self.lattice.vectors, np.sqrt(on_atoms))
        self.positions = given[:, : self.dimension]

    @cached_property
    def _atoms(self) -> Array:
        """[orbital, atom]. The orbitals that the interaction joins are on one atom, and each other one has its own."""
        labels = np.arange(self._model.n_orbitals) // (indices := self._model.spin.indices) * indices
        for impurity in self._model.impurities:
            orbitals = np.array(impurity.orbitals)
            labels[orbitals] = orbitals[impurity.interaction.on_orbitals.atoms.repeat(indices) * indices]
        return (labels[:, None] == np.unique(labels)).astype(float)

    def doubts(self) -> Iterator[DataWarning]:
        """What these velocities may lack."""
        lattice = self.lattice
        between = self._atoms.T @ np.abs(lattice.matrices).sum(axis=0) @ self._atoms
        if lattice.positions is None and np.triu(between, 1).max() > 1e-10 * between.max():
            yield DataWarning(
                "The velocities need the places of the atoms in the cell, which were guessed from the hoppings. That "
                "is right only where symmetry fixes them. Give positions=, or keep Wannier90's _centres.xyz or .wout "
                "beside its _hr.dat."
            )
        if isinstance(lattice, Bands):
            yield from lattice.doubts_on([size + 1 for size in lattice.n_k])
            if lattice.n_bands.max() > lattice.n_orbitals:
                yield DataWarning("Only the bands of the projected orbitals carry a current here, and not the others.")

    def slopes(self, vectors: Array, terms: Array) -> Array:
        """The terms [R, ..., a, b] of a Fourier series as those of its gradient, [R, i, ..., a, b]."""
        bonds = vectors[:, :, None, None] + self.positions.T[:, None, :] - self.positions.T[:, :, None]
        return 1j * np.expand_dims(bonds, tuple(range(2, terms.ndim - 1))) * terms[:, None]

    def at(self, k: Array) -> tuple[Array, Array]:
        """H as [k, a, b] and v as [k, i, a, b]."""
        vectors, matrices = self.lattice.vectors, self.lattice.matrices
        both = fourier_sum(vectors, np.concatenate([matrices[:, None], self.slopes(vectors, matrices)], axis=1), k)
        return both[:, 0], both[:, 1:]

    def curvature(self, k: Array) -> Array:
        """∂²H/∂k_i ∂k_j as [k, i, j, a, b]."""
        vectors = self.lattice.vectors
        return fourier_sum(vectors, self.slopes(vectors, self.slopes(vectors, self.lattice.matrices)), k)

    @cached_property
    def symmetry(self) -> Symmetry:
        """The rotations of the run that the positions keep too. They act on no orbitals, so they serve traces only."""
        rotations, (low, high) = np.unique(self._symmetry.rotations, axis=0), self.lattice.band_edges
        k = np.sqrt([[2.0, 3.0, 5.0], [7.0, 0.3, 19.0], [0.7, 29.0, 11.0]])[:, : self.dimension]

        def probe(k: Array) -> Array:
            h, v = self.at(k)
            z = (low + 0.4 * (high - low) + 0.3j * (high - low or 1.0)) * np.eye(h.shape[-1])
            first, second = (v @ inv(x - h)[:, None] for x in (z, z.conj()))
            both = np.einsum("kiab,kjba->kij", first, second).real
            return both + both.swapaxes(1, 2)

        here = probe(k)
        kept = [np.abs(probe(k @ np.linalg.inv(g)) - g @ here @ g.T).max() <= BROKEN * here.max() for g in rotations]
        return replace(Symmetry.none(self.dimension, 1), rotations=rotations[kept])

    def mesh(self, shape: Sequence[int]) -> tuple[Mesh, Array]:
        """A mesh with that symmetry, and its irreducible k in radians."""
        mesh = Mesh(shape, self.symmetry)
        return mesh, 2 * np.pi * mesh.k.coordinates[:, mesh.k.points].T / mesh.shape

    def symmetrised(self, tensor: Array) -> Array:
        """The real, symmetric part of [..., i, j], averaged over the rotations: a sum over the whole zone."""
        rotations, even = self.symmetry.rotations, (tensor + tensor.swapaxes(-1, -2)).real / 2
        average = np.einsum("gik,gjl->klij", rotations, rotations) / len(rotations)
        return np.tensordot(even, average, 2)
