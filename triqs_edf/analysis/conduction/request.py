"""What a run, a job file or the command asks of the transport analysis, and the result that carries the answer."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from ...base.parallel import Team
from ...model.model import Model
from ...responses.currents.velocities import require_velocities
from ...results.result import Result, answered
from ...results.schema import model_tree
from .coefficients import transport_of
from .options import TransportOptions
from .units import units_for


def check_model(request: Mapping[str, Any], model: Model) -> None:
    """Refuse, before any work, what cannot be done for this model."""
    require_velocities(model)
    units_for(model.lattice, request["units"], request.get("spacing"))


def with_transport(result: Result, request: Mapping[str, Any], team: Team, like: Model | None = None) -> Result:
    """`result` with the coefficients of a checked request, and with their warnings in place of any earlier ones.

    The cell and the positions leave a run alone, so they are taken from `like`, which may know them better.
    """
    if like is not None:
        model = copy(result.model)
        model.lattice = replace(model.lattice, units=like.lattice.units, positions=like.lattice.positions)
        given = result.input | {"model": model_tree(model)}
        result = replace(result, model=model, lattice=replace(result.lattice, model=model), input=given)
    found = transport_of(result, TransportOptions(**request), team)
    former = [] if result.transport is None else [str(warning) for warning in result.transport.warnings]
    kept = [warning for warning in result.warnings if str(warning) not in former]
    return answered(result, "transport", request, team, transport=found, warnings=(*kept, *found.warnings))
