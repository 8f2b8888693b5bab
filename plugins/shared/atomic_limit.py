"""The factor B that carries IPT from weak coupling to the atomic limit (paper, appendix C)."""

from __future__ import annotations

import numpy as np
import scipy  # loads scipy.linalg on first use

from triqs_edf.toolkit import Array, Interaction, components, dagger

from .orbitals import site_projectors

FADING = (1e-3, 1e-2)  # the range of n (1 − n) over which an orbital fades out of the other orbitals' B


def b_by_orbital(interaction: Interaction, filling: Array, shift: Array, accuracy: float) -> Array:
    """B_a = [Σ_γ U_aγ (1 − 2n_γ) / N_orbital + μ0_a − μ] / Σ_γ U_aγ² n_γ (1 − n_γ), over spins and orbitals γ.

    N_orbital counts the orbitals on the same site as a, taken to be those that the interaction links to it.
    Another orbital fades out of the sum, and of that count, as it empties or fills: it is then only a static shift.
    """
    opposite, equal, shares = _between_orbitals(interaction, filling)
    numerator = (shares * (opposite + equal)) @ (1 - 2 * filling) + shift
    denominator = (opposite**2 + equal**2) @ np.maximum(filling * (1 - filling), 100 * accuracy)
    return np.divide(numerator, denominator, out=np.zeros(len(filling)), where=denominator > 0)


def _between_orbitals(interaction: Interaction, filling: Array) -> tuple[Array, Array, Array]:
    """U_aγ for opposite and for equal spins, and the 1 / N_orbital with which γ counts."""
    opposite = np.einsum("abab->ab", interaction.tensor).real
    equal = opposite - np.einsum("abba->ab", interaction.tensor).real
    site = components((opposite != 0) | (equal != 0))
    counted = np.where(np.eye(len(site)), 1.0, _presence(filling)) * (site[:, None] == site)
    return opposite, equal, counted / counted.sum(axis=1, keepdims=True)


def b_by_spinor(interaction: Interaction, density_matrix: Array, shift: Array, accuracy: float) -> Array:
    """`b_by_orbital` with a matrix over the two spins for each number, so that it turns with the spin's axis."""
    size, one = len(density_matrix) // 2, np.eye(2)
    rho = np.einsum("asat->ast", density_matrix.reshape(size, 2, size, 2))
    opposite, equal, shares = _between_orbitals(interaction.on_orbitals, np.einsum("ass->a", rho).real / 2)

    def felt(by_opposite: Array, by_equal: Array, x: Array) -> Array:
        flipped = np.einsum("ass,tu->atu", x, one) - x
        return scipy.linalg.block_diag(*(np.tensordot(by_opposite, flipped, 1) + np.tensordot(by_equal, x, 1)))

    filling, spins = np.linalg.eigh(rho)
    fluctuation = spins * np.maximum(filling * (1 - filling), 100 * accuracy)[:, None] @ dagger(spins)
    root = _power(felt(opposite**2, equal**2, fluctuation), -0.5)
    return root @ (felt(shares * opposite, shares * equal, one - 2 * rho) + shift) @ root


def b_as_matrix(interaction: Interaction, density_matrix: Array, shift: Array, accuracy: float) -> Array:
    """B = D^−½ [Σ^HF[1 − 2ρ] / N_orbital + μ0 − μ] D^−½, which turns with the orbitals.

    D_ab = Σ (2 U_acef − U_acfe) U*_bdef [ρ (1 − ρ)]_dc. For density-density terms and a diagonal ρ this is the
    paper's B. An empty or a full orbital counts only in the B of those that are like it.
    """
    tensor, sites = interaction.tensor, site_projectors(interaction)
    filling, orbitals = np.linalg.eigh((sites @ density_matrix @ sites).sum(axis=0))
    active = _presence(filling)

    def matrix(values: Array) -> Array:
        return orbitals * values @ dagger(orbitals)

    def mean_field(counted: Array) -> Array:
        """Σ^HF[1 − 2ρ] / N_orbital, with each natural orbital `counted` between 0 and 1 times."""
        n_orbital = np.tensordot(np.einsum("sab,ba->s", sites, matrix(counted)), sites, 1) / interaction.spin.indices
        return _power(n_orbital, -1) @ interaction.hartree_fock(matrix(counted * (1 - 2 * filling)))

    numerator = shift
    for group in (active, (1 - active) * (filling < 0.5), (1 - active) * (filling > 0.5)):
        if group.any():
            counted = active if group is active else active + group
            numerator = numerator + matrix(np.sqrt(group)) @ mean_field(counted) @ matrix(np.sqrt(group))
    fluctuation = matrix(np.maximum(filling * (1 - filling), 100 * accuracy))
    squares = np.tensordot(
        interaction.spin.degeneracy * tensor - tensor.swapaxes(2, 3), tensor.conj(), ((2, 3), (2, 3))
    )
    root = _power(np.einsum("acbd,dc->ab", squares, fluctuation), -0.5)
    return root @ numerator @ root


def _presence(filling: Array) -> Array:
    return np.interp(filling * (1 - filling), FADING, (0, 1))


def _power(matrix: Array, exponent: float) -> Array:
    """A negative power of a positive matrix, and zero on its null space."""
    levels, modes = np.linalg.eigh(matrix)
    kept = levels > 1e-13 * levels.max()
    return modes[:, kept] * levels[kept] ** exponent @ dagger(modes[:, kept])
