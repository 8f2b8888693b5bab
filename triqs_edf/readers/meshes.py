"""The bands of an archive on their mesh: as they are listed, or unfolded from a wedge."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..base.linalg import Array, dagger
from ..formats.dmft.content import Content, StoredBands
from ..formats.spinors import time_reversal
from ..model.from_mesh import Placed, placed, three_sizes
from ..model.impurities import UNITARY, nearest_unitary
from ..model.unfolding import NotUnfolded, unfolded
from .impurities import atoms_of


def on_their_mesh(
    content: Content, finished: Callable[[StoredBands], StoredBands], shape: Sequence[int] | None, unfold: bool
) -> tuple[Placed, list[str]]:
    """The bands, and doubts about sums over them. They are `finished` last, as that can lower the symmetry."""
    stored = content.bands
    atoms = atoms_of(content, stored.projectors.shape[1])
    found = placed(finished(stored), atoms, shape)
    if unfold and found.may_be_a_wedge:
        try:
            whole = unfolded(stored, atoms, _time_reversals(content), None if shape is None else three_sizes(shape))
        except NotUnfolded as missing:
            if found.obstacle and (stored.is_weighted or stored.symmetries is not None or stored.k is not None):
                found = replace(found, notes=(*found.notes, f"it is not unfolded: {missing}"))
        else:
            whole = finished(whole)
            if not (spread := placed(whole, atoms, shape)).obstacle:
                bands = replace(spread.bands, symmetries=whole.symmetries, time_reversed=whole.time_reversed)
                note = f"unfolded from the {len(stored.h_k)} points that the archive lists"
                return replace(spread, bands=bands, notes=(*spread.notes, note)), []
            found = replace(found, notes=(*found.notes, f"it is not unfolded: then {spread.obstacle}"))
    return found, _doubts(content) if found.obstacle and found.may_be_a_wedge else []


def _time_reversals(content: Content) -> list[Array]:
    """The matrices by which it may act on the orbitals. Some programs give their harmonics a factor i^l."""
    size = content.bands.projectors.shape[1]
    if content.has_spinors:
        return [time_reversal(size)]
    matrix, signs = np.eye(size, dtype=complex), np.ones(size)
    for shell in content.shells:
        if shell.harmonics is not None:
            matrix[np.ix_(shell.orbitals, shell.orbitals)] = shell.harmonics @ shell.harmonics.T
            signs[list(shell.orbitals)] = (-1) ** (shell.angular_momentum or 0)
    if np.abs(matrix @ dagger(matrix) - np.eye(size)).max() > UNITARY:
        return []
    matrix = nearest_unitary(matrix)
    return [matrix, signs * matrix] if np.ptp(signs) else [matrix]


def _doubts(content: Content) -> list[str]:
    """About a plain sum over points that may be a wedge."""
    bands = content.bands
    if bands.symmetries is None or len(bands.symmetries) == 1:
        if bands.projectors.shape[1] == 1:
            return []
        cause = "have unequal weights" if bands.is_weighted else "are not known to fill a mesh"
        advice = "" if bands.is_weighted or bands.k is not None else " If they do fill one, name it with mesh=."
        return [
            f"The k-points {cause}, and the archive holds no symmetry operations to complete their sum. "
            f"Orbitals that should be equal may differ. Rerun DFT without symmetry (in VASP, ISYM = -1).{advice}"
        ]
    for first, second in product(content.shells, repeat=2):
        if first.kind != second.kind and np.abs(bands.symmetries[:, first.orbitals][..., second.orbitals]).max() > 0.1:
            return [
                "The symmetry operations exchange shells of different kinds, so the sum over the reduced mesh averages "
                "their local G. That is right only while they have the same Σ. Rerun DFT without symmetry."
            ]
    return []
