"""The base class that turns a solver shaped like `triqs_cthyb.Solver` into a plugin."""

from __future__ import annotations

import contextlib
import io
from dataclasses import dataclass, field, replace
from itertools import product
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from ..base.options import Option
from ..contract.impurity import ImpurityProblem, ImpuritySolution
from ..contract.roles import SolverPlugin
from ..errors import InputError, Stopped
from ..formats.triqs_modules import core_sees_launcher, require
from ..measured import Fit, Moments, Poles, Samples, checks, fit_causal, samples_of
from ..measured.moments import moments_from_density
from ..model.model import Model
from .frame import Frame, is_real
from .signals import handlers_kept

OUT_OF_TIME, SIGNALLED = 1, 2  # the `solve_status` of a Monte Carlo run that ended early


@dataclass(frozen=True, eq=False)
class TriqsRun:
    """A TRIQS solver after its `solve`, with the problem, frame, interaction and keywords that it was given."""

    solver: Any
    problem: ImpurityProblem
    frame: Frame
    h_int: Any
    keywords: dict[str, Any] = field(default_factory=dict)


class TriqsSolver(SolverPlugin):
    """A TRIQS solver with `Solver(beta, gf_struct, n_iw)`, `G0_iw`, `solve(h_int=...)` and `Sigma_iw`.

    A subclass names its `package`, sets `stochastic` if it is, and may override the hooks. This class
    chooses the orbitals and the blocks, fills `G0_iw`, builds `h_int`, and fits `Sigma_iw`.
    """

    package: ClassVar[str]  # the module that has `Solver`
    collective: ClassVar[bool] = True  # whether `solve` communicates on MPI's world

    n_iw = Option[int | None](None, "positive frequencies; by default from β and the bands", type=int, minimum=32)
    rotate = Option(True, "solve in the orbitals that diagonalise the local problem, where there are such")
    parameters = Option[dict[str, Any]]({}, "further keywords for the TRIQS solver's solve(), passed as they are")
    verbose = Option(False, "let the TRIQS solver print")

    def frame(self, problem: ImpurityProblem) -> Frame:
        """Hook: the orbitals and the blocks in which the solver sees the problem."""
        return Frame.of(problem, self.rotate)

    def constructor_keywords(self, n_iw: int) -> dict[str, Any]:
        """Hook: keywords for `Solver(...)`, beyond beta, gf_struct and n_iw."""
        return {}

    def solve_keywords(self, problem: ImpurityProblem, frame: Frame) -> dict[str, Any]:
        """Hook: keywords for `solve(...)`, beyond h_int. The user's `parameters` override them."""
        return {}

    def moments(self, run: TriqsRun) -> Moments | None:
        """Hook: the tail of Σ in the run's frame, if the solver measured it. Else it follows from the density."""
        return None

    def annotated(self, solution: ImpuritySolution, run: TriqsRun) -> ImpuritySolution:
        """Hook: the solution, with whatever the solver has to add to its `info` and `warnings`."""
        return solution

    def check(self, model: Model) -> None:
        self.module()

    def solve(self, problem: ImpurityProblem) -> ImpuritySolution:
        run = self.run(problem)
        samples = samples_of(
            run.solver.Sigma_iw, "the solver's Sigma_iw", beta=problem.basis.beta, spinors=len(run.frame.spins) == 1
        )
        if is_real(problem, run.frame):
            samples = replace(samples, spins=(samples.spins + samples.spins.swapaxes(2, 3)) / 2)
        fit = self._fit(samples, run)
        noise, state = _noise(samples, fit, problem.state) if self.stochastic else (0.0, {})
        solution = ImpuritySolution(
            problem,
            run.frame.back(fit.poles.constant),
            run.frame.back(fit.poles.dynamic(problem.basis.n)),
            noise=noise,
            info={"fit": fit.report(), "orbitals": run.frame.rotation},
            state=state,
            warnings=tuple(checks.doubts(samples, fit, f"Σ from the {self.label()}")),
        )
        return self.annotated(solution, run)

    def run(self, problem: ImpurityProblem, frame: Frame | None = None, **keywords: Any) -> TriqsRun:
        """Set up a fresh TRIQS solver and run it, with `keywords` on top of all the others."""
        module, basis, frame = self.module(), problem.basis, frame or self.frame(problem)
        self._check_team(problem)
        n_iw = self.n_iw or max(200, int(basis.beta * basis.cutoff))
        free = ImpuritySolution(problem, 0 * problem.sigma_constant, 0 * problem.sigma_dynamic)
        weiss = frame.into(free.green(np.arange(n_iw)))
        if is_real(problem, frame):
            weiss = (weiss + weiss.swapaxes(1, 2)) / 2
        weiss = np.concatenate([weiss[::-1].conj().swapaxes(1, 2), weiss])
        h_int = _operator(frame)
        keywords = {**self.solve_keywords(problem, frame), **self.parameters, **keywords}
        with contextlib.nullcontext() if self.verbose else contextlib.redirect_stdout(io.StringIO()):
            try:
                extra = self.constructor_keywords(n_iw)
                solver = module.Solver(beta=basis.beta, gf_struct=frame.gf_struct, n_iw=n_iw, **extra)
                for spin in frame.spins:
                    for name, part in frame.names(spin).items():
                        solver.G0_iw[name].data[...] = weiss[:, part, part]
                run = TriqsRun(solver, problem, frame, h_int, keywords)
                self._solve(run)
            except (RuntimeError, TypeError) as error:  # how TRIQS reports a wrong keyword or problem
                raise InputError(f"The {self.label()} failed: {' '.join(str(error).split())}") from error
        return run

    def _solve(self, run: TriqsRun) -> None:
        try:
            with handlers_kept():
                run.solver.solve(h_int=run.h_int, **run.keywords)
        except (RuntimeError, AssertionError, np.linalg.LinAlgError):  # which an early end may cause
            self._require_measurements(run, getattr(run.solver, "solve_status", 0))
            raise
        status = getattr(run.solver, "solve_status", 0)
        self._require_measurements(run, int(run.problem.team.max(status)))  # a signal may have reached only some

    def _require_measurements(self, run: TriqsRun, status: int) -> None:
        """On a signal, or at its `max_time`, TRIQS's Monte Carlo merely ends early."""
        if status == SIGNALLED:
            raise Stopped("A signal stopped the Monte Carlo run. An archive, if given, holds the iteration before.")
        if status == OUT_OF_TIME and not np.isfinite(getattr(run.solver, "average_sign", 1.0)):
            raise InputError(
                f"The {self.label()} measured nothing: its max_time of {run.keywords.get('max_time')} s ended within "
                f"the {run.keywords.get('n_warmup_cycles')} warm-up cycles. Raise max_time, or lower n_warmup_cycles."
            )

    def module(self) -> ModuleType:
        """The solver's package, imported."""
        instead = 'The solver "ed" is nonperturbative too, and needs no TRIQS.'
        return require(self.package, f"The {self.label()}", instead)

    def _check_team(self, problem: ImpurityProblem) -> None:
        world = require("triqs.utility.mpi", f"The {self.label()}").size
        if self.collective and world > problem.team.size:
            raise InputError(
                f"The {self.label()} always works on all {world} ranks of MPI's world, so it cannot run on a "
                f"communicator of {problem.team.size}."
            )
        if self.collective and problem.team.size > 1 and (world == 1 or not core_sees_launcher()):
            raise self.serial_error()

    def serial_error(self) -> InputError:
        """The error for a solver whose ranks each work for themselves."""
        return InputError(
            f"The {self.label()} does not see the other MPI ranks, so all but one would be wasted. TRIQS must know of "
            "the launcher before it is imported: set both FORCE_MPI_INIT=1 and TRIQS_FORCE_MPI_INIT=1 for the job. "
            "If they are set, check that TRIQS and mpi4py were built with the same MPI library."
        )

    def _fit(self, samples: Samples, run: TriqsRun) -> Fit:
        problem, frame, basis, measured = run.problem, run.frame, run.problem.basis, self.moments(run)

        def tail(sigma: Poles) -> Moments:
            if measured is not None:
                return measured
            g = problem.green_with(frame.back(sigma(basis.n)))
            found = moments_from_density(problem.interaction, basis.fermion.total(g))
            assert found.first is not None
            return replace(found, constant=frame.into(found.constant), first=frame.into(found.first))

        width = basis.cutoff / 2.5  # the default cutoff is a little above twice the width
        return fit_causal(basis.beta, samples.index, samples.values, cutoff=basis.cutoff, width=width, moments=tail)


def _operator(frame: Frame) -> Any:
    """H = ½ Σ U_abcd c†_as c†_bs′ c_ds′ c_cs in the orbitals of the frame."""
    operators = require("triqs.operators", "An Operator")
    c, c_dag, h_int = operators.c, operators.c_dag, operators.Operator()
    for one, two in product(map(frame.labels, frame.spins), repeat=2):
        for i, j, k, m in np.argwhere(frame.tensor):
            h_int += frame.tensor[i, j, k, m].item() / 2 * c_dag(*one[i]) * c_dag(*two[j]) * c(*two[m]) * c(*one[k])
    return h_int


def _noise(samples: Samples, fit: Fit, state: dict[str, Any]) -> tuple[float, dict[str, float]]:
    """The standard error of Σ(iω0): the scatter between frequencies, or that between the spins if it is larger.

    Only the spins show what autocorrelation does to all frequencies at once. One difference is a poor
    estimate, so it is averaged with those of the earlier iterations.
    """
    variance = (checks.spin_splitting(samples, 1) / 2) ** 2
    variance = (variance + state.get("spin_variance", variance)) / 2
    return max(fit.noise, float(np.sqrt(variance))), {"spin_variance": variance}
