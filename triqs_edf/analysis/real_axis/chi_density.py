"""χ(q, z) = ∫ dx B(q, x) x / (x − z) with B ≥ 0, so that Im χ(q, ω) = π ω B(q, ω) has the sign of ω."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ...base.linalg import Array, components, dagger, mul
from ...contract.lattice_result import LatticeResult
from ...errors import PhysicsError, unknown
from ...model.geometry import Interpolation
from ...model.spin import SU2
from .local_density import gaussian_prior, log_density
from .nodes import areas, fitted_indices, real_nodes, transform
from .positive_fit import PositiveFit, exponential, matrix_function, smooth_shapes

ERROR = 0.003  # of χ(q, iν), over χ(q, 0)
STIFFNESS, PULL, SMALLEST_SHAPE = 0.05, 0.1, 0.1
SAME_PLACE = 0.05  # in cells: orbitals of one impurity that are this close are on one site


@dataclass(frozen=True, eq=False)
class SiteChi:
    """χ_IJ(q, iν) = Σ_{a∈I, b∈J} χ_aa,bb between the sites of the cell, and the fit of any sum over them."""

    lattice: LatticeResult
    channel: str
    m: Array
    values: Array  # [m, q of the mesh, I, J]
    sites: Array  # [I, a], 1 where the orbital belongs to the site

    def at(self, q: Array) -> Array:
        """[m, q, I, J] at any q. log χ(q, 0) and χ(q, iν) / χ(q, 0) are smooth beside a sharp peak, and χ is not."""
        bands, shape = self.lattice.model.lattice, self.lattice.mesh.shape
        whole, first = Interpolation.from_hoppings(bands.vectors, bands.matrices), self.sites.argmax(axis=1)
        levels, vectors = np.linalg.eigh(self.values[0])
        levels = np.maximum(levels, 1e-6 * levels.max())
        inverse_root = matrix_function(levels**-0.5, vectors)
        smooth = [
            matrix_function(np.log(levels), vectors),
            *(mul(inverse_root, x, inverse_root) for x in self.values[1:]),
        ]
        on_mesh = np.moveaxis(np.conj(smooth), 0, 1).reshape(*shape, len(self.m), len(first), -1)  # as G_JI(k + q)
        found = np.moveaxis(Interpolation(whole.positions[first], whole.metric)(on_mesh, q).conj(), 0, 1)
        root = exponential(found[0] / 2)
        return np.array([mul(root, root), *(mul(root, x, root) for x in found[1:])])

    @cached_property
    def nodes(self) -> Array:
        return real_nodes(self.lattice.basis, 2 / self.lattice.basis.beta)

    @cached_property
    def _fit(self) -> PositiveFit:
        """For data that are divided by χ(q, 0). Its prior is the local spectrum."""
        basis, local = self.lattice.basis, np.einsum("mqii->m", self.values)
        z = basis.boson.frequency(self.m)[:, None]
        kernel = areas(self.nodes) - z * transform(self.nodes, z[:, 0])
        error = np.full(len(z), ERROR)
        error[0] /= 10
        broad = gaussian_prior(self.nodes, basis.cutoff / 5, 1)
        prior = log_density(self.nodes, kernel, (local / local[0])[:, None, None], error, broad)
        return PositiveFit(kernel, error, prior, smooth_shapes(self.nodes, STIFFNESS, PULL, SMALLEST_SHAPE))

    def density(self, data: Array) -> tuple[Array, Array]:
        """B[node, q] for a sum over the sites, data[m, q], and its misfit [q] over χ(q, 0)."""
        static = np.maximum(data[0].real, 1e-9 * np.abs(self.values[0]).max())
        distinct, owner = np.unique((data / static).T.round(7), axis=0, return_inverse=True)
        rho = self._fit.density(self._fit.solve(distinct[:, :, None, None]))[:, :, 0, 0].real.T[:, owner.ravel()]
        return rho * static, np.abs(self._fit.kernel @ rho - data / static).max(axis=0)


_KNOWN: WeakKeyDictionary[LatticeResult, dict[str, tuple[Array, Array, Array]]] = WeakKeyDictionary()


def site_chi(lattice: LatticeResult, channel: str) -> SiteChi:
    """That of a result, in the channel "s" or "c"."""
    if channel not in SU2.channels:
        raise unknown("channel", channel, SU2.channels)
    if channel not in (known := _KNOWN.setdefault(lattice, {})):
        m, sites = fitted_indices(lattice.basis, 6, 7), _sites(lattice)
        m = m[m <= getattr(lattice.ladder(), "n_bosonic", np.inf)]
        values = lattice.chi_between(channel, m, sites)
        axes = range(1, len(lattice.mesh.shape) + 1)
        in_space = np.fft.fftn(values.reshape(len(m), *lattice.mesh.shape, -1), axes=axes)
        values = np.fft.ifftn(in_space.real, axes=axes).reshape(values.shape)  # a ladder's χ(R, iν) is only nearly real
        values[0] = (values[0] + dagger(values[0])) / 2
        total = values[0].sum(axis=(1, 2)).real
        if max(lattice.solution.alpha_s or 0, 0) >= 1 or total.min() < -0.01 * total.max():  # type: ignore[union-attr]
            raise PhysicsError(
                f"χ_{channel}(q, 0) is negative or has passed through its pole, so it has no spectrum. Raise the "
                "temperature, or use solver='ed' with vertex='projected' and extension='edf'."
            )
        known[channel] = m, values, sites
    return SiteChi(lattice, channel, *known[channel])


def _sites(lattice: LatticeResult) -> Array:
    """An impurity is one site, unless its orbitals are known to sit apart. Each other orbital is its own."""
    model, positions = lattice.model, lattice.model.lattice.positions
    together = np.eye(model.n_orbitals, dtype=bool)
    for impurity in model.impurities:
        together[np.ix_(impurity.orbitals, impurity.orbitals)] = True
    if positions is not None:
        together &= np.abs(positions[:, None] - positions).max(axis=-1) < SAME_PLACE
    orbitals = np.arange(model.n_orbitals) // model.spin.indices
    labels = components(together | (orbitals[:, None] == orbitals))
    return (np.unique(labels)[:, None] == labels).astype(float)
