"""Σ and G between the points of the mesh."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..base.basis import as_indices
from ..base.linalg import Array, inv
from ..model.bands import Bands
from ..model.geometry import Interpolation
from .paths import KPath, as_momenta

if TYPE_CHECKING:
    from ..results.result import Result

_ELEMENTS_AT_ONCE = 2**21


def sigma_at(result: Result, k: KPath | ArrayLike, n: ArrayLike) -> Array:
    """Σ(iω_n, k) as [n, k, a, b] at any k in radians, Hartree-Fock included.

    Between the points of the mesh it is the Fourier series of Σ(R), with each R at its shortest.
    """
    momenta, indices = as_momenta(k, result.model.lattice.dimension), as_indices(n)
    size, interpolation = result.model.n_orbitals, interpolation_of(result)
    out = np.empty((len(indices), len(momenta), size, size), complex)
    step = max(1, _ELEMENTS_AT_ONCE // (result.lattice.mesh.size * size**2))
    for start in range(0, len(indices), step):
        some = indices[start : start + step]
        local = result.lattice.lifted(result.impurity.sigma(some))
        on_mesh = np.moveaxis(result.lattice.sigma(some).reshape(-1, *result.lattice.mesh.shape, size, size), 0, -3)
        out[start : start + step] = (local + interpolation(on_mesh - local, momenta - _origin(result))).swapaxes(0, 1)
    return out


def interpolated(result: Result, chi: Array, q: KPath | ArrayLike) -> Array:
    """χ_aa,bb as [q1, q2, (q3,) ..., a, b] on the mesh of `result`, at any q in radians, as [q, ..., a, b]."""
    on_mesh = chi.reshape(*result.lattice.mesh.shape, *chi.shape[len(result.n_k) :])
    on_mesh = on_mesh.swapaxes(-1, -2)  # it depends on q as G_ba(k + q) does
    return interpolation_of(result)(on_mesh, as_momenta(q, result.model.lattice.dimension)).swapaxes(-1, -2)


def interpolation_of(result: Result) -> Interpolation:
    """What takes a matrix over the orbitals from the mesh of `result` to any k."""
    lattice = result.model.lattice
    if isinstance(lattice, Bands):
        lattice.require_whole_mesh()
    return Interpolation.from_hoppings(lattice.vectors, lattice.matrices)


def _origin(result: Result) -> Array | float:
    return result.model.lattice.origin if isinstance(result.model.lattice, Bands) else 0.0


def green_at(result: Result, k: KPath | ArrayLike, n: ArrayLike) -> Array:
    """G(iω_n, k) as [n, k, a, b] at any k in radians, from the exact H(k) and `sigma_at`."""
    momenta = as_momenta(k, result.model.lattice.dimension)
    iw = result.lattice.basis.fermion.frequency(as_indices(n))
    return dyson(result, iw, momenta, sigma_at(result, momenta, n))


def dyson(result: Result, z: Array, k: Array, sigma: Array) -> Array:
    """G(z, k) = (z + μ − H(k) − Σ)⁻¹ as [z, k, a, b]."""
    lattice = result.model.lattice
    step = max(1, _ELEMENTS_AT_ONCE // len(lattice.vectors))
    h_k = np.concatenate([lattice.hamiltonian(k[start : start + step]) for start in range(0, len(k), step)])
    return inv((z + result.mu)[:, None, None, None] * np.eye(lattice.n_orbitals) - h_k - sigma)
