"""Spectral functions on the real axis, with their sum rule and positivity checked."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.linalg import Array
from ..base.options import positive
from ..base.parallel import limited_threads
from ..errors import ContinuationWarning, InputError, unknown
from ..formats import triqs_containers
from ..results.result import Result
from .continuation import Continuation, Continued, sample_indices
from .momentum import KPath, as_momenta, dyson, sigma_at
from .real_axis.green import ZoneSum, green_at_k, least_broadening
from .real_axis.requests import as_frequencies, require_room
from .real_axis.self_energy import fitted

METHODS = ("causal", "rational", "maxent")
_SUM_RULE = 0.02
_NEGATIVE_WEIGHT = 0.005
_NEGATIVE_DEPTH = 0.02  # of the highest peak
_LEAST_NOISE_OF_G = 1e-5
_LEAST_NOISE_OF_SIGMA = 1e-3  # the dual fermion Σ(k) is causal on the real axis only to about this
_CHECK_POINTS = 1201
_DEFAULT_POINTS = 601


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A_aa(ω) = −Im G_aa(ω + iη) / π for one spin, with ω measured from μ."""

    omega: Array
    values: Array  # [ω, a], or [ω, k, a]
    weight: Array  # ∫ A dω over the whole axis, [a] or [k, a]; it should be 1
    method: str  # "causal", "rational" or "maxent"
    spinors: bool = False  # whether a is 2 · orbital + spin

    @property
    def total(self) -> Array:
        """The sum over the orbitals: [ω] or [ω, k]."""
        return self.values.sum(axis=-1)

    def to_triqs(self, point: int | None = None) -> Any:
        """A BlockGf on a `MeshReFreq` with A_aa on its diagonal, for evenly spaced `omega`. `point` picks one k."""
        matrices = self.values[..., None] * np.eye(self.values.shape[-1])
        return triqs_containers.real_block_gf(self.omega, matrices, self.values.ndim == 3, point, self.spinors)


def spectral_function(
    result: Result,
    omega: ArrayLike | None = None,
    *,
    k: KPath | ArrayLike | None = None,
    impurity: bool = False,
    method: str | None = None,
    broadening: float | None = None,
    noise: float | None = None,
) -> Spectrum:
    """The local A(ω) of `result`, or A(k, ω) at `k`, which is a `k_path` or points in radians.

    It returns a `Spectrum`, whose `values` are [ω, a] or [ω, k, a] in 1/energy, for one spin. With spinors, a is
    2 · orbital + spin. `omega` counts from μ and defaults to the range that holds the weight. `impurity` leaves out the
    nonlocal self-energy.

    The default `method`, "causal", solves Dyson's equation with `self_energy`, so A is positive and normalised.
    "rational" takes the data as exact, and "maxent" is maximum entropy; without `k`, both continue the local G.
    `noise` replaces the estimate of the data's relative error. The `broadening` η is by default T/10, or none for a
    causal A(k, ω) whose Σ damps every orbital. A ContinuationWarning says that the spectrum cannot be trusted.

    Example: `spectral_function(result, np.linspace(-2, 2, 401), k=k_path(result, "G X M G")).total`.
    """
    eta, method = None if broadening is None else positive("broadening", broadening), method or "causal"
    frequencies = None if omega is None else as_frequencies(omega, result.lattice.basis.cutoff)
    momenta = None if k is None else as_momenta(k, result.model.lattice.dimension)
    if method not in METHODS:
        raise unknown("continuation", method, METHODS)
    if method == "rational" and noise is not None:
        raise InputError("noise is for method='causal' or 'maxent'; the rational continuation takes its data as exact.")
    points = max(_CHECK_POINTS, 0 if frequencies is None else len(frequencies))
    require_room("the spectrum", points, 1 if momenta is None else len(momenta), result.model.n_orbitals)
    with limited_threads(1):  # the matrices are small
        if method == "causal":
            green, least = _causal_green(result, momenta, impurity, noise)
        else:
            green, least = _continued_green(result, momenta, impurity, method, noise), result.temperature / 10
    eta = least if eta is None else eta

    axis, step = np.linspace(-1, 1, _CHECK_POINTS, retstep=True)
    axis, step = axis * result.lattice.basis.cutoff, step * result.lattice.basis.cutoff
    whole = _spectrum(green, axis, step)  # broadened by the step, so that no peak falls between two points
    if frequencies is None:
        frequencies = _occupied_range(axis, whole)
    values = _spectrum(green, frequencies, eta)
    weight = step * whole.sum(axis=0)
    for fault in _faults(weight, step * np.minimum(whole, 0).sum(axis=0), values, whole.max(axis=0)):
        name, other = "A(ω)" if k is None else "A(k, ω)", "rational" if method == "causal" else "causal"
        message = f"The {method} continuation of {name} {fault}. Compare it with method={other!r}."
        warnings.warn(message, ContinuationWarning, stacklevel=2)
    return Spectrum(frequencies, values, weight, method, result.model.lattice.spinors)


