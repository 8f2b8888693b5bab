"""Run a job from start to end: model → DMFT → vertex → extension → result."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.parallel import Team, limited_threads
from ..contract.roles import ExtensionPlugin, SolverPlugin, VertexPlugin
from ..errors import InputError, PhysicsError, Stopped
from ..model.model import Model, require_model
from ..results.inputs import decisions
from ..results.result import Result
from ..results.step import Step
from ..results.store import Archive, load
from .calculation import Calculation
from .discretise import discretise
from .job import Job, Settings, describe_job, inverse_temperature
from .monitor import Monitor, Printer
from .ranks import require_same_input, require_same_start
from .resume import kept_decisions, lacking, stored_state, with_plugins

Path = str | os.PathLike[str]


def run(
    model: Model,
    *,
    n_k: int | tuple[int, ...],
    temperature: float | None = None,
    beta: float | None = None,
    kelvin: float | None = None,
    solver: str | SolverPlugin | None = None,
    vertex: str | VertexPlugin | None = None,
    extension: str | ExtensionPlugin | None = "edf",
    start: Result | Archive | Path | None = None,
    archive: Archive | Path | None = None,
    comm: Any = None,
    progress: bool | Callable[[Step], None] = True,
    **settings: Any,
) -> Result:
    """Solve `model` in DMFT and add nonlocal correlations, at one of `temperature`, `beta` and `kelvin`.

    `n_k` is the number of k-points along each axis, or a tuple of them. `temperature` is in the lattice's energy unit,
    and `kelvin` needs that to be eV. It returns a `Result`, as in `edf.run(model, beta=5, n_k=32).alpha_s`.
    `preset="accurate"` is the method to trust: the solver ed, the vertex projected, and a held density. The default,
    "fast", is ipt_parquet with the solver's own vertex where it has one, else S2F.
    `solver`, `vertex` and `extension` are names or `plugin(...)`s, and win over it. `extension=None` gives plain DMFT.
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
            result = _carry_out(job, team, monitor, archive, start)
            for name in lacking(result.input, job) if result.converged and not monitor.stopped else ():
                result = _with_response(name, result, job, team, archive)
            if archive is not None and (former := kept_decisions(result.input, describe_job(job), archive)):
                result = replace(result, warnings=(*result.warnings, *former))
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
        start = start.load() if isinstance(start, Archive) else load(start)
    if start is not None and start.model.blocks != model.blocks:
        theirs, ours = (" + ".join(str(part.n_orbitals) for part in m.impurities) for m in (start.model, model))
        raise InputError(f"start has {theirs} orbital(s) in its impurities, and the model {ours}.")
    return start


def _carry_out(
    job: Job, team: Team, monitor: Monitor, archive: Archive | None, start: Result | Archive | Path | None
) -> Result:
    """Take up what the archive holds of this job, and run the stages that are left."""
    require_same_input(team, job, archive=archive is not None)
    given = describe_job(job)
    stored, continues = (None, False) if archive is None else stored_state(archive, job, given, team)
    if stored is not None and stored.converged:  # a finished run keeps what was decided for it
        job = job.following(stored.input)
        given = describe_job(job)
    elif stored is not None and decisions(stored.input) != decisions(given):
        continues = False
    checkpoint = stored if continues else None  # otherwise `stored` is only a first guess
    if checkpoint is not None and checkpoint.converged:
        return with_plugins(checkpoint, job)
    if archive is not None:
        team.on_root(archive.claim)
    if stored is not None:
        monitor.history, monitor.seconds = list(stored.history), dict(stored.seconds)
    guess = stored or starting_point(start, job.model)
    require_same_start(team, guess)

    with monitor.timing("setup"):
        grid = discretise(job, team, None if checkpoint is None else checkpoint.lattice.basis)
    calculation = Calculation(job, given, grid, monitor, archive)
    if checkpoint is None:
        state = calculation.started(guess, stored=stored is not None)
    else:
        state = calculation.resumed(checkpoint, _first_guess_again(start, job.model, team))
    return calculation.finished(*calculation.nonlocal_stages(state))


def _first_guess_again(start: Result | Archive | Path | None, model: Model, team: Team) -> Result | None:
    """The `start` of a run that is resumed, whose extension may not have begun yet. Its file may be gone by now."""
    found = None
    with suppress(InputError):
        found = starting_point(start, model)
    return found if all(team.collect(found is not None)) else None


def _with_response(name: str, result: Result, job: Job, team: Team, archive: Archive | None) -> Result:
    """Add what the setting `name` asks for. The run is already saved, so a failure here loses nothing."""
    if archive is not None:
        team.on_root(archive.claim)
    began, request = time.monotonic(), job.settings.options[name]
    if name == "pairing":
        from ..responses.pairing.request import with_pairing

        result = with_pairing(result, request, team)
    else:
        from ..analysis.conduction.request import with_transport

        result = with_transport(result, request, team, like=job.model)
    result = replace(result, seconds=result.seconds | {name: team.broadcast(time.monotonic() - began)})
    if archive is not None:
        archive.finish(result, team, complete=True)
    return result
