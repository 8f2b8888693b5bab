"""A grid in imaginary time on which sums of exponentials transform to any Matsubara frequency."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from triqs_edf.toolkit import Array

_ORDER = 16  # interpolates exp(−Eτ) to 1e-13 on every panel
_FIRST_PANEL = 8  # the largest βE that needs no halving
_FREQUENCIES_AT_ONCE = 4096


class TimeGrid:
    """Gauss-Legendre panels that halve towards τ = 0 and β; `tau[::-1]` is β − `tau`.

    `functions` are orthonormal rows that span every exp(−τE) to `accuracy`. They are far fewer than the times.
    """

    def __init__(self, beta: float, halvings: int, accuracy: float) -> None:
        half = np.append(0, beta / 2 ** np.arange(halvings + 1.0, 0, -1))
        edges = np.append(half, beta - half[-2::-1])
        self._centre, self._radius = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        x, weight = legendre.leggauss(_ORDER)
        self.tau = (self._centre[:, None] + self._radius[:, None] * x).ravel()
        order = np.arange(_ORDER)
        self._to_legendre = (1j**order * (2 * order + 1))[:, None] * legendre.legvander(x, _ORDER - 1).T * weight
        energies = np.append(0, np.geomspace(0.01, 1.1 * _FIRST_PANEL * 2**halvings, len(self.tau))) / beta
        _, sizes, rows = np.linalg.svd(np.exp(-np.minimum(np.outer(energies, self.tau), 200)), full_matrices=False)
        self.functions = rows[sizes > accuracy * sizes[0]]

    def transform(self, values: Array, frequencies: Array) -> Array:
        """∫ dτ exp(iωτ) f(τ), from f[τ, x, y] to [ω, x, y]."""
        pieces = np.array_split(frequencies, 1 + len(frequencies) // _FREQUENCIES_AT_ONCE)
        return np.concatenate([np.tensordot(self._kernel(piece), values, 1) for piece in pieces])

    def _kernel(self, frequencies: Array) -> Array:
        """Uses ∫ dx exp(iax) P_l(x) = 2 i^l j_l(a), which holds however fast the phase turns."""
        omega, order = frequencies[:, None, None], np.arange(_ORDER)
        centre, radius = self._centre[:, None], self._radius[:, None]
        bessel = spherical_jn(order, abs(omega) * radius) * np.where(omega < 0, -1, 1) ** order
        kernel = radius * np.exp(1j * omega * centre) * (bessel @ self._to_legendre)
        return kernel.reshape(len(frequencies), self.tau.size)


_shared_grid = lru_cache(maxsize=4)(TimeGrid)


def time_grid(beta: float, largest_energy: float, accuracy: float) -> TimeGrid:
    """The grid for all energies up to this one. The iterations of a loop share it."""
    return _shared_grid(beta, int(np.ceil(np.log2(max(beta * largest_energy / _FIRST_PANEL, 1)))), accuracy)
