"""The dual-fermion self-consistency for Σ̃ (paper, appendix B), for any ladder diagram.

At Σ̃ = 0 the ladder's leading eigenvalue α often exceeds 1, and the solution has α just below 1, where Σ̃ is
singular in α. So the distance δ = 1 − α is an unknown of its own. Each iteration scales the bubble by
1 / (α + δ), which keeps the ladder finite and Σ̃ smooth, and moves log δ towards α + δ = 1. At convergence
the scale is 1 and the equations are the paper's.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from triqs_edf import LatticeProblem, LatticeSolution, OrderingWarning
from triqs_edf.toolkit import Anderson, Array, Sizes, frequency_weights, inv, mul, one_plus

DEPTH = 5  # of the Anderson history
FEEDBACK = 0.25  # a typical fall of α when δ falls by a factor e; it sets the step of log δ
WEIGHT = 0.25  # of log δ beside g Σ̃, in the norm that the mixing minimises

CHARGE_LEADS = (
    "The charge or orbital ladder is close to its instability (α_c = {:.4f}), and not the spin ladder. "
    "The simplified parquet equations overrate that channel where U − 5J is large."
)


class Diagram(Protocol):
    """The diagrams of Σ̃, in the two steps between which the loop chooses the scale."""

    def bubble(self, g_dual: Array) -> tuple[Array, Array]:
        """Take G̃, and give the leading eigenvalue of the spin and of the charge ladder at this rank's q."""

    def self_energy(self, scale: float) -> Array:
        """Σ̃ for that G̃, with the bubble times `scale`."""


def loop_memory(sizes: Sizes) -> float:
    """Bytes on each rank, without the diagram's."""
    return (2 * DEPTH + 10) * sizes.one_particle


def solve_dual(problem: LatticeProblem, diagram: Diagram) -> LatticeSolution:
    """Iterate G̃ = (G̃0⁻¹ − Σ̃)⁻¹ and Σ̃ = diagram(G̃)."""
    grid, impurity = problem.grid, problem.impurity
    g = grid.on_k(impurity.g)
    bare = grid.green(problem.mu, grid.on_k(impurity.sigma_constant + impurity.sigma_dynamic)) - g  # G̃0
    sigma, gap = np.zeros_like(bare), None
    if problem.guess is not None:
        sigma, gap = _dressed(problem.guess.sigma_nonlocal, -g), problem.guess.state.get("gap")
    weights = grid.on_k(frequency_weights(impurity.g))
    mixer = _Mixer(problem, weights)

    for iteration in range(1, problem.max_iterations + 1):
        spin, charge = diagram.bubble(_dressed(bare, -sigma))
        alpha_s, alpha_c = (grid.team.max(values.max(initial=-np.inf)) for values in (spin, charge))
        alpha = max(alpha_s, alpha_c)
        gap = gap or max(1 - alpha, 0.1)
        mismatch = alpha + gap - 1
        gap_step = max(-1.5, min(-mismatch / (gap + FEEDBACK), 1.5))
        change = diagram.self_energy(1 / (alpha + gap * np.exp(gap_step))) - sigma
        residual = max(grid.largest(change * weights), abs(gap_step), 1e-3 * abs(mismatch) / gap)
        converged = residual < problem.tolerance and alpha < 1
        stop = problem.report(iteration, residual, alpha_s)
        if not converged:
            sigma, gap = mixer(sigma, change, gap, gap_step)
        if converged or stop:
            break

    if converged and alpha < 0.5:  # nothing is near a singularity, so the last output is better than its input
        sigma = sigma + change
    local = grid.local(_dressed(bare, -sigma))
    return LatticeSolution(
        _dressed(sigma, g),
        converged=converged,
        alpha_s=alpha_s + 0.0,  # never −0
        leading_eigenvalue=np.maximum(spin, charge),
        delta_step=inv(impurity.g) @ local @ inv(impurity.g + local),
        info={"alpha_c": alpha_c, "iterations": iteration, "local_dual_green": float(np.abs(local).max())},
        state={"gap": gap},
        warnings=(OrderingWarning(CHARGE_LEADS.format(alpha_c)),) if alpha_c > max(alpha_s, 0.9) else (),
    )


def _dressed(x: Array, y: Array) -> Array:
    """x (1 + y x)⁻¹. It gives G̃ from (G̃0, −Σ̃), Σ(k) − Σ_imp from (Σ̃, g), and Σ̃ back from that with −g."""
    return mul(x, inv(one_plus(mul(y, x))))


class _Mixer:
    """Anderson mixing of Σ̃ and log δ together, with a norm that is the same for any symmetry and ranks."""

    def __init__(self, problem: LatticeProblem, weights: Array) -> None:
        grid = problem.grid
        self._anderson = Anderson(DEPTH, team=grid.team)
        self._weights = weights * np.sqrt(grid.weights)[:, None, None]
        self._gap_weight = WEIGHT / np.sqrt(grid.team.size)

    def __call__(self, sigma: Array, change: Array, gap: float, gap_step: float) -> tuple[Array, float]:
        x = np.append((sigma * self._weights).view(float), np.log(gap) * self._gap_weight)
        residual = np.append((change * self._weights).view(float), gap_step * self._gap_weight)
        proposal = self._anderson(x, residual)
        jump = abs(proposal[-1] - x[-1]) / self._gap_weight
        if jump > 2:
            proposal = x + (proposal - x) * (2 / jump)
        return proposal[:-1].view(complex).reshape(sigma.shape) / self._weights, float(
            np.exp(proposal[-1] / self._gap_weight)
        )
