"""The diagrams of EDF's dual self-energy (paper, section IV B), for any vertex with form factors."""

from __future__ import annotations

import numpy as np

from triqs_edf.toolkit import Array, Basis, BetweenLegs, FormFactorVertex, Grid, Rungs, ladder_sum, mul

from ...shared.dual_loop import Ladders

SMOOTH = 1e-5  # the accuracy of the basis on which a fitted vertex's self-energy is kept


class FormFactorDiagram:
    """Σ̃(k) = Σ C1 · Σ_q V(q) [C2 G̃ C4](k+q) · C3, summed over the terms of the form factors on both sides of V.

    `outer` [node, a, b] stands in place of C1, with 1 in place of C3: the paper does so for its one form factor.
    """

    def __init__(self, grid: Grid, vertex: FormFactorVertex, outer: Array | None = None) -> None:
        self.rungs = Rungs(grid, vertex)
        self.outer = outer_legs(grid, vertex, outer)

    def __call__(self, g_dual: Array) -> Ladders:
        rungs = self.rungs
        chi0_wq, _, line_tr = rungs.bubble(g_dual)

        def self_energy(scale: float) -> Array:
            def interaction(chi0: Array, *matrices: Array) -> Array:
                chi0 = scale * chi0
                return rungs.grid.spin.exchanged(ladder(chi0, matrix) for matrix in matrices)

            return self.outer(rungs.pairs.exchange(rungs.each_block(interaction, chi0_wq), line_tr))

        return Ladders(*rungs.leading_eigenvalues(chi0_wq), self_energy)


def outer_legs(grid: Grid, vertex: FormFactorVertex, outer: Array | None) -> BetweenLegs:
    """S → Σ_pr C1_p S_pr C3_r, or S → outer S."""
    if outer is None:
        return BetweenLegs(grid, np.concatenate(vertex.legs[0], axis=-1), np.concatenate(vertex.legs[2], axis=-2))
    return BetweenLegs(grid, outer, np.broadcast_to(np.eye(grid.n_orbitals), outer.shape))


def ladder(chi0: Array, matrix: Array) -> Array:
    """V_r = M (2χ̃ − χ̃0) M, where χ̃ M = (1 + χ̃0 M)⁻¹ χ̃0 M."""
    chi0_matrix = mul(chi0, matrix)
    chi_matrix = ladder_sum(chi0_matrix, chi0_matrix)
    return mul(matrix, 2 * chi_matrix - chi0_matrix)


def smoothed(basis: Basis, sigma_wk: Array) -> Array:
    """Σ fitted by a smaller basis.

    A fitted M(ν) is not analytic. With many form factors that leaves a tiny ripple on the nodes of Σ, which the full
    basis would interpolate, and so magnify in the tail of G and in the density.
    """
    if basis.accuracy >= SMOOTH:
        return sigma_wk
    smaller, fermion = Basis(basis.beta, basis.cutoff, SMOOTH).fermion, basis.fermion
    functions = smaller.evaluate(np.eye(len(smaller)), fermion.index)
    return np.tensordot(functions[fermion.positive] @ np.linalg.pinv(functions), fermion.complete(sigma_wk), 1)
