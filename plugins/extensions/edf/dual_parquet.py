"""The simplified parquet equations in the dual system, in place of the ladder (paper, section VIII C).

The paper gives no formulas. These are its appendix A with γ_r(ν) for Λ_r, the lines C G̃ C for G, and
sums over momentum too:

    Φ̃_r(q) = −z_r² γ_r χ (1 + z_r γ_r χ)⁻¹ γ_r,    χ = χ̃0 for r = c, s and χ̃pp for r = e
    z_r = 1 + Σ_r′ WEIGHTS[r, r′] Tr[χ Φ̃_r′ χ] / Tr[χ γ_r χ]
    V_r = (γ_r + 2Φ̃_r) χ̃0 γ_r

z = 1 gives the ladder back. Dual spin fluctuations raise z_s, which feeds them in turn, so the equations
have a solution only while those fluctuations are moderate.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from triqs_edf import ConvergenceWarning, LatticeProblem, LatticeSolution, SeparableVertex
from triqs_edf.toolkit import Anderson, Array, Pairs, mul, one_plus, solve

from ...shared.dual_loop import solve_dual
from ...shared.parquet import CHANNELS, WEIGHTS
from .ladder import SeparableLadder, ladder

LARGEST_STEP = 0.2  # the relative change of z in one pass
RUNAWAY = 2.0  # of z_s; the last solution is lost near 1.3
NEAR = 0.05  # further from the solution than this, extrapolation points the wrong way


def scaled_vertex(vertex: SeparableVertex, z: dict[str, float]) -> SeparableVertex:
    """The vertex with z_r γ_r in place of γ_r."""
    bare, phi = ({r: z.get(r, 1.0) * values for r, values in part.items()} for part in (vertex.bare, vertex.phi))
    return replace(vertex, bare=bare, phi=phi)


def solve_dual_parquet(problem: LatticeProblem, all_outer: bool) -> LatticeSolution:
    """Converge Σ̃ at fixed z, then improve z, until both stand still."""
    diagram, mixer, done, stopped = ParquetDiagram(problem, all_outer), Anderson(3, damping=0.5), 0, False
    guess, error = problem.guess, 1.0
    z = np.array(guess.state.get("z", [1.0] * 3) if guess else [1.0] * 3)

    def report(iteration: int, residual: float, alpha_s: float | None) -> bool:
        nonlocal stopped
        stopped = problem.report(done + iteration, max(residual, error), alpha_s)
        return stopped

    for _ in range(problem.max_iterations):
        diagram.set_z(z)
        inner = max(min(error / 100, 1e-4), problem.tolerance / 10)
        solution = guess = solve_dual(replace(problem, guess=guess, report=report, tolerance=inner), diagram)
        done += solution.info["iterations"]
        new_z, alpha_e = diagram.next_z()
        error = max(float(np.abs(new_z - z).max()), inner)
        if error < problem.tolerance or stopped or not solution.converged or not z[1] < RUNAWAY:
            break
        if error > NEAR * z.max():
            mixer.restart()
        step = mixer(z, new_z - z) - z
        z = z + step / max(1.0, np.abs(step / z).max() / LARGEST_STEP)
    problem.report(done + 1, error, solution.alpha_s)
    found = dict(zip(CHANNELS, diagram.z.tolist(), strict=True))
    lost = ConvergenceWarning(
        f"The dual parquet equations have no solution here: spin fluctuations drive z_s without bound ({z[1]:.2g} "
        "so far). Use diagrams='ladder', add gamma='renormalised', or raise the temperature."
    )
    return replace(
        solution,
        warnings=(*solution.warnings, *([lost] if z[1] > 1.5 and error > NEAR else [])),
        converged=solution.converged and error < problem.tolerance and alpha_e < 1,
        info={**solution.info, "iterations": done, "z": found, "alpha_e": alpha_e},
        state={**solution.state, "z": diagram.z},
    )


class ParquetDiagram:
    """EDF's diagrams with z_r γ_r on the rungs, and the traces that give z."""

    def __init__(self, problem: LatticeProblem, all_outer: bool) -> None:
        vertex, self.grid = cast(SeparableVertex, problem.vertex), problem.grid
        self.lines, size = SeparableLadder(problem, all_outer), self.grid.n_orbitals
        self.pairs = Pairs(self.grid, [np.ones((1, size**2, size**2))])
        self.gamma = [self.pairs.split(vertex.gamma(r)) for r in CHANNELS]
        self.set_z(np.ones(3))

    def set_z(self, z: Array) -> None:
        self.z = z
        self.rungs = [[factor * block for block in gamma] for factor, gamma in zip(z, self.gamma, strict=True)]

    def bubble(self, g_dual: Array) -> tuple[Array, Array]:
        self.first_tr, self.line_tr = (self.grid.to_time(x(g_dual)) for x in (self.lines.first, self.lines.second))
        self.chi0_wq = self.pairs.bubble(self.first_tr, self.line_tr)
        charge, spin = (self.pairs.leading_eigenvalue(rung, self.chi0_wq) for rung in self.rungs[:2])
        return spin, charge

    def self_energy(self, scale: float) -> Array:
        def channel(chi0: Array, gamma: Array, z: float) -> Array:
            """(γ + 2Φ̃) χ̃0 γ."""
            return ladder(chi0, z * gamma) / z + (1 - z) * mul(gamma, chi0, gamma)

        def interaction(chi0: Array, gamma_c: Array, gamma_s: Array) -> Array:
            return 0.25 * channel(scale * chi0, gamma_c, self.z[0]) + 0.75 * channel(scale * chi0, gamma_s, self.z[1])

        v_wq = self.pairs.each_block(interaction, self.chi0_wq.copy(), *self.gamma[:2])
        return self.lines.outer(self.pairs.exchange(v_wq, self.line_tr))

    def next_z(self) -> tuple[Array, float]:
        """The right side of the equation for z at the last G̃, and the leading eigenvalue of the pair ladder."""
        bubbles = self.chi0_wq, self.chi0_wq, self._pair_bubble()
        channels = zip(bubbles, self.gamma, self.rungs, strict=True)
        norm, reducible = self.grid.team.sum(np.array([self._traces(*channel) for channel in channels])).T
        pairing = self.pairs.leading_eigenvalue(self.rungs[2], bubbles[2])
        change = np.divide(WEIGHTS @ reducible, norm, out=np.zeros(3), where=np.abs(norm) > 1e-300)
        return 1 + change, self.grid.team.max(pairing.max(initial=-np.inf))

    def _pair_bubble(self) -> Array:
        """χ̃pp_ab,cd(q) = Σ_k A_ac(k) B_bd(q−k), which is A_ac(τ, R) B_bd(τ, R)."""
        a, b, c, d = self.pairs.orbitals
        return self.pairs.transform.from_time(
            lambda times: np.ascontiguousarray(self.first_tr[times][..., a, c] * self.line_tr[times][..., b, d])
        )

    def _traces(self, chi_wq: Array, gamma: list[Array], rung: list[Array]) -> Array:
        """This rank's share of Tr[χ γ χ] and Tr[χ Φ̃ χ], where Tr A = Σ_q Σ_a A_aa,aa."""
        over_nu, totals = self.grid.basis.boson.half_weights, np.zeros(2)
        for block, chi, bare, scaled in zip(self.pairs.blocks, self.pairs.views(chi_wq), gamma, rung, strict=True):
            product = mul(scaled, chi)
            phi = -mul(solve(one_plus(product.copy()), product), scaled)
            diagonal = block % (self.grid.n_orbitals + 1) == 0
            for row, middle in enumerate((bare, phi)):
                values = np.einsum("wqii->wqi", mul(chi, middle, chi))[..., diagonal].real.sum(axis=-1)
                totals[row] += over_nu @ values @ self.grid.weights
        return totals
