"""What a scan returns: one row and one result for each point."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.linalg import Array
from ..errors import ConvergenceWarning, EdfError, unknown
from ..loops.job import Job
from ..results.result import Result
from .plan import Point, fingerprint

Row = dict[str, Any]

CONVERGED, NOT_CONVERGED, FAILED, STOPPED, PENDING = "converged", "not converged", "failed", "stopped", "pending"
_NUMBERS = ("alpha_s", "lattice_mu", "lattice_density", "impurity_density", "correlation_length")
_BLANK: Row = {**dict.fromkeys(_NUMBERS, math.nan), "warnings": "", "reason": ""}


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """The outcome of a scan. `scan["alpha_s"]` is a column of its table, and `results[i]` the result at point i.

    A number in the table is NaN unless its point converged. A point that failed or was stopped has no result.
    """

    parameters: tuple[str, ...]  # those that were scanned
    rows: tuple[Row, ...]
    results: tuple[Result | None, ...]
    energy_unit: str

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Array:
        if column not in self.rows[0]:
            raise unknown("column", column, self.rows[0])
        return np.array([row[column] for row in self.rows])

    __iter__ = None  # say `scan.rows` or `scan.results`

    @property
    def converged(self) -> bool:
        """Whether every point converged."""
        return all(row["status"] == CONVERGED for row in self.rows)

    def summary(self) -> str:
        """The table, for a person."""
        columns = [*self.parameters, "status", "alpha_s", "lattice_mu", "lattice_density", "warnings"]
        cells = [columns, *([_cell(row[column]) for column in columns] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        return "\n".join([*lines, *(f"{row['group']}: {row['reason']}" for row in self.rows if row["reason"])])

    def __repr__(self) -> str:
        done = sum(row["status"] == CONVERGED for row in self.rows)
        return f"<Scan over {', '.join(self.parameters)}: {done} of {len(self)} points converged>"


def blank_row(name: str, point: Point, job: Job) -> Row:
    """The row of a point that has not run."""
    state = {**point, "temperature": point.get("temperature", 1 / job.beta), "status": PENDING}
    return state | _BLANK | {"group": name, "job": fingerprint(job)}


def marked_row(row: Row, status: str, reason: str = "") -> Row:
    """The row of a point that has no numbers to show."""
    return row | _BLANK | {"status": status, "reason": reason}


def filled_row(row: Row, result: Result) -> Row:
    """The row of a point that has a result."""
    row = row | _BLANK | {"warnings": " ".join(dict.fromkeys(type(warning).__name__ for warning in result.warnings))}
    if not result.converged:
        reasons = [str(warning) for warning in result.warnings if isinstance(warning, ConvergenceWarning)]
        return row | {"status": NOT_CONVERGED, "reason": " ".join(reasons)}
    length = None
    with suppress(EdfError):  # no extension, or one that gives no susceptibility
        length = result.lattice.correlation_length
    numbers = (result.alpha_s, result.mu, result.density, result.impurity.density, length)
    known = {name: float(value) for name, value in zip(_NUMBERS, numbers, strict=True) if value is not None}
    return row | known | {"status": CONVERGED}


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "-" if math.isnan(value) else f"{value:.6g}"
