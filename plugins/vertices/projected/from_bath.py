"""The projection from the susceptibilities of a finite Anderson model's bath (doc/vertices.md, eqs. 2 to 6)."""

from __future__ import annotations

import numpy as np

from triqs_edf.toolkit import Array, Basis, adjoint, bubble, dagger

from ...diagonalisation import AndersonModel, Bath
from .fit import Projection, Trials
from .probes import bath_lines, cut_inverse


def project_bath(
    basis: Basis, bare: dict[str, Array], model: AndersonModel, bath: Bath, count: int, scale: float
) -> tuple[Trials, dict[str, Projection]]:
    """The trial functions of this model, and its vertex on them in each channel."""
    size, green = len(bath.couplings), model.site_green(basis.n)
    own, sites = slice(size), slice(size, None)
    trials = Trials(basis, green[:, own, own], model.sigma(basis.n), count, model.spin)
    overlap = trials.overlap(green[:, sites, own], green[:, own, sites])  # S, eq. 4
    left, right = bath_lines(bath, basis.fermion.iw)
    probe_gram = -bubble(basis, left @ dagger(left), dagger(right) @ right)
    inverses = [
        (share, cut_inverse(overlap * kept, probe_gram, trials.gram * np.outer(kept, kept)))
        for share, kept in trials.shares(scale)
    ]
    bath_bubble = bubble(basis, green[:, sites, sites], green[:, sites, sites])
    mixed_bubble = bubble(basis, green[:, sites, own], green[:, own, sites])
    probes, orbitals = slice(bath.energies.size**2), slice(bath.energies.size**2, None)

    def projection(channel: str) -> Projection:
        """Eq. 6. What the probes cannot see keeps its value at first order in U."""
        x = model.susceptibility(channel, _operators(size, bath.energies.size), basis.m).swapaxes(1, 2)
        chi = x[:, orbitals, orbitals]
        matrix, once = trials.constant @ bare[channel] @ trials.constant.T, trials.constant @ bare[channel] @ chi
        unexplained = bath_bubble - x[:, probes, probes] - overlap @ matrix @ adjoint(overlap)
        unexplained_once = mixed_bubble - x[:, probes, orbitals] - overlap @ once
        for share, inverse in inverses:
            matrix = matrix + share * inverse @ unexplained @ adjoint(inverse)
            once = once + share * inverse @ unexplained_once
        return Projection(matrix, once, chi)

    return trials, {channel: projection(channel) for channel in model.spin.channels}


def _operators(orbitals: int, sites: int) -> Array:
    """The matrices over all sites of each b†_l b_m, and then of each c†_a c_b."""
    total = orbitals + sites
    units = np.eye(total**2).reshape((total,) * 4)
    blocks = units[orbitals:, orbitals:], units[:orbitals, :orbitals]
    return np.concatenate([block.reshape(-1, total, total) for block in blocks])
