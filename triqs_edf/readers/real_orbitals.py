"""Impurities on real orbitals, for archives whose own are complex.

Kanamori's and Slater's forms hold for real orbitals. On i times a real one, the pair hopping has the other sign.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ..base.linalg import Array, dagger
from ..formats.dmft.content import Content, Shell
from ..model.impurities import UNITARY, nearest_unitary, turned
from ..model.interactions import Interaction, from_tensor

_MIXED = 0.01  # the share of Σ between real and imaginary orbitals, above which the sign of J′ changes it


def real_combinations(content: Content) -> list[Array | None]:
    """For each kind, the real orbitals as columns over those of its solver; None where those stay."""
    return list(map(_real_columns, content.kinds))


def _real_columns(shell: Shell) -> Array | None:
    """Each orbital without its phase, if that makes it real. Otherwise the real harmonics, from m = −l to l."""
    if shell.harmonics is None or shell.size == 1:
        return None
    if shell.spinors is not None:
        return nearest_unitary(dagger(shell.frame) @ shell.harmonics)
    rows = (dagger(shell.frame) @ shell.harmonics)[: shell.size]
    reversal, one = rows @ rows.T, np.eye(shell.size)
    if np.abs(reversal @ dagger(reversal) - one).max() > 10 * UNITARY:  # they are not closed under time reversal
        return None
    if np.abs(reversal * (1 - one)).max() > 10 * UNITARY:
        return nearest_unitary(rows[:, np.sort(qr(np.round(rows, 6), pivoting=True)[2][: shell.size])])
    largest = rows[np.arange(shell.size), np.abs(rows).round(4).argmax(axis=1)]
    phases = largest / np.abs(largest)
    phases = np.where(np.abs(phases - phases.round()) < UNITARY, phases.round(), phases)
    return None if np.all(phases == 1) else np.diag(phases)


def on_real_orbitals(content: Content, columns: Sequence[Array | None]) -> Content:
    """With each shell's frame and functions on the `columns` of its kind."""
    shells = [shell if (own := columns[shell.kind]) is None else shell.turned(own) for shell in content.shells]
    return replace(content, shells=tuple(shells))


def real_interactions(
    content: Content, interactions: Sequence[Interaction | None], columns: Sequence[Array | None], are_stored: bool
) -> tuple[list[Interaction | None], list[str], list[str]]:
    """The interactions on the real orbitals, notes and doubts.

    A stored one is on the solver's orbitals, and a given one on the real ones, unless its form shows the opposite.
    """
    found, notes, doubts = list(interactions), [], []
    for shell, interaction, own in zip(content.kinds, interactions, columns, strict=True):
        if interaction is None or own is None:
            continue
        if shell.spinors is not None:  # only the phases of the orbitals of one spin matter
            own = shell.spinors[: shell.n_orbitals, ::2].round(4)
            if not np.allclose(np.abs(own), np.eye(len(own))) or not own.imag.any():
                continue
        as_real, as_complex = interaction.tensor, turned(interaction.tensor, dagger(own), "++--")
        notes.append(f"the {shell.name} are stored with complex coefficients; the impurity is on real ones")
        only_real = _is_coulomb(as_real) and not _is_coulomb(as_complex)
        if are_stored and only_real and np.count_nonzero(own) == len(own):
            notes.append("the stored interaction took them for real, so its pair hopping has got the right sign")
            if _mixes(shell, own.diagonal() ** 2):
                doubts.append(
                    "Σ was solved with a pair hopping of the wrong sign between real and imaginary orbitals, which it "
                    "mixes. The model has the right sign. For a consistent Σ, rerun DMFT with U turned by dft_input/T."
                )
        elif are_stored or (_is_coulomb(as_complex) and not _is_coulomb(as_real)):
            found[shell.kind] = from_tensor(as_complex.round(14))
    return found, notes, doubts


def _is_coulomb(tensor: Array) -> bool:
    """Whether U_abcd = U_cbad, as for any interaction between the densities of real orbitals. Then J′ = J."""
    return bool(np.abs(tensor - tensor.swapaxes(0, 2)).max() <= 1e-5 * np.abs(tensor).max())


def _mixes(shell: Shell, squares: Array) -> bool:
    unlike = np.abs(squares[:, None] - squares) > 0.1
    return any(np.abs(g.data * unlike).max() > _MIXED * np.abs(g.data).max() for g in (shell.sigma or {}).values())
