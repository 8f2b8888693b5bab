"""Turn data from elsewhere, noisy and in blocks, into paramagnetic causal functions."""

from .fit import Fit, Moments, fit_causal
from .poles import Poles
from .samples import Samples, samples_of

__all__ = ["Fit", "Moments", "Poles", "Samples", "fit_causal", "samples_of"]
