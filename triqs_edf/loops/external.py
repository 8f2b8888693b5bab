"""Nonlocal correlations on top of a DMFT solution that was computed elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.fingerprint import data_hash
from ..base.linalg import Array, dagger
from ..base.options import real
from ..base.parallel import Team, limited_threads
from ..contract.impurity import ImpuritySolution
from ..contract.roles import ExtensionPlugin, VertexPlugin
from ..errors import InputError
from ..formats.labels import by_spin
from ..formats.reading.containers import GfData
from ..grids.grid import Grid
from ..measured import Moments, Samples, checks, samples_of
from ..measured.moments import measured_moments
from ..measured.samples import block_diagonal
from ..measured.susceptibility import bosonic_samples
from ..model.model import Model, require_model
from ..results.result import Result
from ..results.step import Step
from ..results.store import Archive
from .discretise import discretise
from .driver import Path, calculate
from .given import GivenData
from .job import GivenImpurity, Job, Settings, inverse_temperature
from .monitor import Printer
from .ranks import require_same_input


def extend(
    model: Model,
    *,
    sigma: Any,
    n_k: int | tuple[int, ...],
    mu: float | None = None,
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

    `sigma` includes its Hartree term and may be noisy. It is a TRIQS Gf or BlockGf, what `read_gf` returns, an
    array [n] or [n, a, b] over n = 0…N−1 or n = −N…N−1, or a dictionary of those by block name. Only an array
    needs a temperature. `result.impurity.info["fit"]` tells how it was fitted.
    `mu` defaults to the model's, or to the one that gives the model's density.
    `green` is the impurity's G. Without it, G is the local G of the lattice on this mesh.
    `moments` is [Σ(∞), coefficient of 1/iω], or cthyb's `Sigma_moments`. By default they follow from the density.
    `chi_c` with `chi_s`, and `g2`, are the impurity's two-particle functions, for vertices that need them.
    `average_spins` accepts spins that differ by more than the noise. The other arguments are those of `run`.
    """
    require_model(model)
    if any(value is not None for value in (temperature, beta, kelvin)):
        beta = inverse_temperature(model, temperature, beta, kelvin)
    data = _checked_data(model, beta, sigma, green, moments, chi_c, chi_s, g2, bool(average_spins))
    mu, options = _given_mu(model, mu), Settings(**settings)

    def build(level: float, grid: Grid) -> ImpuritySolution:
        solution = data.solution(grid, level)
        if progress is True and grid.team.is_root:
            Printer().write(f"{'sigma':<9} {solution.info['fit']['summary']}")
        return solution

    def job_at(level: float) -> Job:
        provides = {name for name, given in (("chi", data.chi), ("g2", data.g2)) if given}
        impurity = GivenImpurity(level, _fingerprint(data), partial(build, level), frozenset(provides), _hash(data))
        return Job.checked(model, data.sigma.beta, n_k, impurity, vertex, extension, options)

    if mu is None:
        guess = float(np.trace(model.lattice.onsite + data.sigma.values[0]).real) / model.n_orbitals
        team = Team(comm)
        with team.failing_together(), limited_threads(options.threads):
            job = job_at(guess)
            require_same_input(team, job)
            mu = data.solution(discretise(job, team), guess, find_mu=True).mu
        mu = round(mu, 10)  # the same on any number of ranks, so that the job can be resumed
    return calculate(job_at(mu), start=start, archive=archive, comm=comm, progress=progress)


def _checked_data(
    model: Model,
    beta: float | None,
    sigma: Any,
    green: Any,
    moments: Any,
    chi_c: Any,
    chi_s: Any,
    g2: Any,
    average_spins: bool,
) -> GivenData:
    size, width = model.n_orbitals, float(np.ptp(model.lattice.band_edges) + np.abs(model.interaction.tensor).max())
    samples = samples_of(sigma, "sigma", beta=beta, n_orbitals=size)
    beta, width = samples.beta, width or 1 / samples.beta
    checks.require_enough_frequencies(samples, width, "sigma")
    checks.require_causal_sign(samples, "sigma")
    tail = None if moments is None else _given_moments(model, moments)
    if tail is not None and not samples.holds_constant:
        samples = replace(samples, spins=samples.spins + tail.constant)

    chi = {name: given for name, given in (("chi_c", chi_c), ("chi_s", chi_s)) if given is not None}
    if len(chi) == 1:
        raise InputError("Give both chi_c and chi_s, or neither.")
    if chi and size > 1:
        raise InputError("chi_c and chi_s can be given for one orbital only.")
    if g2 is not None:
        from ..contract.vertices.tabulated import two_particle_data

        g2 = two_particle_data(g2, beta, size)
    green = None if green is None else samples_of(green, "green", beta=beta, n_orbitals=size)
    chi = {name: bosonic_samples(given, name, beta) for name, given in chi.items()}
    return GivenData(model, width, samples, green, tail, chi, g2, average_spins)


def _given_mu(model: Model, mu: float | None) -> float | None:
    if mu is None:
        if model.mu is None and model.density is None:
            raise InputError("Give mu, the chemical potential at which sigma was computed, or a model with a density.")
        return model.mu
    mu = real("mu", mu)
    if model.mu is not None and abs(model.mu - mu) > 1e-8 * (1 + abs(mu)):
        raise InputError(f"mu = {mu:g} contradicts the model's mu = {model.mu:g}.")
    return mu


def _given_moments(model: Model, moments: Any) -> Moments:
    size = model.n_orbitals
    moments = moments.data if isinstance(moments, GfData) else moments
    try:
        if isinstance(moments, Mapping):
            spins = [block_diagonal([np.asarray(moments[key]) for key in keys]) for keys in by_spin(list(moments))]
            moments = np.mean(spins, axis=0)
        tail = np.asarray(moments, complex).reshape(len(moments), size, size)
    except (TypeError, ValueError):
        tail = np.empty((0, size, size))
    if len(tail) not in (1, 2) or not np.isfinite(tail).all():
        raise InputError(f"moments must be [Σ(∞)] or [Σ(∞), coefficient of 1/iω], each a {size}×{size} matrix.")
    tail = (tail + dagger(tail)) / 2
    return measured_moments(model.interaction, tail[0], tail[1] if len(tail) == 2 else None)


def _hash(data: GivenData) -> dict[str, Any]:
    """What tells these data from any others. Archives depend on its keys."""
    green, moments = data.green, data.moments
    parts = {
        "sigma": {"index": data.sigma.index, "values": data.sigma.spins},
        "green": None if green is None else {"index": green.index, "values": green.spins},
        "moments": None if moments is None else [moments.constant, moments.first],
        "g2": data.g2,
    }
    return data_hash(parts | data.chi)


def _fingerprint(data: GivenData) -> Array:
    """Matrices that have the symmetry of the data. Archives of format 1 know the data by these alone."""
    one = np.eye(data.model.n_orbitals)
    functions: list[Samples] = [data.sigma] + ([] if data.green is None else [data.green])
    rows = [row for f in functions for row in (*f.values[:8], f.values.mean(axis=0))]
    if data.moments is not None:
        rows += [moment for moment in (data.moments.constant, data.moments.first) if moment is not None]
    others = [values for _, values in data.chi.values()] + list((data.g2 or {}).values())
    return np.array(rows + [np.abs(values).mean() * one for values in others])
