"""From the shells of an archive to the orbitals and the impurities of a model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ..base.linalg import Array, dagger
from ..errors import InputError
from ..formats.dmft.content import Content, Shell, StoredBands
from ..formats.dmft.stored_solution import SPIN_SPLITTING, same_for_both_spins
from ..model.impurities import UNITARY
from ..model.interactions import Interaction

_NO_SIGMA = 0.05  # eV at the lowest frequency: what Monte Carlo may leave on a shell with no interaction


def impurity_shells(content: Content, interactions: Sequence[Interaction | None]) -> list[Shell]:
    """The shells that interact, cut down to the orbitals that their solver had."""
    kept = []
    for shell in (shell for shell in content.shells if interactions[shell.kind] is not None):
        size = shell.size
        inside = None if shell.double_counting is None else shell.double_counting[:size, :size] + 0j
        kept.append(replace(shell, double_counting=inside))
        if size < len(shell.orbitals):  # `on_impurities` takes these to the solver's frame
            kept[-1] = replace(kept[-1], orbitals=shell.orbitals[:size], frame=np.eye(size))
    return kept


def on_impurities(content: Content, interactions: Sequence[Interaction | None], bands: StoredBands) -> StoredBands:
    """The `bands` that go with `impurity_shells`.

    The other orbitals stay in the bands. Their double counting and a static Σ, if they have them, become part of H(k).
    """
    turn, level = np.eye(bands.projectors.shape[1], dtype=complex), np.zeros(bands.projectors.shape[1:2] * 2, complex)
    for shell in content.shells:
        own, size = np.ix_(shell.orbitals, shell.orbitals), shell.size
        potential = np.zeros(shell.frame.shape, complex) + (
            0 if shell.double_counting is None else shell.double_counting
        )
        if shell.is_static:
            potential[:size, :size] -= mean_field(shell)
        elif interactions[shell.kind] is None:
            _require_no_sigma(shell)
        else:
            potential[:size, :size] = 0
            if size < len(shell.orbitals):  # an impurity is a set of orbitals, so these go to the solver's frame
                turn[own] = dagger(shell.frame)
        level[own] = shell.frame @ potential @ dagger(shell.frame)
    h_k = bands.h_k - dagger(bands.projectors) @ level @ bands.projectors
    symmetries = None if bands.symmetries is None else turn @ bands.symmetries @ dagger(turn)
    return replace(bands, h_k=h_k, projectors=turn @ bands.projectors, symmetries=symmetries)


def prepared(content: Content) -> Content:
    """With the projectors on all orbitals of the model, and with the shells marked whose Σ is only a mean field."""
    shells = content.shells
    if any(_varies(shell) for shell in shells):
        shifts = [any(g.data.any() for g in (shell.sigma or {}).values()) and not _varies(shell) for shell in shells]
        shells = tuple(replace(s, is_static=s.is_static or flag) for s, flag in zip(shells, shifts, strict=True))
    bands = _with_rounding(content)
    return replace(content, bands=bands if content.has_spinors else _with_all_orbitals(bands), shells=shells)


def _varies(shell: Shell) -> bool:
    return any(np.abs(g.data - g.data[0]).max() > 1e-10 for g in (shell.sigma or {}).values())


def mean_field(shell: Shell) -> Array:
    """The Σ of a static shell."""
    spins = {spin: g.data.mean(axis=0) for spin, g in (shell.sigma or {}).items()}
    mean = same_for_both_spins(spins, f"The static Σ of the shell with {shell.name}", SPIN_SPLITTING)
    return (mean + dagger(mean)) / 2


def _with_rounding(content: Content) -> StoredBands:
    """Wien2k's frames and symmetries are unitary only to 10⁻⁷, and dft_tools takes them as they are.

    The model takes their unitary factors. The other factors go into the projectors, so that both have one local G.
    """
    bands = content.bands
    stretch = np.eye(bands.projectors.shape[1], dtype=complex)
    for shell in content.shells:
        stretch[np.ix_(shell.orbitals, shell.orbitals)] = shell.frame @ dagger(shell.frame)
    if bands.symmetries is not None:
        stretch = stretch @ np.mean(bands.symmetries @ dagger(bands.symmetries), axis=0)
    root = (stretch + np.eye(len(stretch))) / 2  # to first order
    return (
        replace(bands, projectors=root @ bands.projectors) if 1e-12 < np.abs(stretch - root).max() < UNITARY else bands
    )


def _require_no_sigma(shell: Shell) -> None:
    for spin in (shell.sigma or {}).values():
        if np.abs(spin.data[np.abs(spin.mesh.points).argmin()]).max() > _NO_SIGMA:
            raise InputError(f"The shell with {shell.name} has a self-energy, so it needs an interaction too.")


def _with_all_orbitals(bands: StoredBands) -> StoredBands:
    """Where H(k) is in a basis of Wannier functions, those that are in no shell become orbitals too."""
    first, (rows, size) = bands.projectors[0], bands.projectors.shape[1:]
    constant = np.allclose(bands.projectors, first, atol=1e-10) and np.all(bands.n_bands == size)
    if rows >= size or not constant or bands.symmetries is not None:
        return bands
    unused = np.eye(size)[~first.any(axis=0)]
    rest: Array = unused if len(unused) == size - rows else dagger(null_space(first))
    return replace(
        bands, projectors=np.broadcast_to(np.vstack([first, rest]), (len(bands.h_k), rows + len(rest), size))
    )


def atoms_of(content: Content, n_orbitals: int) -> list[Sequence[int]]:
    """The orbitals that share a position: those of a shell, and each other one alone."""
    in_shells = {orbital for shell in content.shells for orbital in shell.orbitals}
    return [*(shell.orbitals for shell in content.shells), *([a] for a in range(n_orbitals) if a not in in_shells)]
