"""The grid of a model whose impurities are projected out of its bands.

    G(k) = (iω + μ − H(k) − P† (Σ − dc) P)⁻¹

Its functions live in the correlated space, as P G P†. Local ones keep only the block of each impurity.
"""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy

import numpy as np

from ..base.basis import Basis
from ..base.linalg import Array, dagger, inv, mul
from ..base.parallel import Team
from ..errors import InputError
from ..model.bands import Bands
from ..model.downfolded import ENERGIES, Probe
from ..model.equivalence import Twin, find_twins, nearly_degenerate, unrelated
from ..model.impurities import direct_sum
from ..model.model import Model
from ..model.symmetry import normalised
from .grid import Filling, Grid
from .mesh import Mesh

NORMALISED = 0.01  # how far the zone average of an impurity's P P† may be from 1; the rest is divided out


class ProjectedGrid(Grid):
    """`h_bands` [k, band, band] is H, `q_k` projects onto the cell's orbitals, and `p_k` onto the correlated ones."""

    def __init__(self, model: Model, mesh: Mesh, basis: Basis, team: Team) -> None:
        self._discretise(mesh, basis, team, model.n_correlated)
        self.particle_hole = None
        self.degenerate: list[int] = []  # the impurities whose Σ is averaged over their orbitals
        self.model, self.twins, self.projection = model, unrelated(model.impurities), model.projection
        self._within = direct_sum([np.ones((impurity.n_orbitals,) * 2) for impurity in model.impurities])
        self._double_counting = np.zeros_like(self._within)
        if isinstance(bands := model.lattice, Bands):
            bands, points = bands.on_mesh(mesh.shape), mesh.k.points[self.spread.points]
            self.h_bands, self.q_k = bands.h_k[points], bands.projectors[points]
            self._exists = np.arange(self.h_bands.shape[-1]) < bands.n_bands[points, None]
            if bands.weights is not None:
                self.weights = bands.weights[points]
            self.projection = self._normalising(self.projection @ self.q_k) @ self.projection
        else:
            self.h_bands, self.q_k = mesh.hamiltonian(bands)[self.spread.points], np.eye(model.n_orbitals)[None]
            self._exists = np.ones(self.h_bands.shape[:2], bool)
        self.p_k = self.projection @ self.q_k
        self.overlap = self.p_k @ dagger(self.p_k)
        self.h_k = self.p_k @ self.h_bands @ dagger(self.p_k)
        self.h_loc = self._blocks(self.h_k)

    def _blocks(self, x_k: Array) -> Array:
        """The impurities' blocks of the zone average of x[k, a, b]."""
        return self._within * self.average(np.broadcast_to(x_k, (1, len(self.weights), *x_k.shape[1:])))[0]

    def _normalising(self, p_k: Array) -> Array:
        """N^(−1/2), where N is the zone average of each impurity's P P†. Without it, g would not tend to 1/iω."""
        norms, vectors = np.linalg.eigh(self._blocks(p_k @ dagger(p_k)))
        if (error := np.abs(norms - 1).max()) > NORMALISED:
            raise InputError(
                f"The projectors are not normalised on this mesh: the zone average of P P† is {error:.2g} away "
                "from 1 on an impurity. Orthonormalise them where they are made, or use the whole mesh."
            )
        return self._within * (vectors / np.sqrt(norms) @ dagger(vectors))

    def less(self, double_counting: Array | None) -> ProjectedGrid:
        if double_counting is None:
            return self
        grid, change = copy(self), double_counting - self._double_counting
        grid._double_counting = double_counting
        grid.h_k = self.h_k - self.overlap @ change @ self.overlap
        grid.h_loc = self._blocks(grid.h_k)
        return grid

    def double_counting_at(self, density_matrix: Array) -> Array | None:
        """Impurities that share a Σ share their occupation too. Else the fuller one would sink, and fill further."""
        blocks, sources = self.model.blocks, np.array([twin.source for twin in self.twins])
        fillings = np.array([density_matrix[block, block].diagonal().real.mean() for block in blocks])
        shared = [fillings[sources == source].mean() for source in sources]
        return self.model.double_counting_at(np.diag(np.repeat(shared, [block.stop - block.start for block in blocks])))

    def levels(self, sigma_constant: Array) -> Array:
        """Impurities that overlap feel each other's constant Σ as a level, which keeps Δ decaying."""
        return self.h_loc + self._blocks(self.overlap @ sigma_constant @ self.overlap) - sigma_constant

    def band_green(self, z: Array, sigma_wk: Array) -> Array:
        """G over the bands as [z, k, band, band], where z = iω + μ."""
        lifted = mul(dagger(self.p_k), sigma_wk - self._double_counting, self.p_k)
        return inv(z[:, None, None, None] * np.eye(self.h_bands.shape[-1]) - lifted - self.h_bands)

    def projected(self, x_wk: Array) -> Array:
        """P X P†."""
        if len(self.p_k) != 1:
            return self.p_k @ x_wk @ dagger(self.p_k)
        right = np.tensordot(x_wk, self.p_k[0].conj(), (-1, 1))  # one large product in place of many small ones
        return np.ascontiguousarray(np.tensordot(right, self.p_k[0], (-2, 1)).swapaxes(-1, -2))

    def resolvent(self, z: Array, sigma_wk: Array) -> Array:
        return self.projected(self.band_green(z, sigma_wk))

    def filling(self, mu: float, sigma_wk: Array) -> Filling:
        fermion = self.basis.fermion
        green = self.band_green(fermion.iw[fermion.positive] + mu, sigma_wk)
        slope = -mul(green, green)
        density, compressibility = (self.electrons([self.band_trace(x)]) for x in (green, slope))
        return Filling(self.local(self.projected(green)), self.local(self.projected(slope)), density, compressibility)

    def band_trace(self, x_wk: Array) -> Array:
        """The zone average of the trace over the bands, [ω]."""
        return self.team.sum((np.einsum("wkbb->wkb", x_wk) * self._exists).sum(axis=-1) @ self.weights)

    def electrons(self, traces: Iterable[Array]) -> float:
        """2 T Σ e^{iω0⁺} over all frequencies, from the pieces of a `band_trace` on the nodes ω > 0."""
        fermion = self.basis.fermion
        return 2 * float(fermion.total(fermion.complete(np.concatenate(list(traces))[:, None, None])).real.item())

    def symmetrised(self, local: Array) -> Array:
        if isinstance(bands := self.model.lattice, Bands) and bands.is_reduced:
            rows = self.model.projection
            return rows @ bands.symmetrised(dagger(rows) @ local @ rows) @ dagger(rows)
        return super().symmetrised(local)

    def local(self, x_wk: Array) -> Array:
        return self._within * super().local(x_wk)

    def degenerate_impurities(self) -> list[int]:
        """Those whose orbitals differ only by the errors of the projectors, which could seed a false orbital order."""
        model, zero = self.model, np.zeros_like(self._within)
        probe = Probe(model, self.mesh.shape, zero)
        counted = model.double_counting_at(np.eye(self.n_orbitals) / 2)
        splitting = zero if counted is None else counted - self._means(counted, range(len(model.blocks)))
        bare = self.local(self.resolvent(probe.level + probe.width * ENERGIES, -splitting))
        found = [i for i, b in enumerate(model.blocks) if nearly_degenerate(model.impurities[i], bare[:, b, b])]
        return self.team.broadcast([i for i, twin in enumerate(self.twins) if twin.source in found])

    def without_splitting(self, sigma: Array) -> Array:
        """Σ[..., a, b] with the block of each degenerate impurity replaced by its mean level."""
        return self._means(sigma, self.degenerate)

    def _means(self, sigma: Array, impurities: Iterable[int]) -> Array:
        sigma = sigma.copy()
        for block in (self.model.blocks[i] for i in impurities):
            mean = np.einsum("...aa->...a", sigma[..., block, block]).mean(axis=-1)
            sigma[..., block, block] = np.multiply.outer(mean, np.eye(block.stop - block.start))
        return sigma

    def equivalent_impurities(self, given: Array | None = None) -> list[Twin]:
        """The impurities that have the same local G on this mesh, and the same `given` matrices [:, a, b].

        G is also taken with a made-up Σ, from the interactions and double countings, so that two impurities with
        unlike neighbours differ.
        """
        model, one = self.model, np.eye(self.n_orbitals)
        probe = Probe(model, self.mesh.shape, 0 * one)
        z = probe.level + probe.width * ENERGIES

        def local_green(sigma: Array) -> Array:
            return probe.width * self._within * self.average(self.resolvent(z, probe.width * sigma))

        bare, double_counting = local_green(0 * one), model.double_counting_at(one / 2)
        made_up = [model.interaction.hartree_fock(one + (bare[0] + dagger(bare[0])) / 2)]
        made_up += [] if double_counting is None else [double_counting]
        found = [bare, *(local_green(sigma / (np.linalg.norm(sigma, 2) or 1.0)) for sigma in made_up)]
        found += [] if given is None else [normalised(given)]
        stacked = np.concatenate(found)
        twins = find_twins(model.impurities, [stacked[:, b, b] for b in model.blocks], declared=given is None)
        return self.team.broadcast(twins)
