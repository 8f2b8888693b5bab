"""From one cell in lattice coordinates, with e = ħ = k_B = 1, to Cartesian axes and the units of an experiment."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import constants

from ...base.linalg import Array
from ...errors import InputError
from ...model.hoppings import Hoppings

QUANTITIES = "conductivity", "resistivity", "seebeck", "thermal_conductivity"


class Units(NamedTuple):
    """A tensor T becomes `frame`ᵀ T `frame`, which is a conductivity in the unit that `names` gives."""

    frame: Array
    seebeck: float
    thermal: float  # the factor on T (L2 − L1 L0⁻¹ L1), if the L_n are such conductivities
    names: dict[str, str]


def units_for(lattice: Hoppings, system: str, spacing: float | None) -> Units:
    """`system` is "si", "natural" or "auto". With the `spacing` of its layers, a plane lattice gets bulk values."""
    if spacing is not None and lattice.dimension != 2:
        raise InputError("spacing is the distance between the layers of a plane lattice, and this one has three axes.")
    if system == "si" and not lattice.is_physical:
        raise InputError(
            "Transport in SI units needs energies in eV and the volume of the cell. Give the lattice vectors in Å as "
            "units= of the lattice, or keep Wannier90's .win or .wout beside its _hr.dat."
        )
    bulk = lattice.dimension == 3 or spacing is not None
    frame = lattice.units / np.sqrt(abs(np.linalg.det(lattice.units)) * (spacing or 1))
    if system == "natural" or not lattice.is_physical:
        length, energy = " a" * bulk, lattice.energy_unit
        names = f"e²/ħ{length}", f"ħ{length}/e²", "k_B/e", f"k_B {energy}/ħ{length}"
        return Units(frame, 1.0, 1.0, dict(zip(QUANTITIES, names, strict=True)))
    siemens, volts = constants.e**2 / constants.hbar, constants.k / constants.e  # the second per kelvin
    names = ("1/Ω cm", "µΩ cm", "µV/K", "W/m K") if bulk else ("1/Ω", "Ω", "µV/K", "W/K")
    frame = frame * np.sqrt(siemens * (1e8 if bulk else 1))
    return Units(frame, 1e6 * volts, volts * (100 if bulk else 1), dict(zip(QUANTITIES, names, strict=True)))
