"""The options of the transport analysis, as a call, a run or a job file gives them."""

from __future__ import annotations

from typing import Any

from ...base.options import Configurable, Option, real, requested
from ...results.records import present


class TransportOptions(Configurable):
    """The keywords of `transport`, the setting `transport` of a run, and the keys of a job file's [transport] table."""

    omega = Option[list[Any] | None](None, "the frequencies Ω of σ(Ω); by default its whole range", type=list)
    vertex_corrections = Option(True, "add the corrections of the run's ladder to the bubble")
    units = Option(
        "auto", "'si' needs eV and a cell in Å; 'auto' takes it where they are known", choices=("auto", "si", "natural")
    )
    spacing = Option[float | None](
        None, "the distance between the layers of a plane lattice, which gives bulk values", type=float, minimum=1e-6
    )
    tolerance = Option(0.01, "the relative error of the sum over k", minimum=1e-6, maximum=0.5)
    max_points = Option(200_000, "the most irreducible k in that sum", minimum=1)
    noise = Option[float | None](
        None, "the relative error of Σ in its continuation; by default the solver's", type=float, minimum=1e-12
    )

    def label(self) -> str:
        return "transport"


def checked_request(given: object) -> dict[str, Any] | None:
    """True or a dict of options, as a dict with the defaults filled in. None and False give None."""
    if (options := requested("transport", given, "{'tolerance': 0.03}")) is None:
        return None
    if hasattr(options.get("omega"), "tolist"):
        options["omega"] = options["omega"].tolist()
    request = TransportOptions(**options)
    request.omega = [real("each omega of transport", value) for value in request.omega or ()] or None
    return present(request.options)
