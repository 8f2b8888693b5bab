"""Refuse ranks that share a communicator but not their input: they would compute a mixture."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from ..base.parallel import OWN_COMMUNICATOR, Team
from ..contract.roles import SolverPlugin
from ..errors import InputError
from ..formats.tree import difference
from ..results.result import Result
from .job import Job, describe_job

_OF_ONE_RANK = ("max_time", "max_memory", "threads")


def require_same_input(team: Team, job: Job, **more: Any) -> None:
    """Raise InputError on every rank unless all have the root's job, and its values `more`."""
    if team.size > 1:
        _require_same(team, _plain(_shared_input(job) | more))


def require_same_start(team: Team, start: Result | None) -> None:
    """The same for the first guess."""
    if team.size > 1:
        guess = None if start is None else {"beta": start.beta, "n_k": list(start.n_k), "mu": round(start.mu, 6)}
        _require_same(team, {"start": guess})


def _require_same(team: Team, own: dict[str, Any]) -> None:
    found = team.collect(difference(team.broadcast(own), own))
    if others := [rank for rank, place in enumerate(found) if place is not None]:
        raise InputError(
            f"The ranks share one calculation, but the {found[others[0]]} of rank {others[0]} differs from that of "
            f"rank 0. Give every rank the same input. {OWN_COMMUNICATOR}"
        )


def _shared_input(job: Job) -> dict[str, Any]:
    tree = describe_job(job)
    tree["settings"] = {key: value for key, value in tree["settings"].items() if key not in _OF_ONE_RANK}
    if isinstance(job.solver, SolverPlugin) and job.solver.stochastic:
        # It is the custom to give each rank of a Monte Carlo solver its own seed, and its own verbosity or cycles.
        options = tree["solver"]["options"].items()
        kept = {key: value for key, value in options if "seed" not in key and not isinstance(value, dict)}
        tree["solver"]["options"] = kept
    return tree


def _plain(value: Any) -> Any:
    """With each object that cannot be sent and compared replaced by the name of its class."""
    if isinstance(value, Mapping):
        return {str(key): _plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(member) for member in value]
    numerical = isinstance(value, np.ndarray | np.generic) and value.dtype != object
    return value if numerical or isinstance(value, Number | str | None) else type(value).__name__
