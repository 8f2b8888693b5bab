"""The lattice susceptibility that belongs to EDF, from the paper's F_lat (appendix B).

It is evaluated on request, on one rank and on the whole mesh, at the wanted frequencies only.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from triqs_edf import SeparableVertex
from triqs_edf.toolkit import Array, LatticeResult, adjoint, as_indices, dagger, hermitian, inv, mul, one_plus

from ...shared.mesh_bubbles import WholeMeshBubbles


def separable_susceptibility(lattice: LatticeResult, vertex: SeparableVertex, channel: str, m: ArrayLike) -> Array:
    """χ_r = χ0[G, G] − χ0[M C1, C2 M′] γ (1 + χ̃0 γ)⁻¹ χ0[C3 M′, M C4], as [m, q..., a, b, c, d].

    M = G (1 + Σ̃ g)⁻¹ and M′ = (1 + g Σ̃)⁻¹ G join a lattice line to the dual vertex, with no division by Δ − ε.
    The result is averaged with χ(−ν)†, from which it differs only if the vertex has C1 ≠ C3†.
    """
    wanted = as_indices(m)
    both, where = np.unique(np.concatenate([wanted, -wanted]), return_inverse=True)
    bubble = WholeMeshBubbles(lattice, both)
    c1, c2, c3, c4 = vertex.legs[:, :, None]
    g, (green, sigma_nonlocal) = lattice.impurity.g[:, None], lattice.on_nodes()
    screening = one_plus(-mul(sigma_nonlocal, g))  # (1 + Σ̃ g)⁻¹
    leaving, entering = mul(green, screening), mul(adjoint(screening), green)
    g_dual = mul(adjoint(screening), leaving - g)

    gamma = (vertex.bare[channel] + lattice.basis.boson.evaluate(vertex.phi[channel], both))[:, None]
    chi0_dual = bubble(hermitian(mul(c3, g_dual, c1)), hermitian(mul(c2, g_dual, c4)))
    chi = mul(gamma, inv(one_plus(mul(chi0_dual, gamma))))
    chi = mul(bubble(mul(leaving, c1), mul(c2, entering)), chi)
    chi = bubble(green, green) - mul(chi, bubble(mul(c3, entering), mul(leaving, c4)))
    chi = (chi[where[: len(wanted)]] + dagger(chi[where[len(wanted) :]])) / 2
    return chi.reshape(len(wanted), *lattice.n_k, *lattice.impurity.problem.interaction.tensor.shape)
