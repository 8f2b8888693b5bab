"""The dual-fermion self-consistency for Σ̃ (paper, appendix B), for any ladder diagram.

At Σ̃ = 0 the ladder's leading eigenvalue α often exceeds 1, and the solution has α just below 1, where Σ̃ is
singular in α. So the distance δ = 1 − α is an unknown of its own. Each iteration scales the bubble by
1 / (α + δ), which keeps the ladder finite and Σ̃ smooth, and moves log δ towards α + δ = 1. At convergence
the scale is 1 and the equations are the paper's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from triqs_edf import DataWarning, LatticeProblem, LatticeSolution, OrderingWarning
from triqs_edf.toolkit import (
    AndersonMixer,
    Array,
    Grid,
    Sizes,
    dual_lines,
    free_on_this_node,
    frequency_weights,
    inv,
    mul,
    one_plus,
    within_own_limits,
)

from .annealing import SAFE_START, Annealing

DEPTH, COLD_DEPTH = 5, 12  # of the Anderson history; the second for a loop that is annealed
COLD_STEP = 0.3  # the share of the change that such a loop takes, since all of it overshoots
FEEDBACK = 0.25  # a typical fall of α when δ falls by a factor e; it sets the step of log δ
FIRST_GAP = 0.1  # the least δ to start from
LARGEST_STEP = 1.5  # of log δ
WEIGHT = 0.25  # of log δ beside g Σ̃, in the norm that the mixing minimises

CHARGE_LEADS = (
    "The charge or orbital ladder is close to its instability (α_c = {:.4f}), and not the spin ladder. "
    "The paper's parquet equations overrate that channel where U > 5J; equations='matrix' does not."
)
JUMPED = (
    "The dual loop stalled on its way to the solution that cooling leads to, and may have settled on another. "
    "This happens where Σ is far from causal, and depends on the mesh and the bath. Compare with other n_k."
)


class Ladders(NamedTuple):
    """The ladders of one G̃. The loop reads their eigenvalues, chooses the bubble's scale, and asks once for Σ̃."""

    spin: Array  # the leading eigenvalue at this rank's q
    charge: Array
    self_energy: Callable[[float], Array]  # Σ̃ with the bubble times a scale; it may use the bubble up


Diagram = Callable[[Array], Ladders]  # takes G̃


def loop_memory(sizes: Sizes) -> float:
    """Bytes on each rank, without the diagram's."""
    return (2 * DEPTH + 10) * sizes.one_particle


def bare_dual_green(problem: LatticeProblem) -> Array:
    """G̃0 = G_DMFT(k) − g."""
    grid, impurity = problem.grid, problem.impurity
    return grid.green(problem.mu, grid.on_k(impurity.sigma_constant + impurity.sigma_dynamic)) - grid.on_k(impurity.g)


def dual_green(problem: LatticeProblem, solution: LatticeSolution) -> Array:
    """G̃ of a solution, on this rank's k."""
    grid, impurity = problem.grid, problem.impurity
    sigma = grid.on_k(impurity.sigma_constant + impurity.sigma_dynamic) + solution.sigma_nonlocal
    return dual_lines(grid.green(problem.mu, sigma), solution.sigma_nonlocal, grid.on_k(impurity.g)).dual


def largest_alphas(grid: Grid, *eigenvalues: Array) -> list[float]:
    """The largest of each ladder's eigenvalues, over the q of all ranks."""
    return [grid.team.max(values.max(initial=-np.inf)) + 0.0 for values in eigenvalues]  # never −0


