"""Pictures of a result. Each plot returns a matplotlib Figure, and draws into `ax` if one is given."""

from .files import NAMES, save
from .matsubara import fermi_surface, self_energy, susceptibility, vertex
from .real_axis import bands, spectrum
from .runs import alpha_s, convergence

__all__ = [
    "NAMES",
    "alpha_s",
    "bands",
    "convergence",
    "fermi_surface",
    "save",
    "self_energy",
    "spectrum",
    "susceptibility",
    "vertex",
]
