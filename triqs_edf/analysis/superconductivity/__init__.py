"""The linearised gap equation and the pair susceptibility (doc/pairing.md)."""

from .modes import PairingOptions, pairing
from .susceptibility import PairSusceptibility, pair_susceptibility

__all__ = ["PairSusceptibility", "PairingOptions", "pair_susceptibility", "pairing"]
