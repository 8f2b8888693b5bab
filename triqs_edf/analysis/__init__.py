"""Observables and real-frequency spectra of a result. No function here communicates between MPI ranks."""

from .momentum import green_at, sigma_at
from .observables import Energy, double_occupancy, energy, occupations, quasiparticle_weights
from .paths import KPath, k_path
from .spectra import Spectrum, spectral_function

__all__ = [
    "Energy",
    "KPath",
    "Spectrum",
    "double_occupancy",
    "energy",
    "green_at",
    "k_path",
    "occupations",
    "quasiparticle_weights",
    "sigma_at",
    "spectral_function",
]
