"""Λ_ij(iν) = −2 Σ_k Tr v_i G(k) v_j G(k + ν) on the mesh of a run, and what the f-sum rule asks of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.linalg import Array, inv
from ...contract.lattice_result import LatticeResult
from ...model.bands import Bands
from ...model.geometry import Interpolation, fourier_sum
from .velocities import Velocities


class MatsubaraBubble(NamedTuple):
    """Each is for one cell and both spins."""

    values: Array  # [bosonic node, i, j]
    f_sum: Array  # ⟨∂²H/∂k_i ∂k_j⟩, which is Λ(0) on an infinite mesh
    lacking: Array  # what Ward's identity then adds to the bubble at ν = 0: −2 Σ_k Tr v_i G ∂Σ/∂k_j G


class CellLines:
    """H, v and G over all orbitals of the cell, on the whole flattened mesh of a run."""

    def __init__(self, lattice: LatticeResult, velocities: Velocities) -> None:
        self.lattice, self.velocities, bands = lattice, velocities, lattice.model.lattice
        self.mesh, self.steps = velocities.mesh(lattice.mesh.shape)
        self.origin = bands.origin if isinstance(bands, Bands) else 0.0
        self.h, self.v = velocities.at(2 * np.pi * self.mesh.k.coordinates.T / self.mesh.shape + self.origin)

    def sigma(self, n: Array) -> Array:
        return self.lattice.sigma(n).reshape(len(n), *self.h.shape)

    def green(self, n: Array, sigma: Array, points: Array | slice = slice(None)) -> Array:
        z = self.lattice.basis.fermion.frequency(n) + self.lattice.mu
        return inv(z[:, None, None, None] * np.eye(self.h.shape[-1]) - self.h[points] - sigma[:, points])


def matsubara_bubble(lines: CellLines) -> MatsubaraBubble:
    """The bubble, from the product of two G in imaginary time."""
    basis, velocities, points = lines.lattice.basis, lines.velocities, lines.mesh.k.points
    fermion, v = basis.fermion, lines.v[points]
    n, weights = fermion.index[fermion.positive], lines.lattice.model.spin.degeneracy * lines.mesh.weights
    sigma = lines.sigma(n)
    half = lines.green(n, sigma, points)
    green = fermion.complete(half)

    def traced(first: Array, second: Array) -> Array:
        return np.einsum("k,wkiab,wkjba->wij", weights, first, second, optimize=True)

    in_time = v @ fermion.to_time(green)[:, :, None]
    values = basis.boson.from_time(traced(in_time[::-1], in_time))
    f_sum = np.einsum(
        "k,kijab,kba->ij", weights, velocities.curvature(lines.steps + lines.origin), fermion.total(green)
    )

    on_mesh = np.moveaxis(sigma, 0, 1).reshape(*lines.mesh.shape, len(n), *sigma.shape[2:])
    series = Interpolation.from_hoppings(velocities.lattice.vectors, velocities.lattice.matrices).series
    vectors, terms = series(on_mesh, velocities.dimension)
    slopes = np.moveaxis(fourier_sum(vectors, velocities.slopes(vectors, terms), lines.steps), 2, 0)
    lacking = -np.tensordot(fermion.half_weights, traced(v @ half[:, :, None], slopes @ half[:, :, None]).real, 1)
    return MatsubaraBubble(*map(velocities.symmetrised, (values, f_sum, lacking)))
