"""The vertex correction on the real axis: the smoothest factor on the bubble's σ(Ω) that gives Λ(iν) its correction.

σ = exp(log σ_bubble + s) is positive in every direction. The data say little about s(Ω) at Ω ≪ 2πT, so fits that are
equally good are compared, and their spread is the error.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline

from ...base.linalg import Array
from ...results.transport import Correlator
from ..real_axis.nodes import areas, transform
from ..real_axis.positive_fit import PositiveFit, exponential, matrix_function, smooth_shapes
from .zone_sum import FAINT, whitening

OWN_ERROR, LEAST_ERROR = 0.05, 0.005  # of the correction, and of the whole Λ
PENALTIES = (1.0, 1.0), (0.1, 1.0), (10.0, 1.0)  # of the curvature of s, and of s. The first fit is the answer.
WORST_F_SUM, WORST_MISFIT, WORST_SPREAD = 0.15, 5.0, 0.2  # the misfit is in units of the error


@dataclass(frozen=True, eq=False)
class Correction:
    """`doubt` says why it should not be used, if there is a reason."""

    nodes: Array
    logarithm: Array  # s, as [node, direction, direction]
    frame: Array  # to those directions, in which the bubble's weight is the unit matrix
    floor: float  # that is added to σ before its logarithm is taken
    spread: float
    doubt: str

    def __call__(self, omega: Array, bubble: Array) -> Array:
        """The corrected σ[Ω, i, j], from the `bubble` at `omega`."""
        prior, back = _logarithm(self.frame.T @ bubble @ self.frame, self.floor), np.linalg.pinv(self.frame)
        s = CubicSpline(self.nodes, self.logarithm)(np.minimum(abs(omega), self.nodes[-1]))
        return bubble + back.T @ (exponential(prior + s) - exponential(prior)) @ back


def _logarithm(sigma: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(sigma)
    return matrix_function(np.log(np.maximum(values, 0) + floor), vectors)


def continued(nodes: Array, bubble: Array, correlator: Correlator) -> Correction:
    """From the `bubble`'s σ[node, i, j] on symmetric `nodes`. The weight is that of the f-sum rule."""
    z = correlator.basis.boson.frequency(correlator.m)
    kernel = (areas(nodes) - z[:, None] * transform(nodes, z)) / np.pi
    frame = whitening(np.tensordot(kernel[0].real, bubble, 1))
    sigma, added = frame.T @ bubble @ frame, frame.T @ correlator.parts.sum(axis=0) @ frame
    by_rule = np.concatenate([[frame.T @ correlator.lacking @ frame], added[1:]])
    prior = _logarithm(sigma, floor := 1e-9 * sigma.max())
    own = np.tensordot(kernel.real, exponential(prior), 1)
    error = OWN_ERROR * _size(added) + LEAST_ERROR * _size(own)
    error[0] = LEAST_ERROR / 2

    shifts, misfits = [], []
    for data, penalties in product((by_rule, added), PENALTIES):
        fit = PositiveFit(kernel, error, prior, smooth_shapes(nodes, *penalties))
        shifts.append(np.tensordot(fit.shapes, fit.solve((own + data)[None])[0], 1))
        misfits.append(
            (_size(np.tensordot(kernel.real, exponential(prior + shifts[-1]), 1) - own - data) / error).max()
        )
    middle = len(nodes) // 2
    dc = exponential(prior[middle] + np.array(shifts)[:, middle])
    on_dc = whitening(dc[0] + FAINT * sigma.max() * np.eye(len(dc[0])))
    spread, f_sum = float(_size(on_dc.T @ (dc - dc[0]) @ on_dc).max()), float(_size(added - by_rule)[0])

    doubt = ""
    if f_sum > WORST_F_SUM:
        doubt = f"they miss the f-sum rule by {f_sum:.0%}"
    elif misfits[0] > WORST_MISFIT:
        doubt = "no positive σ(Ω) fits them"
    elif spread > WORST_SPREAD:
        doubt = f"equally good fits differ by {spread:.0%} in the dc conductivity"
    return Correction(nodes, shifts[0], frame, floor, spread, doubt)


def _size(tensors: Array) -> Array:
    return np.linalg.norm(tensors, 2, axis=(1, 2))
