"""What a scan returns: one row and one result for each point."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.linalg import Array
from ..errors import ConvergenceWarning, EdfError, unknown
from ..loops.job import Job
from ..results.result import Result
from .plan import Point, fingerprint
from .transition import FINDINGS, CriticalTemperature

Row = dict[str, Any]

CONVERGED, NOT_CONVERGED, FAILED, STOPPED, PENDING = "converged", "not converged", "failed", "stopped", "pending"
_Q = ("Q_1", "Q_2", "Q_3")
_FIRST = ("alpha_s", "lattice_mu", "lattice_density", "impurity_density", "correlation_length")
_PAIRING = ("pairing_eigenvalue", "pairing_symmetry", "pairing_name", "pairing_dual_eigenvalue")
_PAIR_CHI = "pair_chi_"  # and the name of a form
_TEXT = ("warnings", "reason", "pairing_symmetry", "pairing_name")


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
    findings: dict[str, Any] = field(default_factory=dict)  # as they are archived; `critical` reads them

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
    def critical(self) -> CriticalTemperature | None:
        """The outcome of `critical_temperature`, if that made this scan."""
        return CriticalTemperature(self, **FINDINGS.arguments(self.findings)) if self.findings else None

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
        columns += [*(name for name in _PAIRING[:2] if name in self.rows[0]), "warnings"]
        cells = [columns, *([_cell(row[column]) for column in columns] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        lines += [f"{row['group']}: {row['reason']}" for row in self.rows if row["reason"]]
        return "\n".join(lines if self.critical is None else [*lines, "", self.critical.summary()])

    def __repr__(self) -> str:
        done = sum(row["status"] == CONVERGED for row in self.rows)
        return f"<Scan over {', '.join(self.parameters)}: {done} of {len(self)} points converged>"


def is_optional(column: str) -> bool:
    """Whether the table of an earlier run of the same scan may lack this column, or have it."""
    return column in ("chi_Q", *_Q, *_PAIRING) or column.startswith(_PAIR_CHI)


def _blank(columns: Iterable[str]) -> Row:
    """No values, for those of `columns` that a run fills."""
    filled = (column for column in columns if column in (*_FIRST, *_TEXT) or is_optional(column))
    return {column: "" if column in _TEXT else math.nan for column in filled}


def blank_row(name: str, point: Point, job: Job) -> Row:
    """The row of a point that has not run."""
    state = {**point, "temperature": point.get("temperature", 1 / job.beta), "status": PENDING}
    last = ["chi_Q", *_Q[: job.model.lattice.dimension]]
    if (request := job.settings.pairing) is not None:
        forms = (form if isinstance(form, str) else form["name"] for form in request.get("susceptibility", ()))
        last += [*_PAIRING, *(_PAIR_CHI + form for form in forms)]
    return state | _blank([*_FIRST, "warnings", "reason"]) | {"group": name, "job": fingerprint(job)} | _blank(last)


def marked_row(row: Row, status: str, reason: str = "") -> Row:
    """The row of a point that has no numbers to show."""
    return row | _blank(row) | {"status": status, "reason": reason}


def filled_row(row: Row, result: Result) -> Row:
    """The row of a point that has a result."""
    kinds = " ".join(dict.fromkeys(type(warning).__name__ for warning in result.warnings))
    if not result.converged:
        reasons = [str(warning) for warning in result.warnings if isinstance(warning, ConvergenceWarning)]
        return marked_row(row, NOT_CONVERGED, " ".join(reasons)) | {"warnings": kinds}
    found = {name: value for name, value in _values(result).items() if name in row and value is not None}
    plain = {name: value if name in _TEXT else float(value) for name, value in found.items()}
    return marked_row(row, CONVERGED) | plain | {"warnings": kinds}


def _values(result: Result) -> Row:
    values: Row = {
        "alpha_s": result.alpha_s,
        "lattice_mu": result.mu,
        "lattice_density": result.density,
        "impurity_density": result.impurity.density,
    }
    with suppress(EdfError):  # no extension, or one that gives no susceptibility
        if (result.alpha_s or 0) < 1:  # beyond the instability χ has passed through its pole
            lattice = result.lattice
            values |= {"correlation_length": lattice.correlation_length, "chi_Q": lattice.leading_chi}
            values |= dict(zip(_Q, lattice.leading_q, strict=False))
    for mode in result.pairing[:1]:
        values |= dict(zip(_PAIRING, (mode.eigenvalue, mode.symmetry, mode.name, mode.dual_eigenvalue), strict=True))
    return values | {_PAIR_CHI + form: chi.total for form, chi in result.pair_susceptibilities.items()}


def progress_line(row: Row) -> str:
    """A few words on a point that has just been visited."""
    known = [name for name in ("alpha_s", "pairing_eigenvalue") if row.get(name, math.nan) > 0]
    return ", ".join([f"{row['group']}: {row['status']}", *(f"{name} {row[name]:.6f}" for name in known)])


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "-" if math.isnan(value) else f"{value:.6g}"
