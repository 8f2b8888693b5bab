"""A frequency basis for the functions that a field of the frequency ν leaves behind, such as G(iω) v G(iω + iν).

By partial fractions each is f(iω) + h(iω + iν) with ordinary f and h, and in time f(τ) + e^{iντ} h(τ). A product with
an ordinary function keeps that form, in frequency and in time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ...base.basis import Basis
from ...base.linalg import Array

ACCURACY = 1e-4


class Nodes(NamedTuple):
    """The frequencies of one statistic, with the matrices that act on values there."""

    indices: Array
    to_time: Array
    to_mirrored_time: Array  # to β − τ
    from_time: Array
    total: Array  # T Σ over all frequencies, of a function that falls faster than 1/ω


class ShiftedBasis:
    """Such functions for ν = 2π`m`T, with the spectra of `basis`: `tau`, `fermion` and `boson` are their nodes."""

    def __init__(self, basis: Basis, m: int, accuracy: float = ACCURACY) -> None:
        self._beta, self._m, reach = basis.beta, m, max(basis.beta * basis.cutoff, 4.0)
        side = np.sinh(np.linspace(0, np.arcsinh(reach), 41)[1:])
        self._poles = np.concatenate([-side, side])  # at β = 1
        early = np.union1d(np.geomspace(0.02 / reach, 0.5, 150), np.linspace(0, 0.5, 50 + 6 * m))[:-1]
        tau = np.concatenate([early, 1 - early[::-1]])
        left, sizes, right = np.linalg.svd(self._in_time(tau), full_matrices=False)
        kept = sizes > accuracy * sizes[0]
        self._functions = right[kept].conj().T / sizes[kept]
        self._tau = tau[_pivots(left[:, kept])]
        self.tau, self.phases = self._beta * self._tau, np.exp(2j * np.pi * m * self._tau)
        far = np.unique(np.geomspace(1, 2 * reach + 50, 300).astype(int)) - 1
        candidates = np.union1d(np.concatenate([far, -1 - far]), np.concatenate([far, -1 - far]) - m)
        self.fermion, self.boson = (self._nodes(candidates, odd) for odd in (1, 0))

    def _in_time(self, tau: Array) -> Array:
        plain = np.exp(-np.outer(tau, self._poles) - np.logaddexp(0, -self._poles))
        return np.hstack([plain, plain * np.exp(2j * np.pi * self._m * tau)[:, None]])

    def _nodes(self, candidates: Array, odd: int) -> Nodes:
        heights = 1 if odd else np.tanh(self._poles / 2)
        both = [heights / (self._poles - 1j * np.pi * (2 * (candidates[:, None] + m) + odd)) for m in (0, self._m)]
        values = np.hstack(both) @ self._functions
        weights = 1 + np.minimum(abs(candidates), abs(candidates + self._m))[:, None]
        chosen = _pivots(weights * values)
        values, fit = self._beta * values[chosen], np.linalg.inv(self._beta * values[chosen])
        now, mirrored, ends = (self._in_time(tau) @ self._functions for tau in (self._tau, 1 - self._tau, np.arange(2)))
        total = (ends[0] + (-1) ** odd * ends[1]) / 2 @ fit
        return Nodes(candidates[chosen], now @ fit, mirrored @ fit, values @ np.linalg.inv(now), total)


def _pivots(samples: Array) -> Array:
    """The rows that best determine the columns."""
    return np.sort(qr(samples.T, mode="r", pivoting=True)[1][: samples.shape[1]])
