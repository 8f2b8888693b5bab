"""The projection from the susceptibilities of a finite Anderson model's bath (doc/projected.md, eqs. 2 to 6)."""

from __future__ import annotations

import numpy as np

from triqs_edf.toolkit import Array, Basis, adjoint, bubble, dagger

from ...shared.anderson import AndersonModel, Bath
from .fit import Projection, Trials, orthonormaliser

LEAST_OVERLAP = 0.3  # the cosine between probes and trial functions below which the bath says too little
PROBE_RIDGE = 1e-5  # of the probes' Gram matrix: weaker combinations would magnify the error of an iterative solver


def project_bath(
    basis: Basis, bare: dict[str, Array], model: AndersonModel, bath: Bath
) -> tuple[Trials, dict[str, Projection]]:
    """The trial functions of this model, and its vertex on them in both channels."""
    size, green = len(bath.couplings), model.site_green(basis.n)
    own, sites = slice(size), slice(size, None)
    trials = Trials(basis, green[:, own, own], model.sigma(basis.n))
    overlap = trials.overlap(green[:, sites, own], green[:, own, sites])  # S, eq. 4
    inverse = _inverse(trials, overlap, bath)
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
        return Projection(matrix + inverse @ unexplained @ adjoint(inverse), once + inverse @ unexplained_once, chi)

    return trials, {channel: projection(channel) for channel in "cs"}


def _operators(orbitals: int, sites: int) -> Array:
    """The matrices over all sites of each b†_l b_m, and then of each c†_a c_b."""
    total = orbitals + sites
    units = np.eye(total**2).reshape((total,) * 4)
    blocks = units[orbitals:, orbitals:], units[:orbitals, :orbitals]
    return np.concatenate([block.reshape(-1, total, total) for block in blocks])


def _inverse(trials: Trials, overlap: Array, bath: Bath) -> Array:
    """S⁺ as [ν, state, probe], eq. 5: the least-squares inverse between orthonormal probes and trial functions.

    Its cut is smooth, since a jump between two ν would spoil the compact basis.
    """
    if not bath.energies.size:
        return dagger(overlap)
    v = bath.couplings / (trials.basis.fermion.iw[:, None, None] - bath.energies)  # [node, a, l]
    gram = -bubble(trials.basis, adjoint(v) @ v[::-1], dagger(v) @ v)
    on_probes, on_trials = dagger(orthonormaliser(gram, PROBE_RIDGE)), orthonormaliser(trials.gram)
    left, cosines, right = np.linalg.svd(on_probes @ overlap @ on_trials, full_matrices=False)
    inverted = cosines**7 / (cosines**8 + LEAST_OVERLAP**8)
    return on_trials @ dagger(right) @ (inverted[:, :, None] * dagger(left)) @ on_probes
