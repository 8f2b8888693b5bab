"""Several impurities as one block-diagonal impurity, which is what the loops and an extension see, and back.

With more than one impurity, the joined `info`, `state` and `measured` are {"impurities": [one for each]}.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.linalg import Array, dagger
from ..model.equivalence import Twin
from ..model.impurities import direct_sum, turned
from ..model.model import Model
from .impurity import ImpurityProblem, ImpuritySolution

EACH = "impurities"
_MATRICES = ("h_loc", "hybridisation", "sigma_constant", "sigma_dynamic", "double_counting")
_LEGS = {"chi_c": "+--+", "chi_s": "+--+", "chi_ph": "+--+", "chi_pp": "++--"}


def _entry(joined: dict[str, Any], number: int) -> dict[str, Any]:
    return dict(joined[EACH][number]) if EACH in joined else {}


def problem_of(model: Model, joined: ImpurityProblem, number: int) -> ImpurityProblem:
    """The problem of one impurity."""
    if len(model.impurities) == 1:
        return joined
    block, matrices = model.blocks[number], {name: getattr(joined, name) for name in _MATRICES}
    own = {name: x[..., block, block].copy() for name, x in matrices.items() if x is not None}
    return replace(joined, interaction=model.impurities[number].interaction, state=_entry(joined.state, number), **own)


def solution_of(model: Model, joined: ImpuritySolution, number: int) -> ImpuritySolution:
    """The solution of one impurity, in its local frame."""
    if len(model.impurities) == 1:
        return joined
    block = model.blocks[number]
    return replace(
        joined,
        problem=problem_of(model, joined.problem, number),
        sigma_constant=joined.sigma_constant[block, block].copy(),
        sigma_dynamic=joined.sigma_dynamic[:, block, block].copy(),
        vertex=None,
        measured=_entry(joined.measured, number),
        info=_entry(joined.info, number),
        state=_entry(joined.state, number),
        iterations=tuple(solution_of(model, one, number) for one in joined.iterations),
    )


def shared_problems(model: Model, twins: Sequence[Twin], joined: ImpurityProblem) -> dict[int, ImpurityProblem]:
    """The problem of each impurity that is solved: the mean over those that are equivalent to it."""
    problems = {}
    for source in sorted({twin.source for twin in twins}):
        members = [
            (problem_of(model, joined, i), dagger(t.rotation)) for i, t in enumerate(twins) if t.source == source
        ]
        names = [name for name in _MATRICES if getattr(joined, name) is not None]
        means = {name: np.mean([turned(getattr(p, name), back) for p, back in members], axis=0) for name in names}
        problems[source] = replace(members[0][0], **means)
    return problems


def joined_solution(
    problem: ImpurityProblem, twins: Sequence[Twin], solved: Mapping[int, ImpuritySolution]
) -> ImpuritySolution:
    """The solution of the joined `problem`, from those of the impurities that were `solved`."""
    parts = [(solved[twin.source], twin.rotation) for twin in twins]
    faults = [f"{part.fault} (impurity {number})" for number, part in solved.items() if part.fault]
    found = [type(w)(f"Impurity {number}: {w}") for number, part in solved.items() for w in part.warnings]
    return ImpuritySolution(
        problem,
        direct_sum([turned(np.asarray(part.sigma_constant), rotation) for part, rotation in parts]),
        direct_sum([turned(np.asarray(part.sigma_dynamic), rotation) for part, rotation in parts]),
        noise=max(part.noise for part in solved.values()),
        converged=all(part.converged for part in solved.values()),
        fault=faults[0] if faults else "",
        measured={EACH: [_measured(solved[twin.source].measured, twin, i) for i, twin in enumerate(twins)]},
        info={EACH: [_info(solved[twin.source].info, twin, i) for i, twin in enumerate(twins)]},
        state={EACH: [solved[i].state if i in solved else {} for i in range(len(twins))]},
        warnings=tuple(found),
    )


def _info(info: dict[str, Any], twin: Twin, number: int) -> dict[str, Any]:
    """What a solver reports is in its own frame, so a rotated twin only points to its source."""
    if twin.source == number:
        return info
    same_frame = np.array_equal(twin.rotation, np.eye(len(twin.rotation)))
    return (info if same_frame else {}) | {"equivalent_to": twin.source, "rotation": twin.rotation}


def _measured(measured: dict[str, Any], twin: Twin, number: int) -> dict[str, Array]:
    """A twin gets the susceptibilities; anything else, such as G2, stays with the source."""
    if twin.source == number:
        return measured
    shape, known = (len(twin.rotation),) * 4, {name: measured[name] for name in _LEGS if name in measured}
    return {
        name: turned(x.reshape(-1, *shape), twin.rotation, _LEGS[name]).reshape(x.shape) for name, x in known.items()
    }
