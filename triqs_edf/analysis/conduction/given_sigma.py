"""A local Σ(ω) that the user brings, as from NRG or another continuation."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from ...base.linalg import Array, dagger
from ...errors import InputError
from ...results.result import Result
from ..real_axis.positive_fit import matrix_function
from .frequencies import Sigma

ACAUSAL = 0.01  # of the largest damping: a positive Im Σ below that is rounding, and is dropped


def given_sigma(result: Result, given: tuple[ArrayLike, ArrayLike]) -> Sigma:
    """From (ω, Σ[ω] or Σ[ω, a, b]). It is linear between those ω, and keeps its last values beyond them."""
    size = result.model.n_orbitals
    try:
        first, second = given
        omega, values = np.array(first, float), np.array(second, complex)
    except (TypeError, ValueError):
        raise InputError("sigma must be a pair of arrays: real frequencies, and Σ(ω) on them.") from None
    values = values[:, None, None] * np.eye(size) if values.ndim == 1 else values
    if omega.ndim != 1 or values.shape != (len(omega), size, size) or not np.isfinite(values).all():
        raise InputError(
            f"sigma needs finite values [ω] or [ω, {size}, {size}] for its frequencies; got {values.shape}."
        )
    if len(omega) < 2 or not (np.diff(omega) > 0).all() or min(-omega[0], omega[-1]) < 5 * result.temperature:
        raise InputError(
            "The frequencies of sigma must ascend, and reach at least 5T on both sides of the Fermi level."
        )
    damping, states = np.linalg.eigh((dagger(values) - values) / 2j)
    if damping.min() < -ACAUSAL * damping.max():
        where = omega[damping.min(axis=1).argmin()]
        raise InputError(f"sigma is not causal: Im Σ is +{-damping.min():.3g} at ω = {where:.4g}. Give Σ(ω + i0).")
    values = values + 1j * matrix_function(np.minimum(damping, 0), states) - result.mu * np.eye(size)
    lines = make_interp_spline(omega, values, k=1)

    def sigma(at: Array, k: Array) -> Array:
        return lines(np.clip(at, omega[0], omega[-1]))[:, None]

    return sigma
