"""Paths through the Brillouin zone, and Σ and G between the points of the mesh."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..base.basis import as_indices
from ..base.linalg import Array, inv
from ..base.options import integer
from ..errors import InputError, unknown

if TYPE_CHECKING:
    from ..results.result import Result

# The square and simple cubic (or tetragonal) zones, in units of π.
_POINTS = {"Γ": (0, 0, 0), "X": (1, 0, 0), "Y": (0, 1, 0), "M": (1, 1, 0), "S": (0.5, 0.5, 0)}
_POINTS_3D = {"Z": (0, 0, 1), "R": (1, 1, 1)}
_ELEMENTS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class KPath:
    """Straight lines through the zone: `k`[point, i] in radians, and the `distance` along them."""

    k: Array
    distance: Array
    ticks: Array  # the distance of each corner
    labels: tuple[str, ...]


def k_path(
    result: Result,
    corners: str | Sequence[str] | None = None,
    *,
    points: Mapping[str, ArrayLike] | None = None,
    count: int = 200,
) -> KPath:
    """About `count` evenly spaced k along `corners`, such as "G X M G". Every corner is one of them.

    G (Γ), X, Y, M, S, Z and R are the points of the square and simple cubic zones. `points` adds or
    replaces names, with k in radians: {"K": (4π/3, 2π/3)}. Distances use the lattice's `units`.
    """
    lattice = result.model.lattice
    built_in = _POINTS | _POINTS_3D if lattice.dimension == 3 else _POINTS
    known = {name: np.pi * np.array(k[: lattice.dimension]) for name, k in built_in.items()}
    known |= {_spelling(name): as_momenta(k, lattice.dimension)[0] for name, k in (points or {}).items()}
    if corners is None:
        corners = "G X M G R" if lattice.dimension == 3 else "G X M G"
    names = re.findall(r"[^\s,-]+", corners) if isinstance(corners, str) else corners
    labels = tuple(_spelling(name) for name in names)
    for label in labels:
        if label not in known:
            raise unknown("k-point", label, known)
    nodes = np.array([known[label] for label in labels]).reshape(-1, lattice.dimension)
    lengths = np.linalg.norm(np.diff(nodes, axis=0) @ np.linalg.inv(lattice.units).T, axis=1)
    if not len(lengths) or not lengths.all():
        raise InputError(f"A path needs two or more corners, each different from the last; got {corners!r}.")
    ticks = np.concatenate([[0.0], np.cumsum(lengths)])
    steps = np.maximum(np.rint(integer("count", count) * lengths / ticks[-1]), 1).astype(int)
    distance = np.interp(np.arange(steps.sum() + 1), np.concatenate([[0], np.cumsum(steps)]), ticks)
    return KPath(np.column_stack([np.interp(distance, ticks, x) for x in nodes.T]), distance, ticks, labels)


def _spelling(name: str) -> str:
    return "Γ" if str(name).lower() in ("g", "gamma", "γ") else str(name)


def as_momenta(k: KPath | ArrayLike, dimension: int) -> Array:
    """A path, one k or a list of them, as [k, i]. A 2D lattice ignores a third component."""
    try:
        array = np.atleast_2d(np.asarray(k.k if isinstance(k, KPath) else k, float))
    except (TypeError, ValueError):
        array = np.empty((0, 0))
    if array.ndim != 2 or not len(array) or array.shape[1] not in (dimension, 3) or not np.isfinite(array).all():
        raise InputError(f"k must be a k_path, or points with {dimension} components in radians; got {k!r}.")
    return array[:, :dimension]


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
