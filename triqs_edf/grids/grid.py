"""The discretised lattice: frequency basis, irreducible k-points, and their spread over the ranks.

Names carry the mesh. `x_wk` is [ω, k, a, b], on the nodes ω > 0 and this rank's irreducible k.
`x_tr` is [τ, R, a, b], on this rank's times and its irreducible R. Every such field obeys
X(−iω, k) = X(iω, k)†, which is what makes the negative frequencies redundant.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.basis import Basis
from ..base.linalg import Array, inv, mul, trace
from ..base.parallel import Team
from ..model.lattices import Lattice
from ..model.particle_hole import ParticleHole
from .fourier import Distribution, Transform, transform_for
from .mesh import Mesh


class Filling(NamedTuple):
    """The local G at one μ and the electrons in a cell, both spins, each with its derivative by μ."""

    g_loc: Array
    slope: Array
    density: float
    compressibility: float


class Grid:
    """One-particle functions on the lattice."""

    def __init__(
        self, lattice: Lattice, mesh: Mesh, basis: Basis, team: Team, particle_hole: ParticleHole | None = None
    ) -> None:
        self._discretise(mesh, basis, team, lattice.n_orbitals)
        self.particle_hole = particle_hole
        self.h_k = mesh.hamiltonian(lattice)[self.spread.points]
        self.h_loc = self.average(self.h_k[None])[0]

    def _discretise(self, mesh: Mesh, basis: Basis, team: Team, n_orbitals: int) -> None:
        self.mesh, self.basis, self.team, self.n_orbitals = mesh, basis, team, n_orbitals
        self.spread = Distribution(team, len(mesh), len(basis.tau))
        self.weights = mesh.weights[self.spread.points]
        self.overlap = np.eye(n_orbitals)[None]  # the limit of iω G, [k, a, b]

    def less(self, double_counting: Array | None) -> Grid:
        """The grid whose levels are lower by this double counting. A plain model has none."""
        return self

    def double_counting_at(self, density_matrix: Array) -> Array | None:
        """The model's double counting, where one spin has this density matrix."""
        return None

    def levels(self, sigma_constant: Array) -> Array:
        """The impurity's h_loc, where Σ tends to this constant."""
        return self.h_loc

    def on_k(self, local: Array) -> Array:
        """A local function [node, a, b] in the shape that broadcasts against `x_wk`."""
        return local[self.basis.fermion.positive, None]

    def green(self, mu: float, sigma_wk: Array) -> Array:
        """G = (iω + μ − H(k) − Σ)⁻¹."""
        return self.resolvent(self.basis.fermion.iw[self.basis.fermion.positive] + mu, sigma_wk)

    def resolvent(self, z: Array, sigma_wk: Array) -> Array:
        """(z − H(k) − Σ)⁻¹ as [z, k, a, b]."""
        return inv(z[:, None, None, None] * np.eye(self.n_orbitals) - sigma_wk - self.h_k)

    def filling(self, mu: float, sigma_wk: Array) -> Filling:
        """What the search for μ needs, at fixed Σ."""
        g_wk = self.green(mu, sigma_wk)
        g_loc, slope = self.local(g_wk), -self.local(mul(g_wk, g_wk))
        density, compressibility = (2 * float(self.basis.fermion.total(trace(x)).real) for x in (g_loc, slope))
        return Filling(g_loc, slope, density, compressibility)

    def symmetrised(self, local: Array) -> Array:
        """The average of local matrices [..., a, b] over the symmetry."""
        return self.mesh.symmetry.symmetrised(local)

    def average(self, x_wk: Array) -> Array:
        """The average over the whole zone and all ranks, [ω, a, b]."""
        partial = self.weights @ x_wk.reshape(*x_wk.shape[:2], self.n_orbitals**2)
        return self.symmetrised(self.team.sum(partial).reshape(len(x_wk), *x_wk.shape[2:]))

    def local(self, x_wk: Array) -> Array:
        """The zone average as a local function, on all nodes."""
        return self.basis.fermion.complete(self.average(x_wk))

    def gathered(self, x_wk: Array) -> Array:
        """[ω, k, ...] with all the irreducible k, on every rank."""
        return self.team.join(x_wk, 1, self.spread.point_shares)

    def largest(self, values: Array) -> float:
        """The largest magnitude on any rank."""
        return self.team.max(np.abs(values).max(initial=0.0))

    @cached_property
    def transform(self) -> Transform:
        return transform_for(self.mesh, self.basis.fermion, self.spread, 1, np.arange(self.n_orbitals**2))

    def to_time(self, x_wk: Array) -> Array:
        """X(τ, R) = (T/N) Σ e^{−iωτ − ik·R} X(iω, k)."""
        size = self.n_orbitals
        x_tr = np.empty((self.spread.n_times, self.transform.n_cells, size * size), self.transform.dtype)
        for times, piece in self.transform.to_time(x_wk.reshape(*x_wk.shape[:2], size * size)):
            x_tr[times] = piece
        return x_tr.reshape(*x_tr.shape[:2], size, size)

    def from_time(self, x_tr: Array) -> Array:
        """The inverse of `to_time`."""
        flat = x_tr.reshape(*x_tr.shape[:2], self.n_orbitals**2)
        x_wk = self.transform.from_time(lambda times: flat[times].copy())
        return x_wk.reshape(*x_wk.shape[:2], *x_tr.shape[2:])
