"""The tail of the self-energy, Σ → Σ^HF + Σ_1/iω, as far as the density matrix fixes it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.linalg import Array, dagger
from ..errors import DataWarning, EdfWarning
from ..model.interactions import Interaction
from .fit import Moments
from .poles import Poles
from .samples import Samples

KNOWN = 0.005  # the relative uncertainty of a moment that is exact but for the noise in the density
ESTIMATED = 0.15  # and of one that neglects correlations between orbitals


def second_order(interaction: Interaction, first: Array, second: Array, reverse: Array) -> Array:
    """Σ (2U_aklm − U_akml) A_lp B_mq C_rk U_pqbr: the second-order diagram, with three matrices for its lines."""
    tensor = interaction.tensor
    left = interaction.spin.degeneracy * tensor - tensor.swapaxes(2, 3)
    return np.einsum("aklm,lp,mq,rk,pqbr->ab", left, first, second, reverse, tensor, optimize="greedy")


def moments_from_density(interaction: Interaction, density_matrix: Array) -> Moments:
    """Σ^HF, and Σ_1 with Wick's theorem. For Hubbard's U on each index that is the exact U² n (1 − n)."""
    particle, hole, tensor = density_matrix, np.eye(len(density_matrix)) - density_matrix, interaction.tensor
    first = second_order(interaction, particle, particle, hole) + second_order(interaction, hole, hole, particle)
    error = (KNOWN if _is_hubbard(interaction) else ESTIMATED) * float(np.abs(first).max())
    error += 1e-3 * KNOWN * interaction.strength**2  # for a nearly empty or full cell
    return Moments(interaction.hartree_fock(density_matrix), KNOWN * float(np.abs(tensor).max()), first, error)


def with_pasted_tail(interaction: Interaction, estimate: Moments, sigma: Samples) -> Moments:
    """Where Σ_1 is only estimated, prefer that of a tail Σ_0 + Σ_1/iω which has replaced the end of the data."""
    index, values = sigma.index[-8:], sigma.values[-8:]
    first = (np.pi / sigma.beta * (2 * index + 1))[:, None, None] * (dagger(values) - values) / 2j
    pasted = np.abs(first - first[-1]).max() < 1e-10 * np.abs(first).max() and np.trace(first[-1]).real > 0
    if not pasted or _is_hubbard(interaction):
        return estimate
    return with_matrix_square(measured_moments(interaction, estimate.constant, first[-1]), estimate)


def with_matrix_square(given: Moments, estimate: Moments) -> Moments:
    """Mend a Σ_1 = ⟨{[H, [H, c]], c†}⟩ − Σ_0² in which Σ_0 was squared element by element, as cthyb does.

    That matters only for an off-diagonal Σ_0. The numbers do not say how they were made, so `estimate`, from the
    density, chooses between them and the mended ones. Where it cannot tell, the uncertainty covers both.
    """
    if given.first is None or estimate.first is None:
        return given
    one = np.eye(len(given.constant))
    constant = given.constant + one * np.trace(estimate.constant - given.constant) / len(one)  # before double counting
    excess = constant @ constant - constant**2
    if (size := float(np.abs(excess).max())) <= given.first_error:
        return given
    first = min(given.first, given.first - excess, key=lambda value: float(np.linalg.norm(value - estimate.first)))
    return replace(given, first=first, first_error=given.first_error if size > estimate.first_error else size)


def measured_moments(interaction: Interaction, constant: Array, first: Array | None) -> Moments:
    """A measured tail Σ → `constant` + `first`/iω, each [a, b], with the uncertainty usual for this `interaction`."""
    error = 0.0 if first is None else KNOWN * (float(np.abs(first).max()) + 1e-3 * interaction.strength**2)
    return Moments(constant, KNOWN * float(np.abs(interaction.tensor).max()), first, error)


def tail_doubts(interaction: Interaction, density_matrix: Array, sigma: Poles) -> Iterator[EdfWarning]:
    """Warn if the tail of Σ belongs to another interaction. A static shift alone, as by double counting, passes."""
    expected = moments_from_density(interaction, density_matrix)
    assert expected.first is not None
    found, wanted = (float(np.trace(first).real) for first in (sigma.first_moment, expected.first))
    slack = 1e-4 * interaction.strength**2 + 1e-9
    ratio = (found + slack) / (wanted + slack)
    shifted = np.abs(sigma.constant - expected.constant).max() > 20 * expected.constant_error + 1e-9
    low, high = (0.75, 1.3) if shifted else (0.4, 2.5)
    if not _is_hubbard(interaction):  # correlations between orbitals lower Σ_1 below Wick's estimate
        low = 0.1
    size = len(density_matrix)
    like_green = shifted and abs(found / size - 1) < 0.1 and np.abs(sigma.constant).max() < 20 * expected.constant_error
    if like_green or not low <= ratio <= high:
        yield DataWarning(
            f"The tail of sigma, {np.trace(sigma.constant).real / size:.3g} + {found / size:.3g}/iω, does not suit "
            f"the model, whose interaction gives {np.trace(expected.constant).real / size:.3g} + "
            f"{wanted / size:.3g}/iω at this density. Check U, mu, and that sigma is the self-energy."
        )


def _is_hubbard(interaction: Interaction) -> bool:
    tensor = interaction.on_orbitals.tensor
    return np.count_nonzero(tensor) == np.count_nonzero(np.einsum("aaaa->a", tensor))
