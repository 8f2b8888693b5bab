"""Bands that are known only on a mesh, with the projectors onto their orbitals, as DFT codes give them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.linalg import Array, dagger
from ..base.options import integer
from ..errors import DataWarning, InputError
from .impurities import UNITARY, nearest_unitary
from .lattices import Lattice, _units
from .mesh_hoppings import hoppings_from_mesh
from .spin import with_spins

# Errors of H(k), relative to the width of the orbitals' bands.
CLOSED = 0.02  # the most that other bands may shift the orbitals, for H(k) to be interpolated
RESOLVED = 1e-3  # an interpolation that is better than this gives no warning


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bands(Lattice):
    """H(k) and Q(k), with G_orbitals = Q (iω + μ − H − Q† Σ Q)⁻¹ Q†. Make one with `from_projectors`.

    Its table of hoppings is the Fourier series of Q H Q†, and on a reduced mesh only the local levels.
    """

    h_k: Array  # [k, band, band], zero beyond `n_bands`
    projectors: Array  # Q, [k, orbital, band]
    n_bands: Array  # [k]
    n_k: tuple[int, ...]  # of a mesh that is reduced by symmetry: (points, 1, 1)
    shift: Array  # [dimension]: k_i = 2π (j_i + shift_i) / n_k[i]
    weights: Array | None = None  # [k], only on a reduced mesh
    symmetries: Array | None = None  # [operation, orbital, orbital], of a reduced or an unfolded mesh
    time_reversed: Array | None = None  # [operation]
    # Of an archive of dft_tools: "n_iw", and for each of its "kinds" of shell the blocks' "names" and "orbitals",
    # perhaps the impurity's "real" orbitals as columns over the solver's, and perhaps a "static" Σ.
    solver_blocks: dict[str, Any] | None = None

    @property
    def is_reduced(self) -> bool:
        return self.weights is not None

    @property
    def mean_bands(self) -> float:
        return float(np.average(self.n_bands, weights=self.weights))

    @cached_property
    def projected(self) -> Array:
        """Q H Q† as [k, a, b]."""
        return self.projectors @ self.h_k @ dagger(self.projectors)

    @cached_property
    def band_edges(self) -> tuple[float, float]:
        """The lowest and the highest energy."""
        energies = [np.linalg.eigvalsh(self.h_k[self.n_bands == n, :n, :n]) for n in np.unique(self.n_bands)]
        return float(min(e.min() for e in energies)), float(max(e.max() for e in energies))

    @cached_property
    def overlap_error(self) -> float:
        """The largest element of Q Q† − 1."""
        return float(np.abs(self.projectors @ dagger(self.projectors) - np.eye(self.n_orbitals)).max())

    @cached_property
    def width(self) -> float:
        """The width of the bands of Q H Q†."""
        return float(np.ptp(np.linalg.eigvalsh(self.projected)))

    @cached_property
    def mixing(self) -> float:
        """How far the true bands, each weighted with its share of an eigenvector of Q H Q†, lie from its level."""
        (energies, states), (levels, orbitals) = np.linalg.eigh(self.h_k), np.linalg.eigh(self.projected)
        shares = np.abs(dagger(orbitals) @ self.projectors @ states) ** 2
        distances = (shares * np.abs(levels[:, :, None] - energies[:, None, :])).sum(axis=2)
        return float(max(distances.max(), self.overlap_error * np.abs(levels).max()))

    @cached_property
    def cut_hopping(self) -> float:
        """The size of the hoppings at the edge of a whole mesh. Those beyond it are folded onto shorter ones."""
        h_k = self.projected.reshape(*self.n_k, -1)
        sizes = np.abs(np.fft.fftn(h_k, axes=range(self.dimension), norm="forward"))
        along = (np.moveaxis(sizes, axis, 0).reshape(n, -1).max(axis=1) for axis, n in enumerate(self.n_k) if n > 1)
        return float(max((profile.min() for profile in along), default=0.0))

    @property
    def is_closed(self) -> bool:
        """Whether the orbitals hardly overlap or mix with other bands, so that Q H Q† is their Hamiltonian."""
        return self.mixing <= CLOSED * self.width + 1e-12

    def doubts_on(self, shape: Sequence[int]) -> Iterator[DataWarning]:
        """A warning if a mesh of this shape needs an interpolation that is not precise."""
        if not (np.array(self.n_k) % tuple(shape)[: self.dimension]).any():
            return
        causes = {"their mesh cuts off hoppings of": self.cut_hopping, "other bands shift them by": self.mixing}
        cause = max(causes, key=causes.__getitem__)
        if causes[cause] > RESOLVED * self.width:
            yield DataWarning(
                f"The bands were interpolated from n_k={self.n_k}, and {cause} {causes[cause]:.2g} {self.energy_unit}, "
                f"in a width of {self.width:.3g}. To avoid that error, rerun DFT or the converter on this mesh."
            )

    def hamiltonian(self, k: ArrayLike) -> Array:
        """The orbitals' H(k) as [..., a, b], by Fourier interpolation, for k[..., i] in radians."""
        self.require_whole_mesh()
        if not self.is_closed:
            raise InputError(
                "These orbitals overlap or mix with other bands, so they have no H(k) between the points of the "
                "mesh. Use result.lattice.green on the mesh, or start from Wannier functions of all the bands."
            )
        return super().hamiltonian(k)

    def require_whole_mesh(self) -> None:
        """Refuse to go to other k from a reduced mesh."""
        if self.is_reduced:
            raise InputError("These bands are on a mesh that is reduced by symmetry, so nothing is known between k.")

    @property
    def origin(self) -> Array:
        """The first point of the mesh, in radians."""
        return 2 * np.pi * self.shift / self.n_k

    def on_mesh(self, shape: Sequence[int]) -> Bands:
        """These bands on a mesh with the same first point: a part of their own, or any if the orbitals are closed."""
        shape = tuple(shape)[: self.dimension]
        if shape == self.n_k:
            return self
        is_part = not (np.array(self.n_k) % shape).any()
        if self.is_reduced or not (is_part or self.is_closed):
            also = "" if self.is_reduced else ", or numbers that divide it"
            raise InputError(f"These bands are known only on their own mesh: use n_k={self.n_k}{also}; got {shape}.")
        k = np.indices(shape).reshape(self.dimension, -1).T / shape
        nearest = np.ravel_multi_index(tuple(np.rint(k * self.n_k).astype(int).T), self.n_k, mode="wrap")
        h_k, q_k = self.h_k[nearest], self.projectors[nearest]
        if not is_part:  # the other bands only hold electrons, and keep the energies of the nearest point
            h_k = h_k + dagger(q_k) @ (self.hamiltonian(2 * np.pi * k + self.origin) - self.projected[nearest]) @ q_k
        shift = self.shift * shape / self.n_k
        return replace(self, h_k=h_k, projectors=q_k, n_bands=self.n_bands[nearest], n_k=shape, shift=shift)

    def symmetrised(self, local: Array) -> Array:
        """The sum over a reduced mesh, [..., a, b], completed to the whole zone."""
        if not self.is_reduced or self.symmetries is None or self.time_reversed is None:
            return local
        operations = zip(self.symmetries, self.time_reversed, strict=True)
        images = (d @ (local.swapaxes(-1, -2) if reverse else local) @ dagger(d) for d, reverse in operations)
        return sum(images, 0 * local) / len(self.symmetries)

    def _with_spins(self) -> Lattice:
        if self.spinors:
            return self
        doubled = {name: with_spins(getattr(self, name)) for name in ("h_k", "projectors")}
        return replace(super()._with_spins(), **doubled, n_bands=2 * self.n_bands, solver_blocks=None)  # type: ignore

    def _plus(self, local: Array, on_every_band: Array | None = None) -> Lattice:
        """A field acts on the other bands too, if they are bands of one spin each."""
        if self.is_reduced:
            raise InputError("These bands are on a mesh that is reduced by symmetry, which a new term would break.")
        term, size = dagger(self.projectors) @ local @ self.projectors, self.h_k.shape[-1]
        if on_every_band is not None and np.array_equal(with_spins(self.projectors[:, ::2, ::2]), self.projectors):
            term = np.kron(np.eye(size // 2), on_every_band) * (np.arange(size) < self.n_bands[:, None, None])
        return replace(super()._plus(local), h_k=self.h_k + term, symmetries=None, time_reversed=None)  # type: ignore

    def __repr__(self) -> str:
        mesh = f"{len(self.h_k)} irreducible" if self.is_reduced else "×".join(map(str, self.n_k))
        return f"<Bands: {self.n_orbitals} orbital(s) in up to {self.n_bands.max()} bands, on {mesh} k-points>"


def from_projectors(
    hamiltonian: ArrayLike,
    projectors: ArrayLike,
    *,
    n_bands: ArrayLike | None = None,
    mesh: Sequence[int] | None = None,
    shift: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    symmetries: ArrayLike | None = None,
    time_reversed: ArrayLike | None = None,
    units: ArrayLike | None = None,
    energy_unit: str = "eV",
    atoms: Sequence[Sequence[int]] | None = None,
) -> Bands:
    """Bands from H[k, band, band] and the projectors Q[k, orbital, band], of which the first `n_bands`[k] count.

    On a whole `mesh` (n1, n2, n3) the points are k_i = 2π (j_i + `shift`_i) / n_i, with the last j running
    fastest, and Q must be periodic in k. Without `mesh` the points have `weights`, and allow plain DMFT only.
    A local function is then the mean of D X D† over the `symmetries` D[operation, orbital, orbital], with X
    transposed first where `time_reversed`[operation].
    `atoms` lists the orbitals that share a position, so that an interpolation keeps the symmetries that mix them.
    """
    h_k, q_k = _array("hamiltonian", hamiltonian, 3), _array("projectors", projectors, 3)
    points, most = h_k.shape[:2]
    if h_k.shape[2] != most or q_k.shape[::2] != (points, most):
        raise InputError(f"H[k, band, band] and Q[k, orbital, band] do not fit together: {h_k.shape}, {q_k.shape}.")
    counts = np.full(points, most) if n_bands is None else _array("n_bands", n_bands, 1).real.astype(int)
    if len(counts) != points or counts.min() < 1 or counts.max() > most:
        raise InputError(f"n_bands must hold a number from 1 to {most} for each of the {points} k-points.")
    present = np.arange(most) < counts[:, None]
    h_k, q_k = h_k * present[:, None] * present[:, :, None], q_k * present[:, None]
    if np.abs(h_k - dagger(h_k)).max() > 1e-5 * np.abs(h_k).max():
        raise InputError("The Hamiltonian H(k) is not Hermitian.")
    h_k = (h_k + dagger(h_k)) / 2

    given: dict[str, Any] = {"h_k": h_k, "projectors": q_k, "n_bands": counts, "energy_unit": energy_unit}
    projected = q_k @ h_k @ dagger(q_k)
    if mesh is None:
        given |= _reduction(weights, symmetries, time_reversed, points, q_k.shape[1])
        levels = np.tensordot(given["weights"], projected, 1)[None]
        bands = Bands(np.zeros((1, 3), int), levels, _units(units, 3), n_k=(points, 1, 1), shift=np.zeros(3), **given)
        return replace(bands, matrices=bands.symmetrised(levels))
    if symmetries is not None or (weights is not None and np.ptp(np.asarray(weights)) > 1e-6 * np.max(weights)):
        raise InputError("Give either a whole mesh, or the weights and symmetries of a reduced one.")
    shape = tuple(integer("mesh", size) for size in mesh)
    offset = np.zeros(len(shape)) if shift is None else _array("shift", shift, 1).real[: len(shape)]
    if len(shape) not in (2, 3) or min(shape) < 1 or prod(shape) != points or len(offset) != len(shape):
        raise InputError(f"mesh and shift need two or three entries, and {points} points in all; got {mesh!r}.")
    vectors, matrices = hoppings_from_mesh(projected.reshape(*shape, *projected.shape[1:]), atoms)
    matrices = matrices * np.exp(-2j * np.pi * vectors @ (offset / shape))[:, None, None]
    return Bands(vectors, matrices, _units(units, len(shape)), n_k=shape, shift=offset, **given)


def _array(name: str, given: ArrayLike, rank: int) -> Array:
    try:
        array = np.array(given, complex)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != rank or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be an array of finite numbers with {rank} axes.")
    return array


def _reduction(
    weights: ArrayLike | None, symmetries: ArrayLike | None, time_reversed: ArrayLike | None, points: int, size: int
) -> dict[str, Array]:
    shares = np.ones(points) if weights is None else _array("weights", weights, 1).real
    if len(shares) != points or shares.min() < 0 or not shares.any():
        raise InputError(f"weights must hold {points} numbers that are not negative.")
    matrices = np.eye(size)[None] if symmetries is None else _array("symmetries", symmetries, 3)
    if matrices.shape[1:] != (size, size) or np.abs(matrices @ dagger(matrices) - np.eye(size)).max() > UNITARY:
        raise InputError(f"symmetries must hold unitary {size}×{size} matrices.")
    flags = np.zeros(len(matrices)) if time_reversed is None else _array("time_reversed", time_reversed, 1)
    if len(flags) != len(matrices):
        raise InputError(f"time_reversed must hold a flag for each of the {len(matrices)} symmetries.")
    return {"weights": shares / shares.sum(), "symmetries": nearest_unitary(matrices), "time_reversed": flags != 0}
