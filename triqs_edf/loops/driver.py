"""Run a job from start to end: model → DMFT → vertex → extension → result."""

from __future__ import annotations

import os
import uuid
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.parallel import Team, limited_threads
from ..contract.lattice_result import LatticeResult
from ..contract.nonlocal_problem import LatticeSolution
from ..contract.roles import ExtensionPlugin, SolverPlugin, VertexPlugin
from ..errors import ConvergenceWarning, EdfWarning, InputError, PhysicsError, Stopped
from ..grids.grid import Grid
from ..model.model import Model, require_model
from ..results.inputs import decisions
from ..results.result import Result
from ..results.step import Step
from ..results.store import Archive
from .diagnostics import density_drift, findings
from .discretise import discretise
from .dmft import first_problem, solve_dmft
from .job import GivenImpurity, Job, Settings, describe_job, inverse_temperature
from .monitor import Monitor, Printer
from .outer_loop import Stages, State
from .ranks import require_same_input, require_same_start
from .resume import stored_state

Path = str | os.PathLike[str]


def run(
    model: Model,
    *,
    n_k: int | tuple[int, ...],
    temperature: float | None = None,
    beta: float | None = None,
    kelvin: float | None = None,
    solver: str | SolverPlugin = "ipt_parquet",
    vertex: str | VertexPlugin | None = None,
    extension: str | ExtensionPlugin | None = "edf",
    start: Result | Archive | Path | None = None,
    archive: Archive | Path | None = None,
    comm: Any = None,
    progress: bool | Callable[[Step], None] = True,
    **settings: Any,
) -> Result:
    """Solve `model` in DMFT and add nonlocal correlations, at one of `temperature`, `beta` and `kelvin`.

    `solver`, `vertex` and `extension` are names or `plugin(...)`s. The vertex defaults to the solver's own
    where it has one, else to S2F; `extension=None` gives plain DMFT.
    `start` is a result or an archive, at any temperature and mesh, to take as the first guess.
    `archive` gets a checkpoint in each iteration and the result at the end; the same call then resumes.
    `comm` is an mpi4py communicator, by default the world. `progress` may be False or a function of a `Step`.
    `settings`, such as `self_consistent` and `tolerance`, are listed by `triqs-edf plugins`.
    """
    require_model(model)
    beta = inverse_temperature(model, temperature, beta, kelvin)
    job = Job.checked(model, beta, n_k, solver, vertex, extension, Settings(**settings))
    return calculate(job, start=start, archive=archive, comm=comm, progress=progress)


def calculate(
    job: Job,
    *,
    start: Result | Archive | Path | None = None,
    archive: Archive | Path | None = None,
    comm: Any = None,
    progress: bool | Callable[[Step], None] = True,
) -> Result:
    """Carry out a checked job on the ranks of `comm`. The arguments are those of `run`."""
    team, show = Team(comm), progress if callable(progress) else Printer() if progress else None
    monitor = Monitor(team, show, job.settings.max_time)
    if archive is not None and not isinstance(archive, Archive):
        archive = Archive(archive)
    with team.failing_together(), limited_threads(job.settings.threads), monitor.catching_signals():
        try:
            result = _Calculation(job, team, monitor, archive).carry_out(start)
        except np.linalg.LinAlgError as error:
            raise PhysicsError(f"The equations became singular at these parameters ({error}).") from error
    if team.is_root:
        for warning in result.warnings:
            warnings.warn(warning, stacklevel=3)
        if isinstance(show, Printer):
            show.write(result.summary())
    if monitor.stopped not in (None, "max_time"):
        kept = (
            "Nothing was saved: give archive= to keep checkpoints."
            if archive is None
            else f"Run it again to resume from {archive}."
        )
        raise Stopped(f"{monitor.stopped} stopped the run. {kept}", monitor.stopped)
    return result


def starting_point(start: Result | Archive | Path | None, model: Model) -> Result | None:
    """The result that `start` stands for, if it can be a first guess for `model`."""
    if start is not None and not isinstance(start, Result):
        start = (start if isinstance(start, Archive) else Archive(start)).load()
    if start is not None and start.model.n_orbitals != model.n_orbitals:
        raise InputError(f"start has {start.model.n_orbitals} orbital(s), and the model {model.n_orbitals}.")
    return start


