"""Observables, spectra, pairing and transport of a result. Any rank may call them alone."""

from ..responses.pairing import pair_susceptibility, pairing
from ..results.pairing import PairingMode, PairSusceptibility
from ..results.transport import Transport
from .conduction.coefficients import transport
from .momentum import green_at, sigma_at
from .observables import Energy, double_occupancy, energy, magnetisation, occupations, quasiparticle_weights
from .paths import KPath, k_path
from .real_axis.fermi_surface import FermiSheet, fermi_sheets
from .real_axis.magnetic import DynamicResponse, Nmr, dynamic_susceptibility, nmr, structure_factor
from .real_axis.photoemission import EnergyMap, energy_map, photoemission
from .real_axis.self_energy import SelfEnergy, load_self_energy, self_energy
from .spectra import Spectrum, spectral_function

__all__ = [
    "DynamicResponse",
    "Energy",
    "EnergyMap",
    "FermiSheet",
    "KPath",
    "Nmr",
    "PairSusceptibility",
    "PairingMode",
    "SelfEnergy",
    "Spectrum",
    "Transport",
    "double_occupancy",
    "dynamic_susceptibility",
    "energy",
    "energy_map",
    "fermi_sheets",
    "green_at",
    "k_path",
    "load_self_energy",
    "magnetisation",
    "nmr",
    "occupations",
    "pair_susceptibility",
    "pairing",
    "photoemission",
    "quasiparticle_weights",
    "self_energy",
    "sigma_at",
    "spectral_function",
    "structure_factor",
    "transport",
]
