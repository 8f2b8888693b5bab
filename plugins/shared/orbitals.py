"""Orbitals that the problem itself singles out, whatever basis it is written in."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from triqs_edf.toolkit import Array, Basis, Interaction, dagger


def interacting_orbitals(tensor: Array) -> Array:
    """Orthonormal columns that span the orbitals on which U_abcd, or a bare vertex over pairs, acts."""
    rows = tensor.reshape(round(tensor.size**0.25), -1)
    levels, orbitals = np.linalg.eigh(rows @ dagger(rows))
    kept = levels >= 1e-13 * levels.max()
    return np.eye(len(kept)) if kept.all() else orbitals[:, kept]


def natural_orbitals(basis: Basis, g: Array, among: Array) -> tuple[Array, Array]:
    """The fillings and the orbitals that diagonalise the density matrix `among` some. G(iω0) tells equal ones apart."""
    matrix = dagger(among) @ (basis.fermion.total(g) + 1e-6 * g[basis.fermion.positive][0] / basis.beta) @ among
    filling, orbitals = np.linalg.eigh((matrix + dagger(matrix)) / 2)
    return filling, among @ orbitals


@lru_cache(maxsize=16)
def site_projectors(interaction: Interaction) -> Array:
    """The projectors [site, a, b] on the smallest groups of interacting orbitals that U does not link.

    Both electrons of an interaction are on one site. So the matrices that act alike on the first and on the
    second are the sums of these projectors, and any such sum with unequal weights shows them all.
    """
    orbitals = interacting_orbitals(interaction.tensor)
    size, one = orbitals.shape[1], np.eye(orbitals.shape[1])
    tensor = np.einsum("ia,jb,ijcd->abcd", orbitals.conj(), orbitals.conj(), interaction.tensor, optimize=True)
    mismatch = np.einsum("ai,jbcd->ijabcd", one, tensor) - np.einsum("bi,ajcd->ijabcd", one, tensor)
    mismatch = mismatch.reshape(size**2, -1)
    levels, modes = np.linalg.eigh(mismatch.conj() @ mismatch.T)
    alike = modes[:, levels <= 1e-12 * levels.max()]
    unequal = (alike @ dagger(alike) @ np.sin(np.arange(1.0, 1 + size**2) ** 2)).reshape(size, size)
    weights, vectors = np.linalg.eigh(unequal + dagger(unequal))
    sites = np.split(orbitals @ vectors, 1 + np.flatnonzero(np.diff(weights) > 1e-7), axis=1)
    return np.array([site @ dagger(site) for site in sites])