class _Calculation:
    def __init__(self, job: Job, team: Team, monitor: Monitor, archive: Archive | None) -> None:
        self.job, self.team, self.monitor, self.archive = job, team, monitor, archive
        self.input = describe_job(job)

    def carry_out(self, start: Result | Archive | Path | None) -> Result:
        require_same_input(self.team, self.job, archive=self.archive is not None)
        stored, usable = (
            (None, False) if self.archive is None else stored_state(self.archive, self.job, self.input, self.team)
        )
        if stored is not None and stored.converged:  # a finished run keeps what was decided for it
            self.job = self.job.following(stored.input)
            self.input = describe_job(self.job)
        elif stored is not None and decisions(stored.input) != decisions(self.input):
            usable = False
        if stored is not None:
            self.monitor.history, self.monitor.seconds = list(stored.history), dict(stored.seconds)
        exact = stored if usable else None
        if exact is not None and exact.converged:
            return replace(exact, lattice=replace(exact.lattice, extension=self.job.extension))
        guess = stored or starting_point(start, self.job.model)
        require_same_start(self.team, guess)
        with self.monitor.timing("setup"):
            self.grid = discretise(self.job, self.team, None if exact is None else exact.lattice.basis)

        if exact is not None and exact.stage != "dmft":
            impurity = replace(exact.impurity, problem=replace(exact.impurity.problem, team=self.team))
            state = State(impurity, exact.mu, exact.vertex, _lattice_guess(self.grid, exact))
        else:
            state = self._local_stage(guess, resumed=stored is not None)
        stage = "dmft" if not state.impurity.converged else "extension"
        if self.monitor.stopped:
            state = replace(state, solution=None)
        else:
            state, stage = self._nonlocal_stages(state, stage)

        parts = [part for part in (state.impurity, state.vertex, state.solution) if part is not None]
        found = [warning for part in parts for warning in part.warnings]
        if stage != "done":
            found.append(self._not_converged(state, stage))
        with self.monitor.timing("checks"):
            found += findings(self.grid, state.impurity, state.solution, state.mu)
        result = self._result(state, stage, found)
        result = replace(result, warnings=(*result.warnings, *density_drift(result)))
        if self.archive is not None:
            self.archive.finish(result, self.team, complete=not self.monitor.stopped)
        return result

    def _local_stage(self, guess: Result | None, resumed: bool) -> State:
        job, grid = self.job, self.grid
        with self.monitor.timing("dmft"):
            if isinstance(job.solver, GivenImpurity):
                impurity = job.solver.build(grid)
            else:
                problem = first_problem(grid, job.model, None if guess is None else guess.impurity)
                if guess is not None and resumed:
                    problem = replace(problem, iteration=guess.impurity.problem.iteration)
                elif guess is not None and guess.input["solver"] != self.input["solver"]:
                    problem = replace(problem, state={})
                impurity = solve_dmft(
                    job,
                    job.solver,
                    grid,
                    problem,
                    self.monitor,
                    lambda now: self._checkpoint(State(now, now.mu), "dmft"),
                )
        return State(impurity, impurity.mu, solution=_lattice_guess(grid, guess) if job.extension else None)

    def _nonlocal_stages(self, state: State, stage: str) -> tuple[State, str]:
        job, settled = self.job, True
        if job.settings.self_consistent:
            stage = "outer"
        stages = Stages(job, self.grid, self.monitor, lambda now: self._checkpoint(now, stage))
        if not state.usable:
            self._checkpoint(replace(state, solution=None), stage)
            state = stages.with_vertex(state)
        if job.extension is None or not state.usable:
            state = replace(state, solution=None)
        elif job.settings.self_consistent and isinstance(job.solver, SolverPlugin):
            state, settled = stages.self_consistent(state, job.solver)
        elif job.settings.hold_density:
            state, settled = stages.at_target_density(state)
        else:
            state = stages.extended(state, job.settings.tolerance)
        return state, "done" if settled and state.converged else stage

    def _not_converged(self, state: State, stage: str) -> EdfWarning:
        if self.monitor.stopped:
            causes = [f"{self.monitor.stopped} stopped it in the {stage} stage"]
        else:
            last = {step.stage: step for step in self.monitor.history}
            named = [part.fault for part in (state.impurity, state.vertex) if part is not None and part.fault]
            causes = named[:1] or [
                f"the {step.stage} loop ended at residual {step.residual:.1e} after iteration {step.iteration}"
                for step in last.values()
                if step.residual >= self.job.settings.tolerance
            ]
        cause = "; ".join(causes) or "a plugin found no solution of its equations"
        return ConvergenceWarning(f"The run did not converge, so do not trust its numbers: {cause}.")

    def _checkpoint(self, state: State, stage: str) -> None:
        if self.archive is not None:
            self.archive.checkpoint(lambda: self._result(state, stage, []), self.team)

    def _result(self, state: State, stage: str, found: list[EdfWarning]) -> Result:
        solution, job = state.solution, self.job
        if solution is not None:
            whole = self.grid.gathered(solution.sigma_nonlocal)
            solution = replace(solution, sigma_nonlocal=whole, leading_eigenvalue=None, delta_step=None)
        alone = replace(state.impurity.problem, team=Team.alone())
        impurity = replace(state.impurity, problem=alone)
        lattice = LatticeResult(
            job.model.lattice, self.grid.mesh, impurity, state.mu, state.vertex, solution, job.extension
        )
        identity, seconds = self.team.broadcast((uuid.uuid4().hex, dict(self.monitor.seconds)))
        return Result(
            job.model, self.input, lattice, stage, tuple(self.monitor.history), seconds, tuple(found), identity
        )


def _lattice_guess(grid: Grid, earlier: Result | None) -> LatticeSolution | None:
    """The nonlocal self-energy of an earlier result on this rank's points, if it has one on the same mesh."""
    if earlier is None or earlier.lattice.solution is None or earlier.lattice.mesh.shape != grid.mesh.shape:
        return None
    old, fermion = earlier.lattice, grid.basis.fermion
    sigma = old.mesh.unfolded(earlier.lattice.solution.sigma_nonlocal)
    sigma = old.basis.fermion.complete(grid.mesh.reduced(sigma)[:, grid.spread.points])
    sigma = fermion.guess_from(old.basis.fermion, sigma)[fermion.positive]
    return LatticeSolution(sigma, converged=False, state=earlier.lattice.solution.state)
