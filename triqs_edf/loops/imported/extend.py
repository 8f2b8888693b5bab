"""Nonlocal correlations on top of a DMFT solution that was computed elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...base.options import real
from ...base.parallel import Team, limited_threads
from ...contract.impurity import ImpuritySolution
from ...contract.impurity_blocks import solution_of
from ...contract.roles import ExtensionPlugin, VertexPlugin
from ...errors import EdfWarning, InputError
from ...grids.grid import Grid
from ...model.bands import Bands
from ...model.model import Model, require_model
from ...results.records import present
from ...results.result import Result
from ...results.step import Step
from ...results.store import Archive
from ..discretise import discretise
from ..driver import Path, calculate
from ..job import ImportedSolution, Job, Settings, inverse_temperature
from ..monitor import Printer
from ..ranks import require_same_input
from .checked_input import checked_cell


def extend(
    model: Model | Any,
    *,
    sigma: Any = None,
    n_k: int | tuple[int, ...] | None = None,
    mu: float | None = None,
    double_counting: Any = None,
    temperature: float | None = None,
    beta: float | None = None,
    kelvin: float | None = None,
    green: Any = None,
    moments: Any = None,
    chi_c: Any = None,
    chi_s: Any = None,
    g2: Any = None,
    average_spins: bool = False,
    vertex: str | VertexPlugin | None = None,
    extension: str | ExtensionPlugin | None = "edf",
    start: Result | Path | None = None,
    archive: Archive | Path | None = None,
    comm: Any = None,
    progress: bool | Callable[[Step], None] = True,
    **settings: Any,
) -> Result:
    """Build a vertex from the impurity self-energy `sigma`, and add nonlocal correlations to `model`.

    `model` may also be what `read_dmft` returns, which brings the defaults of the other arguments.
    `sigma` includes its Hartree term and may be noisy. It is a TRIQS Gf or BlockGf, what `read_gf` returns, an
    array [n] or [n, a, b] over n = 0…N−1 or n = −N…N−1, or a dictionary of those by block name. Only an array
    needs a temperature. `result.impurity.info["fit"]` tells how it was fitted.
    With spinors it is one block over their indices 2a + σ, or has blocks for both spins.
    With several impurities it is a list with one for each, in its local frame, as are the other functions.
    `mu` defaults to the model's, or to the one that gives the model's density.
    `double_counting` replaces the model's.
    `green` is the impurity's G. Without it, G is the local G of the lattice on this mesh.
    `moments` is [Σ(∞), coefficient of 1/iω], or cthyb's `Sigma_moments`. By default they follow from the density.
    `chi_c` with `chi_s`, and `g2`, are the impurity's two-particle functions, for vertices that need them.
    `average_spins` accepts spins that differ by more than the noise. `n_k`, `temperature`, `beta`, `kelvin`, `vertex`,
    `extension`, `start`, `archive`, `comm`, `progress`, the `settings` and the `Result` are those of `run`.
    """
    if "solver" in settings:
        raise InputError("extend takes a given self-energy, and no solver. To solve the model anew, use edf.run.")
    functions = {"sigma": sigma, "green": green, "moments": moments, "chi_c": chi_c, "chi_s": chi_s, "g2": g2}
    how: dict[str, Any] = {"start": start, "archive": archive, "comm": comm, "progress": progress}
    method: dict[str, Any] = {"vertex": vertex, "extension": extension, "how": how, "options": Settings(**settings)}
    state = {"temperature": temperature, "beta": beta, "kelvin": kelvin, "mu": mu, "n_k": n_k}
    given = present(functions | state | {"double_counting": double_counting, "average_spins": average_spins or None})
    if not hasattr(model, "extend_arguments"):
        return calculate(_job(model, **given, **method), **how)
    if archive is not None:
        (archive if isinstance(archive, Archive) else Archive(archive)).require_spared(getattr(model, "files", ()))
    if not {"sigma", "mu", "double_counting"} & set(given):  # which the reader's findings and iterations belong to
        method |= {"doubts": getattr(model, "warnings", ()), "iterations": getattr(model, "_iterations", ())}
    return calculate(_job(**_overridden(model.extend_arguments(), given), **method), **how)


def _job(
    model: Model,
    *,
    vertex: str | VertexPlugin | None,
    extension: str | ExtensionPlugin | None,
    options: Settings,
    how: dict[str, Any],
    n_k: Any = None,
    mu: float | None = None,
    double_counting: Any = None,
    temperature: float | None = None,
    beta: float | None = None,
    kelvin: float | None = None,
    average_spins: bool = False,
    doubts: tuple[EdfWarning, ...] = (),
    iterations: Sequence[dict[str, Any]] = (),
    **given: Any,
) -> Job:
    """`given` holds the functions, `how` the keywords of `calculate`, and `doubts` what a reader found in them.

    Each of `iterations` has the "sigma", "mu" and "double_counting" of one iteration of the DMFT run.
    """
    functions = {name: given.get(name) for name in ("sigma", "green", "moments", "chi_c", "chi_s", "g2")}
    require_model(model)
    if n_k is None and isinstance(model.lattice, Bands):
        n_k = model.lattice.n_k
    if functions["sigma"] is None or n_k is None:
        raise InputError("extend needs sigma and n_k beside a model.")
    if double_counting is not None:
        model = model.changed(double_counting=double_counting)
    if any(value is not None for value in (temperature, beta, kelvin)):
        beta = inverse_temperature(model, temperature, beta, kelvin)
    data = checked_cell(model, beta, n_k, functions, bool(average_spins))
    mu = _given_mu(model, mu)

    def build(level: float, grid: Grid) -> ImpuritySolution:
        solution = data.solution(grid, level)
        if how["progress"] is True and grid.team.is_root:
            fits = [solution_of(model, solution, number).info["fit"] for number in range(len(model.impurities))]
            for summary in dict.fromkeys(fit["summary"] for fit in fits):
                Printer().write(f"{'sigma':<9} {summary}")
        each = tuple(single(level, grid, **one) for one in iterations if options.error_bars)
        return replace(solution, warnings=(*doubts, *solution.warnings), iterations=each)

    def single(level: float, grid: Grid, sigma: Any, mu: float | None, double_counting: Any) -> ImpuritySolution:
        own = model.changed(double_counting=double_counting)
        cell = checked_cell(own, data.beta, n_k, functions | {"sigma": sigma}, average_spins=True)
        found = cell.solution(grid, level if mu is None else mu, find_mu=mu is None)
        problem = replace(found.problem, team=Team.alone())
        return ImpuritySolution(problem, found.sigma_constant, found.sigma_dynamic, found.noise)

    def job_at(level: float) -> Job:
        impurity = ImportedSolution(level, data.sample, partial(build, level), data.provides, data.hash)
        return Job.checked(model, data.beta, n_k, impurity, vertex, extension, options)

    if mu is None:
        guess, team = data.mean_level, Team(how["comm"])
        with team.failing_together(), limited_threads(options.threads):
            job = job_at(guess)
            require_same_input(team, job)
            mu = data.solution(discretise(job, team), guess, find_mu=True).mu
        mu = round(mu, 10)  # the same on any number of ranks, so that the job can be resumed
    return job_at(mu)


def _overridden(stored: dict[str, Any], explicit: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a stored run, with those of the call in their place."""
    dropped = ["green", "moments"] if "sigma" in explicit else []  # they belong to the stored Σ
    dropped += ["beta"] if {"temperature", "kelvin"} & set(explicit) else []
    return {key: value for key, value in stored.items() if key not in dropped} | explicit


def _given_mu(model: Model, mu: float | None) -> float | None:
    if mu is None:
        if model.mu is None and model.density is None:
            raise InputError("Give mu, the chemical potential at which sigma was computed, or a model with a density.")
        return model.mu
    mu = real("mu", mu)
    if model.mu is not None and abs(model.mu - mu) > 1e-8 * (1 + abs(mu)):
        raise InputError(f"mu = {mu:g} contradicts the model's mu = {model.mu:g}.")
    return mu
