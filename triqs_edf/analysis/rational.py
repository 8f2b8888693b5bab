"""Continuation of noise-free Matsubara data by rational functions."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.interpolate import AAA

from ..base.linalg import Array

# Tighter than the frequency basis: its error is itself analytic, and a looser fit misses a pseudogap.
# Looser than the rounding of a run, some 5e-14: a fit to the last digits changes with the processor.
_TOLERANCES = np.geomspace(1e-10, 1e-12, 5)
_ALWAYS_KEPT = 8  # the lowest frequencies hold nearly all the information
_MAX_TERMS = 24
_STRAY_WEIGHT = 1e-3
_FALLBACK_FITS = 3  # where every fit has such a pole, the data itself probably has one


def rational(iw: Array, values: Array) -> Callable[[Array], Array]:
    """z → f(z)[z, function], from `values`[n, function] at the positive frequencies `iw`.

    One rational fit has ripples, and may have a stray pole in the upper half plane. Both move when the
    tolerance or the sample changes, so this takes the median of several fits, among those free of such
    poles. Nothing forces the result to be causal: a negative spectrum stays negative.
    """
    with warnings.catch_warnings():
        # A fit that stops at _MAX_TERMS is still the best of its size; the checks on the spectrum judge it.
        warnings.filterwarnings("ignore", "AAA failed to converge")
        groups = [_best_fits(iw, column) for column in values.T]
    return lambda z: np.stack([_median(np.array([fit(z) for fit in fits])) for fits in groups], axis=1)


def _best_fits(iw: Array, values: Array) -> list[AAA]:
    position = np.arange(len(iw))
    fits = []
    for member, tolerance in enumerate(_TOLERANCES):
        kept = (position < _ALWAYS_KEPT) | (position % len(_TOLERANCES) != member)
        fits.append(AAA(iw[kept], values[kept], rtol=tolerance, max_terms=_MAX_TERMS, clean_up=False))
    with np.errstate(divide="ignore", invalid="ignore"):  # a pole on a sample point; NaN then sorts last
        stray = np.array([np.abs(fit.residues()[fit.poles().imag > 0]).sum() for fit in fits])
    sound = np.count_nonzero(stray < _STRAY_WEIGHT * np.abs(iw[-1] * values[-1]))
    return [fits[index] for index in np.argsort(stray)[: sound or _FALLBACK_FITS]]


def _median(values: Array) -> Array:
    return np.median(values.real, axis=0) + 1j * np.median(values.imag, axis=0)
