"""Real frequencies that resolve every peak of A(k, ω), and the broadening of those that no grid could."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.linalg import Array

Sigma = Callable[[Array, Array], Array]  # Σ − μ as [ω, k or 1, a, b], from ω and k

PER_WIDTH = 1.5  # points in the half width of a peak
UNDAMPED, BROADENED = 0.01, 0.1  # in T: a band at the Fermi level that is sharper than the first gets the second
THERMAL, SHARPEST = 9, 0.02  # beyond so many T, no peak is sharper than this share of its further distance
PROBES = 150  # the most k at which the peaks are looked for


class Frequencies(NamedTuple):
    """The grid for the integrals over ω."""

    omega: Array
    broadening: Array  # added to −Im Σ at each
    drude_width: float  # the half width of the sharpest peak within 2T of the Fermi level, at most 2T
    undamped: bool  # whether that is the broadening's


def frequencies_for(h: Array, sigma: Callable[[Array], Array], slack: float, beta: float, cutoff: float) -> Frequencies:
    """For H[k, a, b] and `sigma`(ω) at some k, between which no band moves by more than `slack`."""
    count = int(np.ceil(np.arcsinh(beta * cutoff / 4) / 0.05))
    probes = 4 / beta * np.sinh(0.05 * np.arange(-count, count + 1))
    values, one = sigma(probes), np.eye(h.shape[-1])
    levels = np.linalg.eigvals(h + values) - probes[:, None, None]
    masses = np.maximum(np.linalg.norm(one - np.gradient(values, probes, axis=0), 2, axis=(2, 3)), 1)
    widths = (np.hypot(levels.imag, np.maximum(abs(levels.real) - slack, 0)).min(axis=2) / masses).min(axis=1)

    distance = beta * abs(probes)
    undamped = bool(widths[distance < 2].min() < UNDAMPED / beta)
    least = ((BROADENED if undamped else UNDAMPED) + SHARPEST * np.maximum(distance - THERMAL, 0)) / beta
    lacking, widths = np.maximum(least - widths, 0), np.maximum(widths, least)
    density = np.maximum(PER_WIDTH / widths, beta / np.hypot(0.7, 0.1 * distance))  # Σ and f have their own structure
    passed = np.append(0, np.cumsum(np.diff(probes) * (density[1:] + density[:-1]) / 2))
    omega = np.interp(np.linspace(0, passed[-1], int(passed[-1]) + 2), passed, probes)
    return Frequencies(omega, np.interp(omega, probes, lacking), min(widths[distance < 2].min(), 2 / beta), undamped)
