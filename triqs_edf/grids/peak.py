"""Look between the points of a mesh, where the peak of a ladder may lie."""

from __future__ import annotations

import numpy as np

from ..base.linalg import Array

CANDIDATES = 6  # the highest local maxima on the mesh, of different height, around which to look
ZOOMS = 3  # each narrows the search to a quarter


def through_peak(values: Array) -> tuple[Array, Array]:
    """A smooth periodic function on a mesh that is shifted to have its first point on the function's peak.

    Returns the new values [q1, q2, (q3)], from the Fourier series of `values`, and the peak in radians.
    """
    top = max((_climb(values, start) for start in _local_maxima(values)), key=lambda found: round(found[0], 12))[1]
    shifted = _interpolated(values, [x + np.arange(size) for x, size in zip(top, values.shape, strict=True)])
    return shifted, 2 * np.pi * (top % values.shape) / values.shape


def _local_maxima(values: Array) -> Array:
    """Indices [point, axis], highest first. Of those that are equal by symmetry, one."""
    is_maximum = np.ones(values.shape, bool)
    for axis in range(values.ndim):
        is_maximum &= values >= np.maximum(np.roll(values, 1, axis), np.roll(values, -1, axis))
    distinct = np.unique(-values[is_maximum].round(12), return_index=True)[1]
    return np.argwhere(is_maximum)[distinct[:CANDIDATES]]


def _climb(values: Array, start: Array) -> tuple[float, Array]:
    """The height and the fractional index of the highest point within about a step of `start`."""
    position, steps = start.astype(float), np.array([0, 1, -1, 2, -2, 3, -3, 4, -4]) / 4  # a tie stays put
    for _ in range(ZOOMS):
        nearby = _interpolated(values, [x + steps for x in position])
        position = position + steps[list(np.unravel_index(nearby.round(12).argmax(), nearby.shape))]
        steps = steps / 4
    return float(nearby.max()), position


def _interpolated(values: Array, positions: list[Array]) -> Array:
    """The Fourier series of `values` at these fractional indices along each axis."""
    for along in positions:
        waves = np.exp(2j * np.pi * np.outer(along, np.fft.fftfreq(len(values))))
        values = np.tensordot(values, np.fft.fft(waves, norm="forward").real, (0, 1))  # the new axis goes last
    return values
