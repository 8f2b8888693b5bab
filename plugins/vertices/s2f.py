"""S2F: the full vertex from a self-energy (paper, section IV A)."""

from __future__ import annotations

import numpy as np

from triqs_edf import ImpuritySolution, Model, Option, SeparableVertex, VertexPlugin
from triqs_edf.toolkit import Anderson, Array, Sizes, dagger, hermitian, inv, mul, packed, unpacked

from ..shared.parquet import NO_ROOT, correlation_self_energy, solve_parquet, with_odd_channel
from ..shared.refusals import refuse_attraction

STILL = 1e-4  # an orbital that fluctuates less than this keeps C = 1


class S2F(VertexPlugin):
    """The separable vertex that gives back the self-energy, from any solver (Mizuno, Ochi and Kuroki)."""

    form = SeparableVertex.form
    parquet = Option(
        "plain",
        "the line in the parquet equations: G as in the paper's results, or C G C, solved together with C",
        choices=("plain", "dressed"),
    )

    def check(self, model: Model) -> None:
        refuse_attraction(model, self.label())

    def memory(self, sizes: Sizes) -> float:
        return 16 * sizes.local_two_particle

    def build(self, solution: ImpuritySolution) -> SeparableVertex:
        """Solve Σ^CR = C X[C], with the same C on all four legs.

        Where the matrices do not commute, C is kept Hermitian like G, and so is the product C X. A free C
        could turn the orbitals inside F0 at almost no cost, and would be ill determined.
        """
        basis, g, interaction = solution.basis, solution.g, solution.problem.interaction
        bare, parquet = interaction.bare, solve_parquet(basis, interaction.bare, g)
        one = np.broadcast_to(np.eye(g.shape[-1]), g.shape)
        weight = _fluctuation(solution)
        still = weight < STILL
        # Where both Σ and X vanish, this floor under them makes C = 1 in place of 0/0.
        floor = (interaction.strength**2 or 1.0) * still[:, None] * g * still
        # X responds to C as 1 / weight, so a nearly empty or full orbital needs short steps.
        mixer = Anderson(depth=20, damping=min(1.0, 100 * weight[~still].min(initial=1.0)))

        c, residual = one + 0j, np.inf
        line = g
        for _ in range(300):
            if self.parquet == "dressed":
                line = mul(c, g, c)
                parquet = solve_parquet(basis, bare, line, parquet.z)
            x = correlation_self_energy(basis, bare, parquet.phi, mul(c, g), mul(g, c))
            ratio = mul(solution.sigma_dynamic + floor, inv(hermitian(mul(c, x + floor))))
            residual = np.abs(ratio - one).max()
            if not residual > max(solution.problem.tolerance, 1e-12):
                break
            if residual > 0.5:
                mixer.restart()
            (c,) = unpacked(mixer(packed(c), packed(hermitian(mul(_fourth_root(ratio), c)) - c)), c)

        parquet = with_odd_channel(basis, bare, line, parquet)
        legs = np.array([c] * 4)
        converged = parquet.converged and bool(residual < max(solution.problem.tolerance, 1e-8))
        if self.parquet == "dressed":  # at large U it has false roots, where C changes sign or vanishes
            converged &= bool(np.linalg.eigvalsh(c + dagger(c)).min() > 1)
        fault = NO_ROOT if not parquet.converged else "" if converged else "S2F finds no C that gives back Σ"
        return SeparableVertex(basis, bare, parquet.phi, parquet.z, legs, one + 0j, g, converged=converged, fault=fault)


def _fluctuation(solution: ImpuritySolution) -> Array:
    """The 1/iω tail of each orbital's Σ in units of U², which is n (1 − n) for one band; 0 if Σ is negligible."""
    basis, sigma = solution.basis, np.einsum("naa->na", solution.sigma_dynamic)
    squares = (np.abs(solution.problem.interaction.tensor) ** 2).sum(axis=(1, 2, 3))
    visible = np.abs(sigma * np.einsum("naa->na", solution.g)).max(axis=0) > 100 * basis.accuracy
    tail = np.abs(basis.fermion.first_moment(sigma))
    return np.divide(tail, squares, out=np.zeros(len(tail)), where=visible & (squares > 0))


def _fourth_root(ratio: Array) -> Array:
    """The Padé approximant of R^¼ at R = 1. C X grows as C⁴, so the paper's full step C ← Σ/X overshoots."""
    one = np.eye(ratio.shape[-1])
    return mul(3 * one + 5 * ratio, inv(5 * one + 3 * ratio))
