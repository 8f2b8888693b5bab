"""The stages of one job on its grid, in their order, and the result that is made of them."""

from __future__ import annotations

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.parallel import Team
from ..contract.impurity import ImpuritySolution
from ..contract.lattice_result import LatticeResult
from ..contract.nonlocal_problem import LatticeSolution
from ..contract.roles import SolverPlugin
from ..errors import ConvergenceWarning, DataWarning, EdfWarning, PhysicsError
from ..grids.grid import Grid
from ..model.doubts import doubts_about, kinds_kept_apart
from ..results.exports import archives_chi
from ..results.records import Tree
from ..results.result import Result
from ..results.store import Archive
from .diagnostics import density_drift, findings
from .dmft import DmftLoop
from .embedding import first_problem
from .job import ImportedSolution, Job
from .monitor import Monitor
from .outer_loop import Stages, State


@dataclass(frozen=True)
class Calculation:
    """`input` is the job as plain values. A stage is "dmft", "extension", "outer", or "done" after the last."""

    job: Job
    input: dict[str, Any]
    grid: Grid
    monitor: Monitor
    archive: Archive | None

    def started(self, guess: Result | None, stored: bool) -> State:
        """Solve DMFT, or take the given self-energy. A `guess` that is `stored` comes from this job's own archive."""
        job = self.job
        with self.monitor.timing("dmft"):
            if isinstance(job.solver, ImportedSolution):
                impurity, unfinished = job.solver.build(self.grid), Tree()
            else:
                impurity, unfinished = self._dmft(job.solver, guess, stored)
        return self._after_dmft(impurity, unfinished, guess)

    def resumed(self, checkpoint: Result, start: Result | None) -> State:
        """Go on from a `checkpoint` to the end of the DMFT loop. `start` was the first guess of the whole run."""
        if checkpoint.stage != "dmft":
            impurity = replace(checkpoint.impurity, problem=replace(checkpoint.impurity.problem, team=self.grid.team))
            own = checkpoint.lattice.solution
            guess = self._lattice_guess(start if own is None else checkpoint)
            if own is not None and guess is not None:
                guess = replace(guess, unfinished=own.unfinished)
            return State(impurity, checkpoint.mu, checkpoint.lattice.built_vertex, guess, checkpoint.unfinished)
        if "dmft" not in checkpoint.unfinished or not isinstance(self.job.solver, SolverPlugin):
            return self.started(checkpoint, stored=True)
        with self.monitor.timing("dmft"):
            found = self._loop(self.job.solver).resume(checkpoint.impurity, checkpoint.unfinished["dmft"])
        return self._after_dmft(*found, start)

    def _after_dmft(self, impurity: ImpuritySolution, unfinished: Tree, guess: Result | None) -> State:
        solution = self._lattice_guess(guess) if self.job.extension else None
        return State(impurity, impurity.mu, solution=solution).noting("dmft", unfinished)

    def _loop(self, solver: SolverPlugin) -> DmftLoop:
        def checkpoint(now: ImpuritySolution, unfinished: Tree) -> None:
            self._checkpoint(State(now, now.mu).noting("dmft", unfinished), "dmft")

        return DmftLoop(self.job, solver, self.grid, self.monitor, checkpoint)

    def _dmft(self, solver: SolverPlugin, guess: Result | None, stored: bool) -> tuple[ImpuritySolution, Tree]:
        problem = first_problem(self.grid, self.job.model, None if guess is None else guess.impurity)
        if guess is not None and stored:
            problem = replace(problem, iteration=guess.impurity.problem.iteration)
        elif guess is not None and guess.input["solver"] != self.input["solver"]:
            problem = replace(problem, state={})
        same_basis = guess is not None and guess.impurity.basis is self.grid.basis
        earlier = guess.impurity.iterations if guess is not None and stored and same_basis else ()
        return self._loop(solver).solve(problem, earlier)

    def nonlocal_stages(self, state: State) -> tuple[State, str]:
        """Build the vertex and run the extension. It also gives the first stage that has not converged."""
        job, stage = self.job, "extension" if state.impurity.converged else "dmft"
        if self.monitor.stopped:  # in the DMFT loop
            return replace(state, solution=None), stage
        if job.settings.self_consistent:
            stage = "outer"
        stages = Stages(job, self.grid, self.monitor, lambda now: self._checkpoint(now, stage))
        if not state.usable:
            self._checkpoint(replace(state, solution=None), stage)
            state = stages.with_vertex(state)

        if job.extension is None or not state.usable:
            state, settled = replace(state, solution=None), True
        elif job.settings.self_consistent and isinstance(job.solver, SolverPlugin):
            state, settled = stages.self_consistent(state, job.solver)
        elif job.settings.hold_density:
            state, settled = stages.at_target_density(state)
        else:
            state, settled = stages.one_shot(state)
        return state, "done" if settled and state.converged else stage

    def finished(self, state: State, stage: str) -> Result:
        """The result, checked, and written to the archive."""
        parts = [part for part in (state.impurity, state.vertex, state.solution) if part is not None]
        found = [warning for part in parts for warning in part.warnings]
        if stage != "done":
            found.append(self._not_converged(state, stage))
        with self.monitor.timing("checks"):
            found += [*self._doubts(), *findings(self.grid, state.impurity, state.solution, state.mu)]
        samples = self._samples(state) if stage == "done" and self.job.settings.error_bars else []
        if lost := samples.count(None):
            found.append(
                DataWarning(
                    f"The nonlocal stages failed for {lost} of the {len(samples)} iterations that give the error bars, "
                    "so those are too small. The solver's noise matters here: measure for longer."
                )
            )
        result = replace(self._result(state, stage, found), samples=tuple(filter(None, samples)))
        if self.grid.particle_hole is None:  # which would fix the density
            drift = density_drift(result, isinstance(self.job.solver, ImportedSolution))
            result = replace(result, warnings=(*result.warnings, *drift))
        self._share_static_chi(result)
        if self.archive is not None:
            self.archive.finish(result, self.grid.team, complete=not self.monitor.stopped)
        return result

    def _samples(self, state: State) -> list[LatticeResult | None]:
        """The lattice for each of the impurity's `iterations`; None where that has no solution."""
        if len(state.impurity.iterations) < 2:
            return []
        stages, found = Stages(self.job, self.grid, Monitor(self.grid.team), lambda _: None), []
        with self.monitor.timing("error bars"):
            for impurity in state.impurity.iterations:
                try:
                    again = stages.repeated(state, impurity)
                    found.append(self._lattice(replace(again, impurity=impurity)) if again.converged else None)
                except (PhysicsError, np.linalg.LinAlgError):
                    found.append(None)
        return found

    def _share_static_chi(self, result: Result) -> None:
        """Any one rank may save the result later, so the ranks compute its χ(q, 0) now, while they are together."""
        team, lattice = self.grid.team, result.lattice
        needed = lattice.solution is not None and archives_chi(self.job.model, self.grid.mesh.size)
        if team.size > 1 and needed and not self.monitor.stopped:
            lattice.prepare_static_chi(team)

    def _doubts(self) -> Iterator[EdfWarning]:
        job = self.job
        yield from job.notes
        yield from doubts_about(job.model)
        if isinstance(job.solver, SolverPlugin) and job.settings.symmetry:
            yield from kinds_kept_apart(job.model, self.grid.twins)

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
            self.archive.checkpoint(lambda: self._result(state, stage), self.grid.team)

    def _result(self, state: State, stage: str, found: Sequence[EdfWarning] = ()) -> Result:
        lattice, history = self._lattice(state), tuple(self.monitor.history)
        identity, seconds = self.grid.team.broadcast((uuid.uuid4().hex, dict(self.monitor.seconds)))
        parts = self.job.model, self.input, lattice, stage, history, seconds, tuple(found), identity
        return Result(*parts, unfinished={} if stage == "done" else state.unfinished)

    def _lattice(self, state: State) -> LatticeResult:
        job, solution = self.job, state.solution
        if solution is not None:
            whole = self.grid.gathered(solution.sigma_nonlocal)
            solution = replace(solution, sigma_nonlocal=whole, leading_eigenvalue=None, delta_step=None)
        impurity = replace(state.impurity, problem=replace(state.impurity.problem, team=Team.alone()))
        if self.grid.degenerate:
            impurity = replace(impurity, info={**impurity.info, "degenerate": self.grid.degenerate})
        return LatticeResult(job.model, self.grid.mesh, impurity, state.mu, state.vertex, solution, job.extension)

    def _lattice_guess(self, earlier: Result | None) -> LatticeSolution | None:
        """The nonlocal self-energy of an earlier result on this rank's points, if it has one on the same mesh."""
        grid = self.grid
        if earlier is None or earlier.lattice.solution is None or earlier.lattice.mesh.shape != grid.mesh.shape:
            return None
        old, fermion = earlier.lattice, grid.basis.fermion
        sigma = old.mesh.unfolded(earlier.lattice.solution.sigma_nonlocal)
        sigma = old.basis.fermion.complete(grid.mesh.reduced(sigma)[:, grid.spread.points])
        sigma = fermion.guess_from(old.basis.fermion, sigma)[fermion.positive]
        return LatticeSolution(sigma, converged=False, state=earlier.lattice.solution.state)
