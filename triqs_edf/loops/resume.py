"""What a call may take up from the state that its archive holds."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.parallel import Team
from ..errors import DataWarning, EdfWarning
from ..formats.tree import difference
from ..results.inputs import decisions, job_difference
from ..results.result import Result
from ..results.store import Archive
from .discretise import discretise
from .job import RESPONSES, ImportedSolution, Job, describe_job

_GEOMETRY = "units", "positions"
UNCHANGED, OTHER_DATA = 1e-7, 1e-3  # relative changes: below the first is rounding, above the second is no refit


def stored_state(archive: Archive, job: Job, given: dict[str, Any], team: Team) -> tuple[Result | None, bool]:
    """The stored state of the job whose input is `given`, and whether it can be continued as it stands.

    If not, it is only a first guess.
    """
    stored = archive.resumable(given, team)
    if stored is None:
        return None, False
    exact = _same_numerics(stored.input, given)
    if isinstance(job.solver, ImportedSolution) and "hash" not in stored.input["solver"]:
        # Format version 1 knows given data by a few samples only. But it holds the impurity that was made of them.
        old, new = stored.impurity, job.solver.build(discretise(job, team, stored.lattice.basis))
        two_particle = team.max(_change(old.measured, new.measured))
        if two_particle > OTHER_DATA:
            archive.refuse_unless_overwriting(f"{archive} belongs to a different job: its g2, chi_c or chi_s differs.")
            return None, False
        one_particle = team.max(_change(*([part.sigma(old.basis.n), part.g] for part in (old, new))))
        exact = exact and max(one_particle, two_particle) < UNCHANGED
    return stored, exact


def answers(stored: dict[str, Any], job: Job) -> bool:
    """Whether a converged result with the input `stored` is all that `job` asks for."""
    given = describe_job(job)
    return job_difference(stored, given) is None and _same_numerics(stored, given) and not lacking(stored, job)


def lacking(stored: dict[str, Any], job: Job) -> list[str]:
    """The responses that `job` asks for, and that the result with the input `stored` does not have in that form."""
    requests = {name: request for name in RESPONSES if (request := job.settings.options[name]) is not None}
    found = [name for name, request in requests.items() if difference(stored["settings"].get(name, {}), request)]
    if "transport" in requests and "transport" not in found:  # it alone depends on the cell and the positions
        theirs, ours = stored["model"].get("lattice") or stored["model"]["bands"], job.model.lattice
        if difference({key: theirs.get(key) for key in _GEOMETRY}, {key: getattr(ours, key) for key in _GEOMETRY}):
            found.append("transport")
    return found


def with_plugins(result: Result, job: Job) -> Result:
    """A stored result with the job's own extension, which may be a class that no name finds."""
    lattice, *samples = (replace(one, extension=job.extension) for one in (result.lattice, *result.samples))
    return replace(result, lattice=lattice, samples=tuple(samples))


def kept_decisions(stored: dict[str, Any], given: dict[str, Any], archive: Archive) -> list[EdfWarning]:
    """A warning where the archive has decided an option otherwise than the call `given` would without it."""
    old, new = decisions(stored), decisions(given)
    changed = {
        (option, old[role][option], value)
        for role in set(old) & set(new)
        for option, value in new[role].items()
        if old[role].get(option, value) != value
    }
    return [
        DataWarning(
            f"{archive} was computed with {option}={former!r}, and keeps that. Without it, this call takes "
            f"{option}={now!r}, which gives other numbers. For those, name a new archive. To go on with the stored "
            f"ones and no warning, give the plugins {option}={former!r}."
        )
        for option, former, now in sorted(changed)
    ]


def _same_numerics(stored: dict[str, Any], wanted: dict[str, Any]) -> bool:
    """Whether what the archive has finished also meets this call's settings."""
    old, new = stored["settings"], wanted["settings"]
    return old["tolerance"] <= new["tolerance"] and all(old.get(key) == new.get(key) for key in ("accuracy", "cutoff"))


def _change(old: Any, new: Any) -> float:
    """The largest relative difference between two trees of arrays."""
    if isinstance(old, list):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict):
        return max((_change(old[key], new[key]) if key in new else np.inf for key in old), default=0.0)
    if np.size(old) != np.size(new):
        return np.inf
    return float(np.abs(np.ravel(old) - np.ravel(new)).max() / (np.abs(old).max() or 1.0))
