"""A causal Σ(k, z) = Σ^HF + ∫ dx ρ(k, x) / (z − x), with a matrix ρ that is positive at every k.

log ρ is fitted on the points of the mesh, and is a Fourier series between them. So neighbouring k are alike.
"""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ...base.linalg import Array, dagger
from ...contract.impurity import ImpuritySolution
from ...contract.lattice_result import LatticeResult
from ...grids.fourier import chunks
from ...model.bands import Bands
from ...model.geometry import Interpolation, fourier_sum
from ...model.impurities import direct_sum, turned
from ..continuation import sample_indices
from .local_density import CLOSEST, INEXACT, gaussian_prior, log_density, rational_prior, sizes
from .nodes import STEP, fitted_indices, real_nodes, transform
from .positive_fit import PositiveFit, along_second, exponential, matrix_function, smooth_shapes

BATH_SHARE = 0.1  # of the error of a bath's fit to Δ: what of it shows in Σ as roughness
LADDER_ERROR = 0.03  # of the nonlocal Σ: the part of it that is not causal
LEAST_ERROR = 0.01  # of the local Σ, for each k
STIFFNESS, PULL, SMALLEST_SHAPE = 0.3, 3.0, 0.1  # of log ρ(k) against its mean over k


@dataclass(frozen=True, eq=False)
class SigmaDensity:
    """ρ(k, x) = L exp(prior(x) + Σ_j shapes_j(x) ξ_j(k)) L†, where `lift` = L leads to the orbitals of the cell."""

    constant: Array  # Σ^HF less the double counting, [a, b] over the cell
    lift: Array  # [a, correlated]
    nodes: Array
    prior: Array  # [node, correlated, correlated]
    shapes: Array  # [node, j]
    vectors: Array  # R, [term, i]
    terms: Array  # ξ(R) over the cell's correlated orbitals, [term, j, c, d]
    frame: Array  # from those orbitals to the impurities' own
    origin: Array  # the first k of the mesh
    mean: Array  # ρ averaged over the mesh, without L, [node, correlated, correlated]
    misfit: Array  # [irreducible k]: the largest miss of the Matsubara data, over the size of their dynamic part
    mesh_k: Array  # those k, in radians

    def on_nodes(self, k: Array | None) -> Array:
        """ρ without L, as [k, node, a, b]; or its mean, as [1, node, a, b]."""
        if k is None or not self.shapes.size:
            return self.mean[None]
        amounts = turned(fourier_sum(self.vectors, self.terms, k - self.origin), self.frame)
        amounts = amounts.real if self._is_real else amounts
        return exponential(self.prior + along_second(self.shapes, amounts))

    @cached_property
    def _is_real(self) -> bool:
        probe = turned(
            fourier_sum(self.vectors, self.terms, np.sqrt([[2.0, 3.0, 5.0]])[:, : len(self.origin)]), self.frame
        )
        return bool(np.isrealobj(self.prior) and np.abs(probe.imag).max() < 1e-9)

    def __call__(self, z: Array, k: Array | None) -> Array:
        """Σ as [z, k, a, b] for Im z ≥ 0. Without `k` it is the mean over the zone, with one entry for k."""
        kernel, count = transform(self.nodes, z), 1 if k is None else len(k)
        sigma = np.empty((len(z), count, *self.constant.shape), complex)
        for some in chunks(count, self.prior.size // 8):
            dynamic = np.tensordot(kernel, self.on_nodes(None if k is None else k[some]), (1, 1))
            sigma[:, some] = self.constant + turned(dynamic, self.lift)
        return sigma


_KNOWN: WeakKeyDictionary[LatticeResult, dict[tuple[bool, float | None], SigmaDensity]] = WeakKeyDictionary()


def sigma_density(lattice: LatticeResult, local: bool = False, noise: float | None = None) -> SigmaDensity:
    """The fit of a result's Σ, or of its `local` part. `noise` replaces the estimate of its relative error."""
    known, key = _KNOWN.setdefault(lattice, {}), (local or not lattice.has_nonlocal_sigma, noise)
    if key not in known:
        known[key] = (
            _of_impurities(lattice, noise) if key[0] else _on_mesh(lattice, sigma_density(lattice, True, noise))
        )
    return known[key]


def _of_impurities(lattice: LatticeResult, noise: float | None) -> SigmaDensity:
    basis, dimension = lattice.basis, len(lattice.mesh.shape)
    step = STEP if lattice.has_nonlocal_sigma else STEP / 2  # the fit at each k pays for every node
    nodes, n = real_nodes(basis, 4 / basis.beta, step), sample_indices(basis)
    bath = max(part.info.get("bath_fit_error", 0.0) for part in lattice.impurities)
    least = max(BATH_SHARE * bath, INEXACT) if bath else 0.0
    fits: dict[bytes, tuple[Array, Array, float]] = {}
    for part in lattice.impurities:
        if part.sigma_dynamic.tobytes() not in fits:
            fits[part.sigma_dynamic.tobytes()] = _of_one(part, nodes, n, noise, least)
    scales, priors, misfits = zip(*(fits[part.sigma_dynamic.tobytes()] for part in lattice.impurities), strict=True)
    prior, size = direct_sum(priors), lattice.model.n_correlated
    return SigmaDensity(
        lattice.lifted(lattice.impurity.sigma_constant),
        dagger(lattice.grid.projection) @ direct_sum(scales),
        nodes,
        prior,
        shapes=np.zeros((len(nodes), 0)),
        vectors=np.zeros((1, dimension), int),
        terms=np.zeros((1, 0, size, size)),
        frame=np.eye(size),
        origin=np.zeros(dimension),
        mean=exponential(prior),
        misfit=np.array([max(misfits)]),
        mesh_k=np.zeros((0, dimension)),
    )


def _of_one(
    impurity: ImpuritySolution, nodes: Array, n: Array, noise: float | None, least: float
) -> tuple[Array, Array, float]:
    """The root of the first moment; log ρ of Σ between the inverses of that root; and the misfit."""
    basis, size = impurity.basis, len(impurity.sigma_constant)
    iw, prior = basis.fermion.frequency(n), gaussian_prior(nodes, basis.cutoff / 5, size)
    moment = basis.fermion.first_moment(impurity.sigma_dynamic)
    weights, orbitals = np.linalg.eigh(
        moment.real if np.abs(moment.imag).max() < 1e-9 * np.abs(moment).max() else moment
    )
    weights = np.abs(weights)  # where they are negative, the misfit shows it
    if weights.max() < (1e-8 * basis.cutoff) ** 2:  # at U = 0 only rounding errors are left
        return np.zeros((size, size)), prior, 0.0
    roots = np.sqrt(weights + 1e-3 * weights.max())
    data = turned(impurity.sigma(n) - impurity.sigma_constant, matrix_function(1 / roots, orbitals))
    if noise is not None:
        error = noise * sizes(data)
    else:  # Monte Carlo's noise grows as ω² beyond the bands, until the known tail takes over
        sampled = impurity.noise / weights.mean() * (1 + (5 * iw.imag / basis.cutoff) ** 2)
        error = np.maximum(least * sizes(data), np.minimum(sampled, 0.05 * sizes(data)))
    if (error <= CLOSEST * sizes(data)).all() and (sharper := rational_prior(nodes, iw, data)) is not None:
        prior, error = sharper, 3 * CLOSEST * sizes(data)
    kernel = transform(nodes, iw)
    found = log_density(nodes, kernel, data, error, prior)
    miss = sizes(np.tensordot(kernel, exponential(found), 1) - data)
    return matrix_function(roots, orbitals), found, float(np.maximum(miss - 3 * error, 0).max() / sizes(data).max())


def _on_mesh(lattice: LatticeResult, local: SigmaDensity) -> SigmaDensity:
    """The nonlocal part is added to the fitted local Σ, whose own errors then do not count again."""
    assert lattice.solution is not None
    basis, mesh, model = lattice.basis, lattice.mesh, lattice.model
    n = fitted_indices(basis, 8, 12)
    kernel = transform(local.nodes, basis.fermion.frequency(n))
    unscaled = np.linalg.pinv(local.lift) @ dagger(lattice.grid.projection)
    added = turned(basis.fermion.evaluate(basis.fermion.complete(lattice.solution.sigma_nonlocal), n), unscaled)
    own = np.tensordot(kernel, local.mean, 1)
    data, shares = own[:, None] + added, np.sqrt(mesh.weights * len(mesh))[:, None, None]
    error = LADDER_ERROR * sizes(added * shares) + LEAST_ERROR * sizes(own)

    shapes = smooth_shapes(local.nodes, STIFFNESS, PULL, SMALLEST_SHAPE)
    average = PositiveFit(kernel, error, local.prior, shapes).solve(
        lattice.grid.within * lattice.grid.average(data)[None]
    )
    fit = PositiveFit(kernel, error, local.prior + along_second(shapes, average)[0], shapes)
    pieces = chunks(len(mesh), local.prior.size // 16)
    amounts = np.concatenate([fit.solve(data[:, some].swapaxes(0, 1)) + 0j for some in pieces])
    rho = fit.density(amounts).swapaxes(0, 1)
    miss = np.linalg.norm(turned(np.tensordot(kernel, rho, 1) - data, local.lift), axis=(2, 3)).max(axis=0)
    size = np.sqrt(mesh.weights @ np.linalg.norm(turned(data, local.lift), axis=(2, 3)).max(axis=0) ** 2)

    listed = [orbital for impurity in model.impurities for orbital in impurity.orbitals]
    frame, whole = (
        model.projection[:, listed],
        Interpolation.from_hoppings(model.lattice.vectors, model.lattice.matrices),
    )
    on_mesh = mesh.unfolded(amounts.swapaxes(0, 1)).reshape(-1, *mesh.shape, *frame.shape)
    series = Interpolation(whole.positions[listed], whole.metric).series
    vectors, terms = series(turned(np.moveaxis(on_mesh, 0, -3), dagger(frame)), len(mesh.shape))
    origin = model.lattice.origin if isinstance(model.lattice, Bands) else local.origin
    mesh_k = origin + 2 * np.pi * mesh.k.coordinates[:, mesh.k.points].T / mesh.shape
    fitted = local.nodes, fit.prior, shapes, vectors, terms, frame, origin, lattice.grid.average(rho)
    return SigmaDensity(local.constant, local.lift, *fitted, miss / size, mesh_k)
