"""Pictures of a result. Each plot returns a matplotlib Figure, and draws into `ax` if one is given."""

from .electrons import energy_map, fermi_sheets, photoemission, real_self_energy
from .files import NAMES, save
from .magnetic import dynamic_susceptibility, nmr, structure_factor
from .matsubara import fermi_surface, self_energy, susceptibility, vertex
from .pairing import fermi_gap, gap
from .paths import self_energy_path, susceptibility_path
from .real_axis import bands, spectrum
from .runs import convergence
from .scans import alpha_s, curves, pairing_eigenvalue, phase_diagram
from .tables import numbers
from .transport import conductivity, resistivity

__all__ = [
    "NAMES",
    "alpha_s",
    "bands",
    "conductivity",
    "convergence",
    "curves",
    "dynamic_susceptibility",
    "energy_map",
    "fermi_gap",
    "fermi_sheets",
    "fermi_surface",
    "gap",
    "nmr",
    "numbers",
    "pairing_eigenvalue",
    "phase_diagram",
    "photoemission",
    "real_self_energy",
    "resistivity",
    "save",
    "self_energy",
    "self_energy_path",
    "spectrum",
    "structure_factor",
    "susceptibility",
    "susceptibility_path",
    "vertex",
]
