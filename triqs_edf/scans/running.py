"""Run the points of a scan."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ..base.parallel import Team
from ..contract.roles import ExtensionPlugin, SolverPlugin, VertexPlugin
from ..errors import ArchiveError, ConvergenceWarning, EdfWarning, InputError, Stopped
from ..loops.discretise import discretise
from ..loops.driver import Path, calculate, starting_point
from ..loops.job import Settings
from ..loops.monitor import Monitor, Printer
from ..model.model import Model, require_model
from ..results.result import Result
from ..results.step import Step
from ..results.store import Archive
from .plan import Plan
from .storage import CsvFile, ScanArchive
from .table import CONVERGED, FAILED, NOT_CONVERGED, PENDING, STOPPED, Row, Scan, blank_row, filled_row, marked_row

Values = float | Iterable[float] | None


def scan(
    model: Model,
    *,
    n_k: int | tuple[int, ...],
    temperature: Values = None,
    beta: Values = None,
    kelvin: Values = None,
    U: Values = None,
    J: Values = None,
    density: Values = None,
    mu: Values = None,
    solver: str | SolverPlugin = "ipt_parquet",
    vertex: str | VertexPlugin | None = None,
    extension: str | ExtensionPlugin | None = "edf",
    start: Result | Archive | Path | None = None,
    archive: Archive | Path | None = None,
    csv: Path | None = None,
    overwrite: bool = False,
    comm: Any = None,
    progress: bool | Callable[[Step], None] = True,
    **settings: Any,
) -> Scan:
    """`run` at each value of the parameters that are lists. Several lists advance in step.

    `U`, `J`, `density` and `mu` take the place of the model's. Each point starts from the last converged one
    before it. A point that fails is recorded with its reason, and the scan goes on.
    `archive` gets a group for each point, and the same call then resumes; `csv` gets the table. Neither replaces
    other data without `overwrite`. `max_time` counts for the whole scan. All else is as in `run`.
    """
    require_model(model)
    values = {"temperature": temperature, "beta": beta, "kelvin": kelvin, "U": U, "J": J, "density": density, "mu": mu}
    method = {"n_k": n_k, "solver": solver, "vertex": vertex, "extension": extension, "settings": Settings(**settings)}
    if archive is not None and not isinstance(archive, Archive):
        archive = Archive(archive, overwrite=overwrite)
    elif archive is not None and overwrite:
        archive = Archive(archive.path, archive.group, overwrite)
    table = None if csv is None else CsvFile(csv, overwrite)
    return Scanner(Plan(model, values, method), archive, table, Team(comm), progress).carry_out(start)


class Scanner:
    """One pass over the points of a plan, on every rank of `team`."""

    def __init__(
        self,
        plan: Plan,
        archive: Archive | None,
        csv: CsvFile | None,
        team: Team,
        progress: bool | Callable[[Step], None],
    ) -> None:
        if archive is not None and csv is not None and archive.path == csv.path:
            raise InputError("The archive and the csv file of a scan must be two different files.")
        self.plan, self.csv, self.team = plan, csv, team
        self.archive = None if archive is None else ScanArchive(archive)
        self.printer = Printer() if progress and not callable(progress) else None
        self.show = progress if self.printer is None else self.printer.__call__  # the steps, with no summaries
        self.rows = list(map(blank_row, plan.names, plan.points, plan.jobs))
        self._indexed = ""  # the rows that the archive's table holds
        self.results: list[Result | None] = [None] * len(self.rows)
        self.max_time, self.began = plan.jobs[0].settings.max_time, time.monotonic()
        self.monitor = Monitor(team, None, self.max_time)

    def carry_out(self, start: Result | Archive | Path | None) -> Scan:
        """Run what is not finished. A signal raises Stopped, after all is saved."""
        with self.team.failing_together(), self.monitor.catching_signals():
            first_guess = starting_point(start, self.plan.model)
            discretise(min(self.plan.jobs, key=lambda job: job.beta), self.team)  # refuses a scan too large for memory
            self._open()
            # Earlier failures come last, or they could use up the time of every resumed run.
            for index in sorted(range(len(self.rows)), key=lambda i: self.rows[i]["status"] in (FAILED, NOT_CONVERGED)):
                earlier = (result for result in reversed(self.results[:index]) if result and result.converged)
                if not self._visit(index, next(earlier, first_guess)):
                    break
            self.team.on_root(self._write_index)
        outcome = Scan(self.plan.parameters, tuple(self.rows), tuple(self.results), self.plan.model.lattice.energy_unit)
        if self.team.is_root:
            self._warn()
        if self.monitor.stopped not in (None, "max_time"):
            raise Stopped(f"{self.monitor.stopped} stopped the scan. {self._how_to_resume()}", self.monitor.stopped)
        return outcome

    def _open(self) -> None:
        """Check both files before either is touched, and take over the points of an earlier run."""

        def claim() -> list[Row] | None:
            if self.csv is not None:
                self.csv.claim(self.plan, list(self.rows[0]))
            return None if self.archive is None else self.archive.claim(self.plan)

        stored = self.team.on_root(claim)
        if stored is not None and self.archive is not None:
            earlier = {row["group"]: row for row in stored}
            for index, blank in enumerate(self.rows):
                self.rows[index], self.results[index] = self.archive.current(blank | earlier.get(blank["group"], {}))
        self._indexed = repr(stored)
        self.team.collect(None)  # nobody writes until everybody has read
        self.team.on_root(lambda: self._write_index(afresh=stored is None))
        self.team.on_root(self._write_csv)

    def _write_index(self, afresh: bool = False) -> None:
        if self.archive is not None and repr(self.rows) != self._indexed:  # as text, since NaN differs from itself
            self.archive.write(self.plan, self.rows, afresh)
            self._indexed = repr(self.rows)

    def _write_csv(self) -> None:
        if self.csv is not None:
            self.csv.write(self.rows)

    def _visit(self, index: int, guess: Result | None) -> bool:
        """Run one point and record it. Returns whether to go on."""
        before = self.results[index]
        row, result = self._attempt(index, guess)
        if self.monitor.stopped in (None, "max_time"):
            self.monitor.report("scan", index, 0.0)
        if self.monitor.stopped == "max_time" and row["status"] == NOT_CONVERGED:
            row, result = marked_row(row, STOPPED, "max_time stopped it."), None
        self.rows[index], self.results[index] = self.team.broadcast(row), result
        self.team.on_root(self._write_csv)
        if row["status"] != CONVERGED:  # the group of a converged point speaks for itself
            self.team.on_root(self._write_index)
        if self.printer is not None and self.team.is_root:
            alpha = f", alpha_s {row['alpha_s']:.6f}" if row["alpha_s"] > 0 else ""
            self.printer.write(f"point {index + 1} of {len(self.rows)}, {row['group']}: {row['status']}{alpha}")
        if self.monitor.stopped == "max_time":  # finished points do not count, so every resumed scan advances
            return before is not None and result is not None and before.identity == result.identity
        return self.monitor.stopped is None

    def _attempt(self, index: int, guess: Result | None) -> tuple[Row, Result | None]:
        job, row = self.plan.jobs[index], self.rows[index]
        if self.max_time is not None:
            left = self.team.broadcast(max(0.0, self.max_time - (time.monotonic() - self.began)))
            job = replace(job, settings=Settings(**job.settings.options | {"max_time": left}))
        archive = None if self.archive is None else self.archive.point(row["group"])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", EdfWarning)  # they come at the end, each with its point
                result = calculate(job, start=guess, archive=archive, comm=self.team.comm, progress=self.show)
        except Stopped as stop:
            self.monitor.stopped = stop.by
            row = marked_row(row, STOPPED, f"{self.monitor.stopped} stopped it.")
            return (row, None) if self.archive is None else self.archive.current(row)  # it may have just finished
        except ArchiveError:  # a full disk would fail every later point too
            raise
        except Exception as error:  # a stranger's plugin may fail in any way
            return marked_row(row, FAILED, f"{type(error).__name__}: {' '.join(str(error).split())}"), None
        return filled_row(row, result), result

    def _how_to_resume(self) -> str:
        if self.archive is None:
            return "It cannot be resumed: give archive= to keep checkpoints."
        return f"Run it again to resume from {self.archive.place}."

    def _warn(self) -> None:
        found: list[EdfWarning] = []
        for row, result in zip(self.rows, self.results, strict=True):
            if row["status"] == FAILED:
                found.append(ConvergenceWarning(f"The point {row['group']} failed. {row['reason']}"))
            elif result is not None:
                found += [type(warning)(f"At {row['group']}: {warning}") for warning in result.warnings]
        if self.monitor.stopped == "max_time" and (left := sum(r["status"] in (STOPPED, PENDING) for r in self.rows)):
            found.append(ConvergenceWarning(f"max_time left {left} point(s) unfinished. {self._how_to_resume()}"))
        for warning in found:
            warnings.warn(warning, stacklevel=4)
