"""Local SU(2) symmetric interactions: H = ½ Σ U_abcd c†_aσ c†_bσ′ c_dσ′ c_cσ, as in TRIQS's U matrices."""

from .model.interactions import Interaction, from_tensor, from_triqs, hubbard, kanamori
from .model.slater import slater

__all__ = ["Interaction", "from_tensor", "from_triqs", "hubbard", "kanamori", "slater"]
