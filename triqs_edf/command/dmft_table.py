"""The table [dmft] of a job file: an archive of dft_tools, solid_dmft or w2dynamics, in place of [lattice]."""

import warnings
from collections.abc import Callable
from typing import Any

from ..base.options import integer
from ..errors import DataWarning, InputError
from ..readers import Dmft, read_dmft
from .cell_table import double_counting_from
from .document import Table
from .model_tables import interaction_from, units_from

KEYS = (
    "file",
    "n_k",
    "iteration",
    "average",
    "sigma",
    "mu",
    "mesh",
    "units",
    "hk",
    "interaction",
    "average_spins",
    "unfold",
)


def dmft_from(table: Table, interaction: Table, scanned: dict[str, float]) -> tuple[Dmft, Callable[..., Any] | None]:
    """The archive, and the function that makes the interaction if [interaction] gives one. It warns of nothing."""
    keywords = table.only(["sigma", "mu", "mesh"])
    keywords["double_counting"] = double_counting_from(interaction)
    if interaction.take("impurities") is not None:
        raise InputError("The archive of [dmft] has its own impurities; leave them out of [interaction].")
    make = interaction_from(interaction, scanned) if interaction.values or scanned else None
    if make and "interaction" in table.values:
        raise InputError("Give either interaction in [dmft] or an [interaction], not both.")
    keywords["interaction"] = make() if make else _interaction(table)
    for key, value in table.only(["iteration", "average"]).items():
        keywords[key] = integer(f"{key} in [dmft]", value)
    if "unfold" in table.values:
        keywords["unfold"] = table.flag("unfold")
    if "hk" in table.values:
        keywords["hk"] = table.path("hk")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return read_dmft(table.path("file"), units=units_from(table), progress=False, **keywords), make


def _interaction(table: Table) -> Any:
    """ "kanamori" or "slater", or a table like [interaction] for each kind of shell; an empty one stands for none."""
    given = table.values.get("interaction")
    if not isinstance(given, list):
        return table.text("interaction").lower() if "interaction" in table.values else None
    entries = [table.inner(f"interaction {number}", entry) for number, entry in enumerate(given)]
    return [interaction_from(entry, {})() if entry.values else None for entry in entries]
