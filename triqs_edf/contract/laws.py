"""The exact laws that are cheap to check: signs, bounds, sum rules and conservation.

An approximate vertex can break them in a run that has converged. Each check gives the warnings for one quantity, and
is called when the user asks for that quantity, so that the sound ones of the same run stay free of warnings.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from ..base.linalg import Array, dagger, trace
from ..errors import LawWarning
from ..grids.mesh import Mesh
from ..model.impurities import turned
from ..model.interactions import Interaction
from ..model.multiplets import MOST_ORBITALS, Multiplets
from .impurity import ImpuritySolution

ROUNDING = 1e-4  # of a number of electrons or pairs
NEGATIVE = 0.05  # of the largest eigenvalue of a static χ
MOMENT = 0.9, 1.25  # of the bounds on the local χ_s, which are those of the impurity and not quite the lattice's
OF_STATIC, OF_ANY_Q = 0.15, 0.4  # χ(q = 0, ν ≠ 0), over the static χ and over the largest χ(q, ν)

_BETTER = "Use preset='accurate' for it, which is solver='ed' with vertex='projected'"
_HELD = f"{_BETTER} and hold_density=True."


def announce(found: Iterable[str], stacklevel: int = 2) -> None:
    """Warn of each broken law. `stacklevel` counts from the caller, as for `warnings.warn`."""
    for message in found:
        warnings.warn(LawWarning(message), stacklevel=stacklevel + 1)


def of_double_occupancy(pairs: Array, electrons: Array) -> Iterator[str]:
    """max(0, n − 1) ≤ ⟨n↑ n↓⟩ ≤ n/2 in each orbital."""
    low, high = np.maximum(electrons - 1, 0), electrons / 2
    if (excess := np.maximum(low - pairs, pairs - high)).max() > ROUNDING:
        a, low = int(excess.argmax()), low.round(4)
        yield (
            f"Do not trust the double occupancy or the energy: orbital {a} has ⟨n↑ n↓⟩ = {pairs[a]:.3g}, and any state "
            f"with its n = {electrons[a]:.3g} has between {low[a]:.3g} and {high[a]:.3g}. {_HELD}"
        )


def of_energy(interaction: Interaction, energies: Array, electrons: Array) -> Iterator[str]:
    """An atom has at least the interaction energy of its lowest multiplets. Both arrays are by orbital."""
    for atom, multiplets in _atoms(interaction):
        found, least = energies[atom].sum(), multiplets.least_energy(electrons[atom].sum())
        if found < least - ROUNDING * interaction.strength:
            yield (
                f"Do not trust the energy: the interaction of {_named(atom)} gives {found:.4g}, and no state with "
                f"n = {electrons[atom].sum():.4g} there has less than {round(least, 6) + 0.0:.4g}. {_HELD}"
            )
            return


def of_pair_susceptibility(total: float, bubble: float) -> Iterator[str]:
    """A static susceptibility is not negative."""
    if total < -ROUNDING * abs(bubble):
        yield (
            f"Do not trust this pair susceptibility: it is {total:.3g}, and a static one is never negative. The vertex "
            f"part overshoots the bubble of {bubble:.3g}, so the true value is small beside that. {_BETTER}."
        )


def of_static_chi(
    channel: str, chi: Array, mesh: Mesh, impurity: ImpuritySolution, rows: Array | None
) -> Iterator[str]:
    """`chi` [q1, q2, (q3,) a, b, c, d] is a positive matrix over the pairs. The local χ_s fits the local moments.

    `rows` takes its orbitals to those of the `impurity`, where they differ.
    """
    size = chi.shape[-1] ** 2
    matrices = chi.reshape(-1, size, size)[mesh.k.points]
    values = np.linalg.eigvalsh(matrices + dagger(matrices)) / 2
    if values.min() < -NEGATIVE * values.max() - ROUNDING**2 * impurity.basis.beta:
        yield (
            f"Do not trust χ_{channel}: its static part falls to {values.min():.3g}, and can never be negative. "
            f"{_BETTER}."
        )
    elif channel == "s" and channel in impurity.problem.interaction.spin.channels:
        local = chi.reshape(-1, *chi.shape[-4:]).mean(axis=0)
        yield from _of_moments(impurity, local if rows is None else turned(local, rows, "+--+"))


def of_dynamic_chi(channel: str, m: Array, chi: Array, static: Array) -> Iterator[str]:
    """The total spin and charge are conserved: χ(q = 0, ν ≠ 0), summed over all the orbitals, vanishes.

    `chi` [m, q…] is that sum at the indices `m`, and `static` at m = 0 alone.
    """
    totals, at_rest = (np.abs(x).reshape(len(x), -1) for x in (chi, static))
    scale = at_rest[0, 0] if channel == "s" else at_rest.max()  # the uniform χ_c vanishes in an insulator
    share = totals[:, 0] / (totals.max(axis=1) + ROUNDING * at_rest.max() + ROUNDING**2)
    broken = (m != 0) & ((share > OF_ANY_Q) | ((share > NEGATIVE) & (totals[:, 0] > OF_STATIC * scale)))
    if broken.any():
        row = int(np.argmax(broken * totals[:, 0]))
        yield (
            f"Do not trust χ_{channel} at ν ≠ 0 and small q: at q = 0 and m = {m[row]} its size is "
            f"{totals[row, 0]:.3g}, beside a static {at_rest[0, 0]:.3g}. It must vanish, since the "
            f"{'spin' if channel == 's' else 'charge'} is conserved. "
            f"{_BETTER}; with extension='bse' that keeps the law."
        )


def _of_moments(impurity: ImpuritySolution, local: Array) -> Iterator[str]:
    """Curie's law, β ⟨m²⟩ / 2, is an upper bound on an atom's χ_s. Falk and Bruch's inequality gives a lower one.

    That is Curie's times tanh(x) / x, where x tanh x = β ⟨[m, [H, m]]⟩ / 4⟨m²⟩ holds the atom's hopping energy.
    """
    problem, fermion, beta = impurity.problem, impurity.basis.fermion, impurity.basis.beta
    rho, interaction = impurity.density_matrix, problem.interaction
    energies = (fermion.total(impurity.sigma_dynamic @ impurity.g) + interaction.hartree_fock(rho) @ rho).diagonal()
    hopping = fermion.total(problem.hybridisation @ impurity.g) + problem.h_loc @ rho
    for atom, multiplets in _atoms(interaction):
        own = np.ix_(atom, atom)
        least, most = multiplets.moment_range(2 * trace(rho[own]).real, energies[atom].sum().real)
        y = beta * abs(trace(hopping[own] - problem.h_loc[own] @ rho[own])) / max(least, ROUNDING) + ROUNDING**2
        x = np.sqrt(y + y**2)
        for _ in range(20):
            x = np.sqrt(x * y / np.tanh(x))
        low, high = beta / 2 * least * np.tanh(x) / x, beta / 2 * most
        found = np.einsum("aabb->", local[np.ix_(atom, atom, atom, atom)]).real
        if not MOMENT[0] * low - ROUNDING * beta < found < MOMENT[1] * high + ROUNDING * beta:
            bound = f"at least {low:.3g}" if found < low else f"at most {high:.3g}"
            yield (
                f"Do not trust the size of χ_s: its local part is {found:.3g} for {_named(atom)}, where the local "
                f"moment asks for {bound}, by Curie's law and the hopping. {_BETTER}."
            )
            return


def _atoms(interaction: Interaction) -> Iterator[tuple[Array, Multiplets]]:
    for label in np.unique(interaction.atoms):
        if len(atom := np.flatnonzero(interaction.atoms == label)) <= MOST_ORBITALS:
            yield atom, Multiplets.of(Interaction(interaction.tensor[np.ix_(atom, atom, atom, atom)]))


def _named(atom: Array) -> str:
    return f"orbital {atom[0]}" if len(atom) == 1 else f"the orbitals {', '.join(map(str, atom))}"