def solve_dual(problem: LatticeProblem, diagram: Diagram, anneal: bool = False) -> LatticeSolution:
    """Iterate G̃ = (G̃0⁻¹ − Σ̃)⁻¹ and Σ̃ = diagram(G̃). `anneal` lets a cold loop take the way of `Annealing`."""
    grid, g, mu = problem.grid, problem.impurity.g, problem.mu
    weights, beta = grid.on_k(frequency_weights(g)), grid.basis.beta
    sigma, gap, course = _first_guess(problem, anneal)
    mixer, done = _Mixer(problem, weights, course), 0
    if problem.guess is not None and (kept := problem.guess.unfinished).get("points") == grid.mesh.k.points.sum():
        sigma, done = kept["sigma"][:, grid.spread.points], kept["iterations"]
        mu, course = mu if problem.follow_density is None else kept["mu"], Annealing(**kept.get("annealing", {}))
        mixer = _Mixer(problem, weights, course)
        mixer.recall(kept["mixer"])

    bare, bare_at = None, None
    for iteration in range(done + 1, done + problem.max_iterations + 1):
        now = course.damped(problem)
        if now.follow_density is not None:  # at a fixed μ, a cold ladder can draw the band to half filling
            mu = now.follow_density(_dressed(sigma, grid.on_k(now.impurity.g)), mu)
        if bare is None or bare_at != (mu, course.damping):
            bare, bare_at = bare_dual_green(replace(now, mu=mu)), (mu, course.damping)
        spin, charge, self_energy = diagram(_dressed(bare, -sigma))
        alpha_s, alpha_c = largest_alphas(grid, spin, charge)
        alpha = max(alpha_s, alpha_c)
        gap = gap or max(1 - alpha, FIRST_GAP)
        gap_step = _gap_step(alpha, gap)
        change = self_energy(1 / (alpha + gap * np.exp(gap_step))) - sigma
        del self_energy  # and with it the bubble, before the next one is made

        distance = max(grid.largest(change * weights), abs(gap_step), _gap_error(alpha, gap))
        residual = max(distance, course.damping * float(weights.max()))
        converged = residual < problem.tolerance and alpha < 1 and not course.damping
        stop = problem.report(iteration, residual, alpha_s)
        if converged:
            break
        if anneal and not course.begun and (course.has_stalled(distance) or (iteration == 1 and alpha > SAFE_START)):
            course.begin(problem)  # from Σ̃ = 0, so that it ends where a run without a guess does
            sigma, gap, mu, mixer = 0 * sigma, 0.0, problem.mu, _Mixer(problem, weights, course)
        elif course.begun and course.goes_on(distance, beta):
            mixer = _Mixer(problem, weights, course)
        else:
            sigma, gap = mixer(sigma, change, gap, gap_step)
        if stop:
            break

    assert bare is not None
    if converged and alpha < 0.5:  # nothing is near a singularity, so the last output is better than its input
        sigma = sigma + change
    local, unfinished = grid.local(_dressed(bare, -sigma)), dict[str, Any]()
    if not converged:
        unfinished = {
            "sigma": grid.gathered(sigma),
            "mu": mu,
            "iterations": iteration,
            "mixer": mixer.history(),
        }
        unfinished |= {"annealing": asdict(course)} if anneal else {}
        unfinished["points"] = grid.mesh.k.points.sum()  # which tells if the next call has another symmetry
    return LatticeSolution(
        _dressed(sigma, grid.on_k(g)),
        converged=converged,
        alpha_s=alpha_s,
        leading_eigenvalue=np.maximum(spin, charge),
        # The impurity's μ will follow the lattice's. A bath would fit that constant with a site far outside the bands.
        delta_step=hybridisation_step(g, local) + (mu - problem.mu) * np.eye(g.shape[-1]),
        info={"alpha_c": alpha_c, "iterations": iteration, "local_dual_green": float(np.abs(local).max())},
        state={"gap": gap} | ({"beta": beta, "jumped": course.jumped} if anneal else {}),
        warnings=(OrderingWarning(CHARGE_LEADS.format(alpha_c)),) * (alpha_c > max(alpha_s + 1e-4, 0.9))
        + (DataWarning(JUMPED),) * (course.jumped and converged),
        unfinished=unfinished,
    )


def hybridisation_step(g: Array, local_dual: Array) -> Array:
    """The change of Δ that makes the zone average of G̃ vanish."""
    return inv(g) @ local_dual @ inv(g + local_dual)


def _first_guess(problem: LatticeProblem, anneal: bool) -> tuple[Array, float, Annealing]:
    """Σ̃ and δ of an earlier solution. Without one Σ̃ = 0, and δ follows from the first α.

    A loop that can `anneal` takes no guess from another temperature: one long step can lead to a wrong fixed point.
    """
    grid, guess, g = problem.grid, problem.guess, problem.grid.on_k(problem.impurity.g)
    if guess is None or (anneal and guess.state.get("beta", grid.basis.beta) != grid.basis.beta):
        return np.zeros((len(g), *grid.h_k.shape), complex), 0.0, Annealing()
    course = Annealing(jumped=anneal and bool(guess.state.get("jumped")))
    return _dressed(guess.sigma_nonlocal, -g), guess.state.get("gap", 0.0), course


def _gap_step(alpha: float, gap: float) -> float:
    """Newton's step of log δ towards α + δ = 1, if α rises by FEEDBACK for each unit of log δ."""
    return float(np.clip((1 - alpha - gap) / (gap + FEEDBACK), -LARGEST_STEP, LARGEST_STEP))


def _gap_error(alpha: float, gap: float) -> float:
    """The relative error of δ, which the step hides when δ is tiny. It may be a thousand times the tolerance."""
    return 1e-3 * abs(alpha + gap - 1) / gap


def _dressed(x: Array, y: Array) -> Array:
    """x (1 + y x)⁻¹. It gives G̃ from (G̃0, −Σ̃), Σ(k) − Σ_imp from (Σ̃, g), and Σ̃ back from that with −g."""
    return mul(x, inv(one_plus(mul(y, x))))


class _Mixer:
    """Anderson mixing of Σ̃ and log δ together, with a norm that is the same for any symmetry and ranks."""

    def __init__(self, problem: LatticeProblem, weights: Array, course: Annealing) -> None:
        self._grid = grid = problem.grid
        depth, share = (0 if course.plain_steps else COLD_DEPTH, COLD_STEP) if course.begun else (DEPTH, 1.0)
        self._anderson = AndersonMixer(depth, share, grid.team)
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

    def history(self) -> dict[str, Any]:
        """That of the Anderson mixer, in a form that any number of ranks can take up. Empty if there is no room."""
        grid, history = self._grid, self._anderson.history()
        if not history:
            return {}
        rows, team = history.pop("steps"), grid.team
        rows = np.vstack([rows, history.pop("changes")])
        free = min(free_on_this_node() / team.size, within_own_limits())
        if team.max(3 * rows.nbytes * team.size > free):  # every rank gets all of it
            return {}
        over_k = np.ascontiguousarray(rows[:, :-1]).reshape(
            len(rows) * len(self._weights), len(grid.weights), 2 * grid.n_orbitals**2
        )
        return history | {"sigma": grid.gathered(over_k), "gap": rows[:, -1] / self._gap_weight}

    def recall(self, history: dict[str, Any]) -> None:
        if history:
            over_k = history["sigma"][:, self._grid.spread.points].reshape(len(history["gap"]), -1)
            steps, changes = np.split(np.column_stack([over_k, history["gap"] * self._gap_weight]), 2)
            self._anderson.recall(history | {"steps": steps, "changes": changes})
