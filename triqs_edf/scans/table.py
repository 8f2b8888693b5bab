"""What a scan returns, a row and a result for each point, and the critical temperature that a search finds in it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.linalg import Array
from ..errors import ConvergenceWarning, EdfError, unknown
from ..loops.job import BOLTZMANN, Job
from ..results.records import Coded, Record
from ..results.result import Result
from ..results.transport import column_names
from .plan import Point, fingerprint
from .stored import Results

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
    results: Sequence[Result | None]  # those of an archive are read when they are asked for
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
        entries = self.results.entries if isinstance(self.results, Results) else self.results
        return tuple(
            Scan(along, tuple(self.rows[i] for i in line), Results(entries[i] for i in line), self.energy_unit)
            for line in lines.values()
        )

    def summary(self) -> str:
        """The table, for a person."""
        columns = [*self.parameters, "status", "alpha_s", "lattice_mu", "lattice_density"]
        columns += [*(name for name in (*_PAIRING[:2], "resistivity_xx") if name in self.rows[0]), "warnings"]
        cells = [columns, *([_cell(row[column]) for column in columns] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        lines += [f"{row['group']}: {row['reason']}" for row in self.rows if row["reason"]]
        return "\n".join(lines if self.critical is None else [*lines, "", self.critical.summary()])

    def __repr__(self) -> str:
        done = sum(row["status"] == CONVERGED for row in self.rows)
        return f"<Scan over {', '.join(self.parameters)}: {done} of {len(self)} points converged>"


@dataclass(frozen=True, eq=False, repr=False)
class CriticalTemperature:
    """Temperatures are in the lattice's energy unit. `notes` say in words what limits the value."""

    scan: Scan  # the points of the search, in the order in which they ran
    order: str  # "pairing" or "magnetic"
    criterion: str
    converged: bool  # False if failed points or max_time cut the search short
    temperature: float | None = None  # None if no transition was found
    uncertainty: float = 0.0  # of the search alone: the width of its last interval, or the spread of two extrapolations
    extrapolated: bool = False
    coarse_n_k: tuple[int, ...] = ()  # the mesh on which the search was repeated, if it was
    coarse_temperature: float | None = None
    depends_on_mesh: bool | None = None  # None if that was not checked
    symmetry: str = ""  # of the leading gap
    q: tuple[float, ...] = ()  # the ordering vector, in radians
    notes: tuple[str, ...] = ()

    @property
    def kelvin(self) -> float | None:
        """The critical temperature in kelvin, if the lattice's energy unit is eV."""
        in_ev = self.scan.energy_unit.lower() == "ev"
        return self.temperature / BOLTZMANN if self.temperature is not None and in_ev else None

    def summary(self) -> str:
        """A few lines for a person."""
        value = "not found"
        if self.temperature is not None:
            value = f"{self.temperature:.4g} ± {self.uncertainty:.1g} {self.scan.energy_unit}"
            value += "" if self.kelvin is None else f" ({self.kelvin:.4g} K)"
            value += ", EXTRAPOLATED" * self.extrapolated + ", DEPENDS ON THE MESH" * bool(self.depends_on_mesh)
        coarse = "none" if self.coarse_temperature is None else f"{self.coarse_temperature:.4g}"
        at = f" at Q = ({', '.join(f'{x / math.pi:.3g}' for x in self.q)}) π" if self.q else ""
        lines = [
            ("order", self.order + f", {self.symmetry}" * bool(self.symmetry) + at),
            ("T_c", value),
            ("criterion", self.criterion),
            ("mesh", f"{coarse} on {'x'.join(map(str, self.coarse_n_k))} k-points" if self.coarse_n_k else ""),
            *(("note", note) for note in self.notes),
        ]
        return "\n".join(f"{key:<11}{text}" for key, text in lines if text)

    def __repr__(self) -> str:
        return f"<CriticalTemperature of {self.order} order: {self.temperature}, extrapolated={self.extrapolated}>"


FINDINGS = Record(  # scan/findings of an archive; the rules are those of `results.schema`
    {
        "order": "order",
        "criterion": "criterion",
        "converged": "converged",
        "temperature": "temperature",
        "uncertainty": "uncertainty",
        "extrapolated": "extrapolated",
        "coarse_n_k": Coded("coarse_n_k", list, tuple),
        "coarse_temperature": "coarse_temperature",
        "depends_on_mesh": "depends_on_mesh",
        "symmetry": "symmetry",
        "q": Coded("q", list, tuple),
        "notes": Coded("notes", list, tuple),
    },
    apart=("scan",),
)


def is_optional(column: str) -> bool:
    """Whether the table of an earlier run of the same scan may lack this column, or have it."""
    return column in ("chi_Q", *_Q, *_PAIRING, *column_names(3)) or column.startswith(_PAIR_CHI)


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
    if job.settings.transport is not None:
        last += column_names(job.model.lattice.dimension)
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
            values |= {"correlation_length": lattice.correlation_length, "chi_Q": lattice.static_spin.max()}
            values |= dict(zip(_Q, lattice.leading_q, strict=False))
    for mode in result.pairing[:1]:
        values |= dict(zip(_PAIRING, (mode.eigenvalue, mode.symmetry, mode.name, mode.dual_eigenvalue), strict=True))
    values |= {} if result.transport is None else result.transport.columns()
    return values | {_PAIR_CHI + form: chi.total for form, chi in result.pair_susceptibilities.items()}


def progress_line(row: Row) -> str:
    """A few words on a point that has just been visited."""
    known = [name for name in ("alpha_s", "pairing_eigenvalue") if row.get(name, math.nan) > 0]
    return ", ".join([f"{row['group']}: {row['status']}", *(f"{name} {row[name]:.6f}" for name in known)])


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "-" if math.isnan(value) else f"{value:.6g}"
