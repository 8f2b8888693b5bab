"""What a run, a job file or the command asks of the pairing analysis, and the result that carries the answers."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from math import ceil
from typing import Any

import numpy as np

from ...base.free_memory import free_on_this_node
from ...base.options import Option, requested
from ...base.parallel import Team
from ...errors import EdfError, EdfWarning, InputError, OrderingWarning, PhysicsError
from ...model.model import Model
from ...results.records import present
from ...results.result import Result, answered
from .ladder import memory_on_each_rank, require_pairs
from .modes import PairingOptions, modes_of
from .susceptibility import form_on_mesh, pair_susceptibility

_FORM = 'a name such as "d", or {name = "x", vectors = [[1, 0], [-1, 0]], values = [0.5, 0.5]}'


class PairingRequest(PairingOptions):
    """The setting `pairing` of a run, and the keys of a job file's [pairing] table."""

    susceptibility = Option[list[Any] | None](
        None, f"the forms whose pair susceptibility is wanted: each {_FORM}", type=list
    )


def checked_request(given: object) -> dict[str, Any] | None:
    """True or a dict of options, as a dict with the defaults filled in. None and False give None."""
    if (options := requested("pairing", given, "{'count': 2}")) is None:
        return None
    if isinstance(options.get("susceptibility"), str | Mapping):
        options["susceptibility"] = [options["susceptibility"]]
    request = PairingRequest(**options)
    if request.symmetry is not None and not re.fullmatch(r"(?i)[ABET][123]?[gu]?", request.symmetry):
        raise InputError(f"symmetry of pairing must be a representation, such as 'B1g'; got {request.symmetry!r}.")
    request.susceptibility = [_plain(form) for form in request.susceptibility or ()] or None
    return present(request.options)


def _plain(form: object) -> str | dict[str, Any]:
    """A form as values that an archive can hold."""
    if isinstance(form, str):
        return form
    if isinstance(form, Mapping) and set(form) == {"name", "vectors", "values"} and isinstance(form["name"], str):
        if not re.fullmatch(r"[A-Za-z][\w+-]*", form["name"]):
            raise InputError(f"The name of a form must be one word; got {form['name']!r}.")
        try:
            vectors, values = np.array(form["vectors"], float), np.array(form["values"], complex)
            if vectors.ndim == 2 and len(vectors) == len(values) == len(np.unique(vectors, axis=0)):
                return {"name": form["name"], "vectors": vectors, "values": values}
        except (TypeError, ValueError):
            pass
        raise InputError(f"The form {form['name']!r} needs different vectors, and one number or matrix for each.")
    raise InputError(f"Each form in susceptibility must be {_FORM}; got {form!r}.")


def _forms(request: Mapping[str, Any]) -> dict[str, Any]:
    """By their names, as `pair_susceptibility` takes them."""
    forms: dict[str, Any] = {}
    for form in request.get("susceptibility", ()):
        name = form if isinstance(form, str) else form["name"]
        if name in forms:
            raise InputError(f"susceptibility lists the form {name!r} twice.")
        forms[name] = (
            form
            if isinstance(form, str)
            else dict(zip(map(tuple, form["vectors"].tolist()), form["values"], strict=True))
        )
    return forms


def check_model(request: Mapping[str, Any], model: Model) -> None:
    """Refuse, before any work, what cannot be done for this model."""
    require_pairs(model, "Pairing")
    for form in _forms(request).values():
        form_on_mesh(form, model, (1,) * model.lattice.dimension)


def with_pairing(result: Result, request: Mapping[str, Any], team: Team) -> Result:
    """`result` with the modes and susceptibilities of a checked request, and with any warnings about them.

    A result whose particle-hole ladder is unstable gets none. As many ranks work as one node has room for.
    """
    room = min(team.collect(free_on_this_node())) / memory_on_each_rank(result.lattice)
    with team.split(ceil(team.size / max(int(room), 1))) as (group, workers):
        if group == 0 and not team.is_root:
            with suppress(EdfError):  # the root raises it on every rank
                _answers(result, request, workers)
        answers = team.on_root(lambda: _answers(result, request, workers))
    return answered(result, "pairing", request, team, **answers)


def _answers(result: Result, request: Mapping[str, Any], team: Team) -> dict[str, Any]:
    """Only the root has the susceptibilities."""
    chosen = PairingOptions(**{key: value for key, value in request.items() if key != "susceptibility"})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EdfWarning)
        try:
            modes, forms = tuple(modes_of(result, chosen, team)), _forms(request) if team.is_root else {}
            susceptibilities = {name: pair_susceptibility(result, form) for name, form in forms.items()}
        except PhysicsError as error:
            modes, susceptibilities = (), {}
            warnings.warn(OrderingWarning(str(error)), stacklevel=1)
    found = {str(x): x for x in (*result.warnings, *(entry.message for entry in caught)) if isinstance(x, EdfWarning)}
    return {"pairing": modes, "pair_susceptibilities": susceptibilities, "warnings": tuple(found.values())}
