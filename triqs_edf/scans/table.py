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
_Q = ("Q_1", "Q_2", "Q_3")
_FIRST = ("alpha_s", "lattice_mu", "lattice_density", "impurity_density", "correlation_length")
_PAIRING: Row = {"pairing_eigenvalue": math.nan, "pairing_symmetry": ""}
OPTIONAL = ("chi_Q", *_Q, *_PAIRING)  # the table of an earlier run of the same scan may lack these, or have them
_BLANK: Row = {**dict.fromkeys((*_FIRST, *OPTIONAL), math.nan), **_PAIRING, "warnings": "", "reason": ""}


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """The outcome of a scan. `scan["alpha_s"]` is a column of its table, and `results[i]` the result at point i.

    A number in the table is NaN unless its point converged. A point that failed or was stopped has no result.
    """

    parameters: tuple[str, ...]  # those that were scanned
    rows: tuple[Row, ...]
    results: tuple[Result | None, ...]
    energy_unit: str
    grid: tuple[str, ...] = ()  # those of `parameters` that are constant along each line of a grid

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

    @property
    def lines(self) -> tuple[Scan, ...]:
        """The lines of a grid, each as a scan of its own. Without a grid there is one."""
        along = tuple(name for name in self.parameters if name not in self.grid)
        lines: dict[tuple[float, ...], list[int]] = {}
        for index, row in enumerate(self.rows):
            lines.setdefault(tuple(row[name] for name in self.grid), []).append(index)
        return tuple(
            Scan(along, tuple(self.rows[i] for i in line), tuple(self.results[i] for i in line), self.energy_unit)
            for line in lines.values()
        )

    def summary(self) -> str:
        """The table, for a person."""
        columns = [*self.parameters, "status", "alpha_s", "lattice_mu", "lattice_density"]
        columns += [*(name for name in _PAIRING if name in self.rows[0]), "warnings"]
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
    first = {column: _BLANK[column] for column in (*_FIRST, "warnings", "reason")}
    last = (
        "chi_Q",
        *_Q[: job.model.lattice.dimension],
        *(_PAIRING if job.settings.options.get("pairing") not in (None, False) else ()),
    )
    return state | first | {"group": name, "job": fingerprint(job)} | {column: _BLANK[column] for column in last}


def _with(row: Row, values: Row) -> Row:
    """The row with these values in the columns that it has."""
    return {column: values.get(column, value) for column, value in row.items()}


def marked_row(row: Row, status: str, reason: str = "") -> Row:
    """The row of a point that has no numbers to show."""
    return _with(row, _BLANK | {"status": status, "reason": reason})


def filled_row(row: Row, result: Result) -> Row:
    """The row of a point that has a result."""
    values = _BLANK | {"warnings": " ".join(dict.fromkeys(type(warning).__name__ for warning in result.warnings))}
    if not result.converged:
        reasons = [str(warning) for warning in result.warnings if isinstance(warning, ConvergenceWarning)]
        return _with(row, values | {"status": NOT_CONVERGED, "reason": " ".join(reasons)})
    numbers = {
        "alpha_s": result.alpha_s,
        "lattice_mu": result.mu,
        "lattice_density": result.density,
        "impurity_density": result.impurity.density,
    }
    with suppress(EdfError):  # no extension, or one that gives no susceptibility
        lattice = result.lattice
        numbers |= {"correlation_length": lattice.correlation_length, "chi_Q": lattice.leading_chi}
        numbers |= dict(zip(_Q, lattice.leading_q, strict=False))
    if modes := getattr(result, "pairing", ()):
        numbers["pairing_eigenvalue"], values["pairing_symmetry"] = modes[0].eigenvalue, modes[0].symmetry
    values |= {name: float(value) for name, value in numbers.items() if value is not None}
    return _with(row, values | {"status": CONVERGED})


def progress_line(row: Row) -> str:
    """A few words on a point that has just been visited."""
    known = [name for name in ("alpha_s", "pairing_eigenvalue") if row.get(name, math.nan) > 0]
    return ", ".join([f"{row['group']}: {row['status']}", *(f"{name} {row[name]:.6f}" for name in known)])


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "-" if math.isnan(value) else f"{value:.6g}"
