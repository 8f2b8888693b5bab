"""One line of a run's history."""

from __future__ import annotations

from typing import NamedTuple


class Step(NamedTuple):
    """One iteration. `stage` is "dmft", "extension", "density" or "outer"."""

    stage: str
    iteration: int
    residual: float
    alpha_s: float | None = None
