"""What a Monte Carlo solver needs to turn TRIQS's measurements into smooth functions."""

from ..formats.labels import SPINS
from ..measured import Moments, samples_of
from ..measured.moments import measured_moments
from ..measured.susceptibility import fit_susceptibility, from_time
from ..triqs_interface.frame import Frame, is_real
from ..triqs_interface.observables import expectation, number_operator, sigma_moments
from ..triqs_interface.solver_base import TriqsRun

__all__ = [
    "SPINS",
    "Frame",
    "Moments",
    "TriqsRun",
    "expectation",
    "fit_susceptibility",
    "from_time",
    "is_real",
    "measured_moments",
    "number_operator",
    "samples_of",
    "sigma_moments",
]
