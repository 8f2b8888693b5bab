"""The DMFT loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..base.basis import hermitian
from ..base.linalg import Array, dagger, inv
from ..contract.impurity import ImpurityProblem, ImpuritySolution, SigmaMixer, frequency_weights
from ..contract.roles import SolverPlugin
from ..errors import DataWarning, InputError
from ..grids.filling import MuSearch, find_mu
from ..grids.grid import Grid
from ..model.model import Model
from .job import Job
from .monitor import Monitor

NOISY_ITERATIONS = 2  # in a row within the noise: one alone may be luck
SMALL_JUMP = 1e-3  # of the density, which a fitted bath can make in a gap


def embed(
    grid: Grid, model: Model, mu: float, constant: Array, dynamic: Array, *, hold: bool = False
) -> ImpurityProblem:
    """The impurity whose G is the local lattice G for this Σ. With `hold`, μ moves to give the model's density."""
    sigma = constant + dynamic
    if hold and grid.particle_hole is not None:
        mu, hold = grid.particle_hole.mu, False
    if hold and model.density is not None:
        mu, g_loc = find_mu(grid, grid.on_k(sigma), model.density, mu)
    else:
        g_loc = grid.local(grid.green(mu, grid.on_k(sigma)))
    energy = (grid.basis.fermion.iw + mu)[:, None, None] * np.eye(model.n_orbitals)
    delta = energy - grid.h_loc - sigma - inv(g_loc)
    return ImpurityProblem(grid.basis, model.interaction, mu, grid.h_loc, delta, constant, dynamic, team=grid.team)


def first_problem(grid: Grid, model: Model, start: ImpuritySolution | None) -> ImpurityProblem:
    """Start from Hartree-Fock with evenly filled orbitals, or from an earlier solution at any temperature."""
    size = model.n_orbitals
    if start is None:
        filling = 0.5 if model.density is None else model.density / (2 * size)
        constant = model.interaction.hartree_fock(filling * np.eye(size))
        dynamic = np.zeros((len(grid.basis.n), size, size), complex)
        mu = float(np.trace(grid.h_loc + constant).real) / size
    else:
        dynamic = grid.basis.fermion.guess_from(start.basis.fermion, start.sigma_dynamic)
        constant, dynamic = _symmetrised(grid, model.interaction.hartree_fock(start.density_matrix), dynamic)
        levels = grid.h_loc + constant - start.problem.h_loc - start.sigma_constant
        mu = start.mu + float(np.trace(levels).real) / size
    problem = embed(grid, model, mu if model.mu is None else model.mu, constant, dynamic, hold=True)
    return problem if start is None else replace(problem, state=start.state)


def _symmetrised(grid: Grid, constant: Array, dynamic: Array) -> tuple[Array, Array]:
    average = grid.mesh.symmetry.symmetrised
    sigma = average(constant + dagger(constant)) / 2, average(hermitian(dynamic))
    return sigma if grid.particle_hole is None else grid.particle_hole.symmetrised(*sigma)


def agreed(grid: Grid, solver: SolverPlugin, solution: ImpuritySolution) -> ImpuritySolution:
    """A solver's output, checked, averaged over the symmetry, and the same on every rank."""
    expected = (len(grid.basis.n), grid.n_orbitals, grid.n_orbitals)
    if np.shape(solution.sigma_dynamic) != expected or np.shape(solution.sigma_constant) != expected[1:]:
        raise InputError(f"The {solver.label()} must give Σ with the shapes {expected[1:]} and {expected}.")
    ours = solution.sigma_constant, solution.sigma_dynamic, solution.noise, solution.converged
    constant, dynamic, noise, converged = grid.team.broadcast(ours)
    constant, dynamic = _symmetrised(grid, constant + 0j, dynamic + 0j)
    return replace(solution, sigma_constant=constant, sigma_dynamic=dynamic, noise=noise, converged=converged)


