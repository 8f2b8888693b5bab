"""An archive with spin-orbit coupling, on the indices 2a + σ of real orbitals."""

from dataclasses import replace

import numpy as np

from ..base.linalg import Array, dagger
from ..errors import InputError
from ..formats.dmft.content import Content
from ..formats.spinors import time_reversal
from ..model.impurities import direct_sum, nearest_unitary

MAGNETIC = 0.02  # eV: the exchange field on a shell from which DFT's state counts as ordered


def on_spinors(content: Content, name: str) -> Content:
    """With its global frame on those indices. `real_combinations` then takes each local frame there."""
    if not content.has_spinors:
        return content
    if any(shell.size < len(shell.orbitals) for shell in content.shells):
        raise InputError(
            f"The solver of {name} had only a part of a shell with spin-orbit coupling, which is no set of orbitals "
            "with both spins. Read the bands alone with sigma=[]."
        )
    each = [nearest_unitary(shell.spinors) for shell in content.shells if shell.spinors is not None]
    bands, turn = content.bands, dagger(direct_sum(each))
    symmetries = bands.symmetries
    if symmetries is not None and bands.time_reversed is not None:
        symmetries = turn @ symmetries @ np.where(bands.time_reversed[:, None, None], turn.T, dagger(turn))
    bands = replace(bands, projectors=turn @ bands.projectors, symmetries=symmetries)
    shells = [
        replace(shell, frame=dagger(own) @ shell.frame, harmonics=dagger(own) @ shell.harmonics)
        for shell, own in zip(content.shells, each, strict=True)
        if shell.harmonics is not None
    ]
    return replace(content, bands=bands, shells=tuple(shells))


def require_unpolarised(levels: Array, name: str) -> None:
    """Equivalent shells are matched with the help of time reversal, so their local `levels` must have it."""
    flip = time_reversal(len(levels))
    if (field := np.abs(flip @ levels.T @ dagger(flip) - levels).max() / 2) > MAGNETIC:
        raise InputError(
            f"{name} is magnetic: an exchange field of {field:.2g} eV splits its Kramers pairs. The method is for "
            "paramagnetic states: rerun DFT without a moment."
        )
