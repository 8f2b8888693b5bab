"""The local terms of H that act on the spin, as matrices over the spinors 2a + σ of a cell."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ..base.linalg import Array
from ..base.options import real
from ..errors import InputError
from .slater import ORDERS, angular_momentum
from .spin import PAULI


def zeeman(field: ArrayLike) -> Array:
    """−h·σ on one orbital, for a `field` along z or with three components."""
    with suppress(TypeError, ValueError):
        if np.shape(field) in ((), (3,)):
            given = [0, 0, field] if np.ndim(field) == 0 else list(field)  # type: ignore[arg-type]
            return -np.tensordot([real("The field", component) for component in given], PAULI, 1)
    raise InputError(f"The field must be a real number, along z, or a list of three; got {field!r}.")


def spin_orbit(strength: float, orbitals: str | Sequence[str | None], size: int) -> Array:
    """λ L·S in a cell of `size` orbitals. `Lattice.with_spin_orbit` says how they are named."""
    strength, term = real("The spin-orbit coupling", strength), np.zeros((size, 2, size, 2), complex)
    for places, names in _atoms(orbitals, size):
        term[np.ix_(places, (0, 1), places, (0, 1))] = np.einsum("kab,kst->asbt", angular_momentum(names), PAULI / 2)
    if not term.any():
        raise InputError(f"L has no element between the orbitals {orbitals!r}, so they have no spin-orbit coupling.")
    return strength * term.reshape(2 * size, 2 * size)


def _atoms(orbitals: str | Sequence[str | None], size: int) -> list[tuple[list[int], str | list[str]]]:
    """The places and the names of each atom's orbitals."""
    names = ORDERS.get(orbitals.strip().lower(), ()) if isinstance(orbitals, str) else orbitals
    if not isinstance(names, list | tuple) or len(names) != size:
        raise InputError(
            f'orbitals must name each of the {size} orbitals of the cell, as in ["xz", "yz", "xy"], with None for '
            f"one without spin-orbit coupling; got {orbitals!r}."
        )
    if isinstance(orbitals, str):
        return [(list(range(size)), orbitals)]
    atoms: list[dict[str, int]] = []
    for place, name in enumerate(names):
        if name:
            atoms += [{}] if not atoms or str(name) in atoms[-1] else []
            atoms[-1][str(name)] = place
    return [(list(atom.values()), list(atom)) for atom in atoms]
