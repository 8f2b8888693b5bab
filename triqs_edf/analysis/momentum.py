"""Σ and G between the points of the mesh."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..base.basis import as_indices
from ..base.linalg import Array, inv
from .paths import KPath, as_momenta

if TYPE_CHECKING:
    from ..results.result import Result

_ELEMENTS_AT_ONCE = 2**21


def sigma_at(result: Result, k: KPath | ArrayLike, n: ArrayLike) -> Array:
    """Σ(iω_n, k) as [n, k, a, b] at any k in radians, Hartree-Fock included.

    Between the points of the mesh it is the Fourier series of Σ(R), with each |R_i| ≤ n_k / 2.
    """
    dimension, size = result.model.lattice.dimension, result.model.n_orbitals
    momenta, indices, mesh = as_momenta(k, dimension), as_indices(n), result.n_k[:dimension]
    out = np.empty((len(indices), len(momenta), size, size), complex)
    step = max(1, _ELEMENTS_AT_ONCE // (int(np.prod(mesh)) * size**2))
    for start in range(0, len(indices), step):
        on_mesh = result.lattice.sigma(indices[start : start + step]).reshape(-1, *mesh, size, size)
        out[start : start + step] = _interpolate(np.moveaxis(on_mesh, 0, -3), momenta).swapaxes(0, 1)
    return out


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


def _interpolate(values: Array, k: Array) -> Array:
    """[k1, k2, (k3,) ...] → [k, ...], one axis at a time. Points with a component in common share work."""
    if k.shape[1] == 1:
        return np.tensordot(_weights(k[:, 0], len(values)), values, 1)
    axis = int(np.argmin([len(np.unique(column)) for column in k.T]))
    components, owner = np.unique(k[:, axis], return_inverse=True)
    values, others = np.ascontiguousarray(np.moveaxis(values, axis, 0)), np.delete(k, axis, axis=1)
    out = np.empty((len(k), *values.shape[k.shape[1] :]), complex)
    for index, row in enumerate(_weights(components, len(values))):
        out[owner == index] = _interpolate(np.tensordot(row, values, 1), others[owner == index])
    return out


def _weights(k: Array, size: int) -> Array:
    """[k, mesh point]. On an even mesh R = ±size/2 get half each, which keeps the weights real."""
    r = np.fft.fftfreq(size, 1 / size)
    return np.fft.fft(np.exp(1j * np.outer(k, r)), axis=1).real / size
