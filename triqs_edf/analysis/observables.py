"""Numbers that follow from the one-particle functions."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.linalg import Array, dagger, inv
from ..contract import laws
from ..contract.impurity import ImpuritySolution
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
    """The electrons in each orbital of the cell of `result`, both spins, as [a]."""
    return result.model.spin.by_orbital(result.lattice.density_matrix.diagonal().real)


def magnetisation(result: Result) -> Array:
    """⟨n↑ − n↓⟩ of the orbitals of the cell of `result`, along x, y and z. It vanishes without spinors.

    It is the spin's alone, with no orbital moment. Its slope in a field is 4 `chi_spin` at q = 0.
    """
    return result.model.spin.moment(result.lattice.density_matrix)


def quasiparticle_weights(result: Result, k: KPath | ArrayLike | None = None) -> Array:
    """The diagonal of Z = (1 − Im Σ(iω_0) / ω_0)⁻¹ of `result`: [a] from the local Σ, or [k, a] at `k` in radians.

    This is the usual estimate from the lowest frequency. It is the residue of a pole only in a Fermi liquid.
    """
    sigma = (result.lattice.lifted(result.impurity.sigma([0])) if k is None else sigma_at(result, k, [0]))[0]
    slope = (sigma - dagger(sigma)) / (2j * np.pi * result.temperature)
    return np.einsum("...aa->...a", inv(np.eye(result.model.n_orbitals) - slope)).real


def energy(result: Result) -> Energy:
    """The total, kinetic and interaction `Energy` of `result`, for one cell and both spins, in the energy unit.

    E = 2 Σ_k Tr H(k) G(k) + Σ_k Tr Σ(k) G(k), by Galitskii and Migdal. No energy is taken off for a double counting.
    """
    energies = _interaction_energies(result)
    laws.announce(laws.of_energy(result.model.interaction.on_orbitals, energies, _electrons(result)))
    kinetic, interaction = result.lattice.band_energy(), float(energies.sum())
    return Energy(kinetic + interaction, kinetic, interaction)


def double_occupancy(result: Result) -> Array:
    """⟨n↑ n↓⟩ of each orbital of the impurities of `result`, in their local frames.

    For a Hubbard interaction it is the lattice's, Σ_k [Σ(k) G(k)]_aa / U_a. For any other, Σ and G do not fix it, so it
    is the impurity's, with no nonlocal correction. That needs a solver that knows it, such as "ed".
    """
    tensor, electrons, spin = result.model.interaction.on_orbitals.tensor, _electrons(result), result.model.spin
    if not tensor.any():  # by Wick's theorem
        rho, size = result.lattice.correlated.density_matrix, spin.indices
        own = np.einsum("asat->ast", rho.reshape(len(tensor), size, len(tensor), size))
        return (electrons**2 - spin.degeneracy * (np.abs(own) ** 2).sum(axis=(1, 2))) / 2
    u = np.einsum("aaaa->a", tensor).real
    if u.all() and np.count_nonzero(tensor) == len(u):
        pairs = _interaction_energies(result) / u
    else:
        pairs = np.concatenate([_impurity_pairs(result, part) for part in result.impurities])
        electrons = spin.by_orbital(result.impurity.density_matrix.diagonal().real)
    laws.announce(laws.of_double_occupancy(pairs, electrons))
    return pairs


def _impurity_pairs(result: Result, impurity: ImpuritySolution) -> Array:
    """⟨n↑ n↓⟩ as the solver reports it, or else from χ_c − χ_s at equal times."""
    info, n = impurity.info, impurity.density_matrix.diagonal().real
    if "double_occupancy" in info:
        return np.asarray(info["double_occupancy"])
    if "rotation" in info and np.allclose((order := np.abs(info["rotation"]) ** 2).max(axis=1), 1):
        size = result.model.spin.indices
        order = order.reshape(len(order) // size, size, -1, size).sum(axis=(1, 3)) / size
        return order @ _impurity_pairs(result, result.impurities[info["equivalent_to"]])
    if {"chi_c", "chi_s"} <= set(impurity.measured):
        difference = impurity.basis.boson.total(impurity.measured["chi_c"] - impurity.measured["chi_s"])
        return n**2 + difference.diagonal()[:: len(n) + 1].real / 2
    raise InputError(
        "Σ and G fix the double occupancy only for a Hubbard interaction with a U on every impurity orbital, and this "
        "solver has not measured it for every impurity. Use solver='ed', or measure_chi=True with 'ed' or 'cthyb', or "
        "give extend chi_c and chi_s. energy(result).interaction needs none of them."
    )


def _electrons(result: Result) -> Array:
    """In each orbital of the impurities, on the lattice."""
    return result.model.spin.by_orbital(result.lattice.correlated.density_matrix.diagonal().real)


def _interaction_energies(result: Result) -> Array:
    """½ (T/N) Σ e^{iω0⁺} [Σ G]_aa over frequency, k and both spins, for each orbital of the impurities."""
    lattice = result.lattice.correlated
    matrix = lattice.sigma_green() - _static_shift(result) @ lattice.density_matrix
    return result.model.spin.by_orbital(matrix.diagonal().real) / 2


def _static_shift(result: Result) -> Array:
    """What Σ(∞) holds besides Hartree-Fock, such as a double counting. It is no part of the interaction energy.

    Only a self-energy from elsewhere can have one.
    """
    impurity = result.impurity
    if result.input["solver"]["name"] != GIVEN:
        return np.zeros_like(impurity.sigma_constant)
    return impurity.sigma_constant - impurity.problem.interaction.hartree_fock(impurity.density_matrix)