class StoppingRule:
    """A loop has converged at the tolerance or, with a noisy solver, once its changes are only noise."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._within_noise = tolerance, 0

    def met(self, residual: float, solution: ImpuritySolution) -> bool:
        noise = 3 * solution.noise * frequency_weights(solution.g).max() if solution.noise else 0.0
        self._within_noise = self._within_noise + 1 if residual < noise else 0
        return residual < self._tolerance or self._within_noise >= NOISY_ITERATIONS


class _Filling:
    """Decides how μ follows the density.

    Usually μ moves in every iteration, at fixed Σ. In a Mott gap that throws it from edge to edge, since Σ
    itself sets where the gap is. So once the loop stalls, it converges at fixed μ and moves μ only then.
    """

    def __init__(self, job: Job, grid: Grid, patience: int) -> None:
        self._target = None if grid.particle_hole is not None else job.model.density
        self._tolerance, self._patience = 100 * max(job.settings.tolerance, grid.basis.accuracy), patience
        self._residuals: list[float] = []
        self._search: MuSearch | None = None
        self._missed = False

    @property
    def coupled(self) -> bool:
        return self._search is None

    def next_mu(self, solution: ImpuritySolution, residual: float, settled: bool) -> float | None:
        """The μ at which to start afresh, or None to go on as before."""
        if self._target is None:
            return None
        if self._search is None:
            self._residuals.append(residual)
            if settled or len(self._residuals) - np.argmin(self._residuals) <= self._patience:
                return None
            self._search = MuSearch(self._target, solution.basis.beta)
            return solution.mu
        excess = abs(solution.density - self._target)
        noise = 12 * solution.noise * np.abs(solution.g).max() ** 2 / solution.basis.beta  # of the density, 3σ
        if excess < max(self._tolerance, noise) or not (settled or residual < 0.003 * excess):
            return None
        if self._search.exhausted:
            self._missed = settled
            return None
        return self._search.next(solution.mu, solution.density)

    def judged(self, solution: ImpuritySolution) -> ImpuritySolution:
        """The last solution, with a warning or a fault if no μ gave the target density."""
        if self._target is None or not self._missed:
            return solution
        text = f"no μ gives the density {self._target:g}: it jumps at μ = {solution.mu:.6g}, to {solution.density:.6f}"
        if abs(solution.density - self._target) > SMALL_JUMP:
            return replace(solution, converged=False, fault=text)
        return replace(solution, warnings=(*solution.warnings, DataWarning(f"Within the solver's error, {text}.")))


def solve_dmft(
    job: Job,
    solver: SolverPlugin,
    grid: Grid,
    problem: ImpurityProblem,
    monitor: Monitor,
    checkpoint: Callable[[ImpuritySolution], None],
) -> ImpuritySolution:
    """Iterate from `problem` until the impurity's G is the local G of the lattice."""
    new_mixer = partial(SigmaMixer, depth=0, damping=0.8) if solver.stochastic else SigmaMixer
    mixer, rule, first = new_mixer(), StoppingRule(job.settings.tolerance), problem.iteration + 1
    filling = _Filling(job, grid, patience=5 if solver.stochastic else 15)
    for iteration in range(first, first + job.settings.max_iterations):
        problem = replace(problem, iteration=iteration, tolerance=job.settings.tolerance / 10)
        solution = agreed(grid, solver, solver.step(problem))
        residual = grid.team.max(mixer.residual(solution))
        stop, settled = monitor.report("dmft", iteration, residual), rule.met(residual, solution)
        mu = grid.team.broadcast(filling.next_mu(solution, residual, settled))
        if settled and mu is None:
            return filling.judged(solution)
        if stop:
            break
        checkpoint(solution)
        if mu is None:
            problem = embed(grid, job.model, problem.mu, *mixer.next(solution), hold=filling.coupled)
        else:
            mixer, rule = new_mixer(), StoppingRule(job.settings.tolerance)
            problem = embed(grid, job.model, mu, solution.sigma_constant, solution.sigma_dynamic)
        problem = replace(problem, state=solution.state)
    return replace(solution, converged=False)