def _causal_green(result: Result, k: Array | None, impurity: bool, noise: float | None) -> tuple[Continued, float]:
    """z → G_aa(z) or G_aa(z, k), and the least broadening that it needs."""
    sigma = fitted(result, impurity, noise)
    if k is not None:
        return partial(green_at_k, result, sigma, k=k), least_broadening(result, sigma)
    summed = ZoneSum(result, sigma, impurity)
    return summed, max(result.temperature / 10, summed.spacing)


def _continued_green(result: Result, k: Array | None, impurity: bool, method: str, noise: float | None) -> Continued:
    """z → G_aa(z) as [z, a], or G_aa(z, k) as [z, k, a]."""
    basis, local = result.lattice.basis, result.impurity
    n = sample_indices(basis)

    def continuation(per_unit_sigma: float | Array, least: float) -> Continuation:
        """`per_unit_sigma` turns the solver's error of Σ(iω_0) into the relative error of the data."""
        error = np.maximum(local.noise * per_unit_sigma, least) if noise is None else positive("noise", noise)
        return Continuation(basis.fermion.frequency(n), basis.cutoff, error if method == "maxent" else None)

    if k is None:
        green = np.einsum("naa->na", local.green(n) if impurity else result.lattice.local_green(n))
        return continuation(np.abs(green).max(axis=1), _LEAST_NOISE_OF_G).scalars(green)  # δG / G = G δΣ
    constant = result.lattice.lifted(local.sigma_constant)
    dynamic = (result.lattice.lifted(local.sigma(n))[:, None] if impurity else sigma_at(result, k, n)) - constant
    size = np.abs(dynamic[0]).max()
    dynamic *= size > 1e-12 * basis.cutoff  # at U = 0 only rounding errors are left
    sigma = continuation(1 / max(size, local.noise, 1e-300), _LEAST_NOISE_OF_SIGMA).matrices(dynamic)

    def green_at(z: Array) -> Array:
        return np.einsum("zkaa->zka", dyson(result, z, k, constant + sigma(z)))

    return lambda z: np.concatenate([green_at(some) for some in np.array_split(z, len(z) // 150 + 1)])


def _spectrum(green: Continued, omega: Array, eta: float) -> Array:
    with limited_threads(1):
        return -green(omega + 1j * eta).imag / np.pi


def _occupied_range(axis: Array, values: Array) -> Array:
    """Frequencies that span ω = 0 and all but the last percent of the weight on each side, with a margin."""
    cumulative = np.cumsum(np.abs(values).reshape(len(axis), -1).sum(axis=1))
    low, high = axis[np.searchsorted(cumulative, cumulative[-1] * np.array([0.01, 0.99]))]
    low, high = min(low, 0), max(high, 0)
    step = 1.2 * (high - low) / _DEFAULT_POINTS
    return step * (np.arange(_DEFAULT_POINTS) + np.rint(low / step) - _DEFAULT_POINTS // 12)


def _faults(weight: Array, negative_weight: Array, values: Array, peak: Array) -> list[str]:
    faults = []
    if not np.abs(weight - 1).max() <= _SUM_RULE:
        faults.append(f"breaks the sum rule: a weight is {weight.flat[np.abs(weight - 1).argmax()]:.3f}, not 1")
    if negative_weight.min() < -_NEGATIVE_WEIGHT:
        faults.append(f"is negative, with a negative weight of {-negative_weight.min():.2g}")
    elif (values < -_NEGATIVE_DEPTH * peak).any():
        faults.append(f"is negative, down to {values.min():.2g}")
    return faults
