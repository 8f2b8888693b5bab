"""Numbers that follow from the one-particle functions."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.linalg import Array, dagger, inv, trace
from ..errors import InputError
from .momentum import KPath, sigma_at

if TYPE_CHECKING:
    from ..results.result import Result

GIVEN = "given"  # what `extend` records as the solver


class Energy(NamedTuple):
    """Per cell, both spins, without −μN. `kinetic` is all of H(k), with its local levels."""

    total: float
    kinetic: float
    interaction: float


def occupations(result: Result) -> Array:
    """The electrons in each orbital of the lattice, both spins."""
    return 2 * result.lattice.density_matrix.diagonal().real


def quasiparticle_weights(result: Result, k: KPath | ArrayLike | None = None) -> Array:
    """The diagonal of Z = (1 − Im Σ(iω_0) / ω_0)⁻¹: [a] for the impurity, or [k, a] at these k.

    This is the usual estimate from the lowest frequency. It is the residue of a pole only in a Fermi liquid.
    """
    sigma = (result.impurity.sigma([0]) if k is None else sigma_at(result, k, [0]))[0]
    slope = (sigma - dagger(sigma)) / (2j * np.pi * result.temperature)
    return np.einsum("...aa->...a", inv(np.eye(result.model.n_orbitals) - slope)).real


def energy(result: Result) -> Energy:
    """E = 2 Σ_k Tr H(k) G(k) + Σ_k Tr Σ(k) G(k), by Galitskii and Migdal's formula."""
    band, interaction = (float(trace(x).real) for x in _contractions(result))
    return Energy(2 * band + interaction, 2 * band, interaction)


def double_occupancy(result: Result) -> Array:
    """⟨n↑ n↓⟩ of each orbital, Σ_k [Σ(k) G(k)]_aa / U_a. It needs a Hubbard interaction."""
    tensor = result.model.interaction.tensor
    if not tensor.any():
        return (occupations(result) / 2) ** 2
    u = np.einsum("aaaa->a", tensor).real
    if not u.all() or np.count_nonzero(tensor) > len(u):
        raise InputError(
            "Σ and G fix the double occupancy only for a Hubbard interaction with a U on every orbital. "
            "For this interaction, use energy(result).interaction."
        )
    return _contractions(result)[1].diagonal().real / u


def _contractions(result: Result) -> tuple[Array, Array]:
    """(T/N) Σ e^{iω0⁺} H G and (T/N) Σ e^{iω0⁺} Σ G over frequency and k, as [a, b]."""
    lattice, fermion, size = result.lattice, result.lattice.basis.fermion, result.model.n_orbitals
    h_k = lattice.mesh.unfolded(lattice.mesh.hamiltonian(result.model.lattice)[None]).reshape(-1, size, size)
    sums = []
    for n in fermion.index:  # one frequency at a time: all at once would not fit for a large mesh
        green, sigma = (f([n]).reshape(h_k.shape) for f in (lattice.green, lattice.sigma))
        sums.append([np.tensordot(x, green, ((0, 2), (0, 1))) / len(h_k) for x in (h_k, sigma)])
    band, interaction = fermion.total(np.array(sums))
    return band, interaction - _static_shift(result) @ lattice.density_matrix


def _static_shift(result: Result) -> Array:
    """What Σ(∞) holds besides Hartree-Fock, such as a double counting. It is no part of the interaction energy.

    Only a self-energy from elsewhere can have one.
    """
    impurity = result.impurity
    if result.input["solver"]["name"] != GIVEN:
        return np.zeros_like(impurity.sigma_constant)
    return impurity.sigma_constant - impurity.problem.interaction.hartree_fock(impurity.density_matrix)
