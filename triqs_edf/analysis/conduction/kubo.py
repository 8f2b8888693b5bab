"""Kubo's bubble for one cell, both spins and e = ħ = k_B = 1, from A(k, ω) on a grid of real frequencies.

σ_ij(Ω) = 2π ∫ dω [f(ω) − f(ω + Ω)] / Ω · Γ_ij(ω, ω + Ω),    Γ_ij(ω, ω′) = ⟨Tr v_i A(k, ω) v_j A(k, ω′)⟩_k
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.special import expit

from ...base.linalg import Array, dagger, inv

REACH = 40  # in T, beyond which the Fermi function has no slope
_GAUSS = np.polynomial.legendre.leggauss(3)


def add_to_kernel(kernel: Array, shifted: Array, v: Array, weights: Array) -> None:
    """Add some k to Γ[i, j, ω, ω′] for i ≤ j. `shifted` is ω + μ − H − Σ as [ω, k, a, b], and v is [k, i, a, b]."""
    green = inv(shifted)
    spectral = np.ascontiguousarray(((green - dagger(green)) * (0.5j / np.pi)).transpose(1, 2, 0, 3))
    count, size, rows = spectral.shape[:3]
    turned = [(x @ spectral.reshape(count, size, -1)).reshape(spectral.shape) for x in v.swapaxes(0, 1)]
    left = [np.multiply(x.transpose(2, 0, 1, 3), weights[:, None, None], order="C").reshape(rows, -1) for x in turned]
    right = [np.conj(x.transpose(2, 0, 3, 1), order="C").reshape(rows, -1) for x in turned]
    for i, j in combinations_with_replacement(range(len(left)), 2):
        kernel[i, j] += left[i].view(float) @ right[j].view(float).T


class Kubo:
    """The integrals over ω of a `kernel` from `add_to_kernel`, which is a cubic spline between the points `omega`."""

    def __init__(self, omega: Array, kernel: Array, beta: float, degeneracy: int) -> None:
        self._omega, self._beta, self._factor, size = omega, beta, np.pi * degeneracy, len(kernel)
        self._upper, self._size = np.triu_indices(size), size
        values = np.moveaxis(kernel[self._upper], 0, -1)
        first = make_interp_spline(omega, (values + values.swapaxes(0, 1)) / 2)
        self._spline = NdBSpline((first.t, first.t), make_interp_spline(omega, first.c.swapaxes(0, 1)).c, 3)

    def _integrands(self, step: float) -> tuple[Array, Array]:
        """The points ω, and what each adds to σ at Ω = `step`, as [ω, i, j]."""
        omega, margin = self._omega, REACH / self._beta
        low, high = max(omega[0], -step - margin), min(omega[-1] - step, margin)
        edges = np.unique(np.clip(np.concatenate([omega, omega - step]), low, max(low, high)))
        half = np.diff(edges)[:, None] / 2
        points, weights = (edges[:-1, None] + half * (1 + _GAUSS[0])).ravel(), (half * _GAUSS[1]).ravel()
        x = max(self._beta * step, 1e-12)
        window = expit(-self._beta * points) * expit(self._beta * points + x) * -np.expm1(-x) / x * self._beta
        found = np.empty((len(points), self._size, self._size))
        i, j = self._upper
        found[:, i, j] = found[:, j, i] = self._spline(np.column_stack([points, points + step]))
        return points, found * (self._factor * weights * window)[:, None, None]

    def conductivity(self, frequencies: Array) -> Array:
        """Re σ as [Ω, i, j]."""
        return np.array([self._integrands(abs(step))[1].sum(axis=0) for step in frequencies])

    def moments(self) -> Array:
        """L_n, which is σ(0) with (ω/T)ⁿ under the integral, as [n, i, j] for n = 0, 1, 2."""
        points, terms = self._integrands(0.0)
        return np.tensordot((self._beta * points) ** np.arange(3)[:, None], terms, 1)


def thermoelectric(moments: Array, beta: float) -> tuple[Array, Array]:
    """Seebeck's −L0⁻¹ L1, and the thermal conductivity T (L2 − L1 L0⁻¹ L1)."""
    ratio = np.linalg.pinv(moments[0], rcond=1e-12, hermitian=True) @ moments[1]
    return 0.0 - ratio, (moments[2] - moments[1] @ ratio) / beta
