"""The lattice susceptibility that belongs to EDF, from the paper's F_lat (appendix B).

It is evaluated on request, on one rank and on the whole mesh, at the wanted frequencies only.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import fftn, ifftn

from triqs_edf import SeparableVertex
from triqs_edf.base.basis import adjoint, as_indices, hermitian
from triqs_edf.base.linalg import Array, dagger, inv, mul, one_plus
from triqs_edf.contract.lattice_result import LatticeResult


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


class WholeMeshBubbles:
    """χ0[A, B]_ab,cd(q) = −Σ_k A_ac(k) B_db(k+q) as [m, q, pair, pair], from lines [node, k, a, b] on the whole mesh.

    The lines need not be Hermitian or symmetric: a factor C on one side breaks both.
    """

    def __init__(self, lattice: LatticeResult, m: Array) -> None:
        self._fermion, self._shape = lattice.basis.fermion, lattice.mesh.shape
        self._rows, self._axes = lattice.basis.boson.from_time_at(m), range(1, 1 + len(self._shape))

    def __call__(self, first: Array, second: Array) -> Array:
        points, size = first.shape[1], first.shape[-1]
        first_t, second_t = (self._fermion.to_time(x).reshape(len(x), *self._shape, -1) for x in (first, second))
        first_t = ifftn(first_t, axes=self._axes, overwrite_x=True)[::-1]  # at (β − τ, −R)
        second_t = fftn(second_t, axes=self._axes, norm="forward", overwrite_x=True)
        left, right = np.moveaxis(first_t, 0, -1), np.moveaxis(second_t, 0, -2)
        chi = np.array([(left * row) @ right for row in self._rows])
        chi = ifftn(chi, axes=self._axes, norm="forward", overwrite_x=True).reshape(-1, points, *(size,) * 4)
        return np.einsum("mqacdb->mqabcd", chi).reshape(-1, points, size**2, size**2)
