"""Pictures of a result. Each plot returns a matplotlib Figure, and draws into `ax` if one is given."""

from .files import NAMES, save
from .matsubara import fermi_surface, self_energy, susceptibility, vertex
from .pairing import fermi_gap, gap
from .paths import self_energy_path, susceptibility_path
from .real_axis import bands, spectrum
from .runs import convergence
from .scans import alpha_s, curves, pairing_eigenvalue, phase_diagram

__all__ = [
    "NAMES",
    "alpha_s",
    "bands",
    "convergence",
    "curves",
    "fermi_gap",
    "fermi_surface",
    "gap",
    "pairing_eigenvalue",
    "phase_diagram",
    "save",
    "self_energy",
    "self_energy_path",
    "spectrum",
    "susceptibility",
    "susceptibility_path",
    "vertex",
]
