"""Where a scan is kept: its table beside the groups of its points in an archive, and a CSV file."""

from __future__ import annotations

import csv
import io
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..base.parallel import Team
from ..base.text import read_text
from ..errors import ArchiveError, InputError
from ..formats import atomic, tree
from ..formats.reading import hdf
from ..loops.job import describe_job
from ..results.inputs import job_difference
from ..results.result import Result
from ..results.store import Archive
from .plan import Plan, fingerprint
from .table import CONVERGED, NOT_CONVERGED, PENDING, Row, Scan, filled_row, marked_row

KEY, MARK, VERSION = "scan", "scan_format_version", 1


class _Pace:
    """Each write copies the whole file. So checkpoints, which can be skipped, may take a tenth of the time."""

    due = 0.0

    @contextmanager
    def writing(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self.due = start + 10 * (time.monotonic() - start)


class _PointArchive(Archive):
    """The group of one point. All points of a file keep one pace."""

    def __init__(self, place: Archive, name: str, pace: _Pace) -> None:
        super().__init__(place.path, f"{place.group}/{name}", place.overwrite)
        self._pace = pace

    def checkpoint(self, state: Callable[[], Result], team: Team) -> None:
        if team.broadcast(time.monotonic() >= self._pace.due):
            with self._pace.writing():
                self.finish(state(), team, complete=False)


class ScanArchive:
    """A file, or one group of it, with a group for each point and the table under `KEY`."""

    def __init__(self, place: Archive) -> None:
        self.place, self._pace = place, _Pace()

    def point(self, name: str) -> Archive:
        """The archive of one point."""
        return _PointArchive(self.place, name, self._pace)

    def current(self, row: Row) -> tuple[Row, Result | None]:
        """A stored row, brought up to date, and its result. After a kill, the table lags behind the groups."""
        point = self.point(row["group"])
        with point._reading() as file:
            exists = point.group in file
        result = point.load() if exists else None
        if result is not None and result.converged:
            return row if row["status"] == CONVERGED else filled_row(row, result), result
        if row["status"] == CONVERGED:  # it is being refined, or somebody has removed it
            row = marked_row(row, PENDING)
        return row, result if row["status"] == NOT_CONVERGED else None

    def index(self) -> dict[str, Any] | None:
        """The stored table as "rows", with its "parameters", "energy_unit" and first "input"; None if there is none."""
        with self.place._reading() as file:
            node = file.get(f"{self.place.group}/{KEY}")
            if not isinstance(node, h5py.Group) or MARK not in node:
                return None
            if (version := tree.read(node[MARK])) > VERSION:
                raise ArchiveError(f"{self.place} has scan format {version}; upgrade triqs_edf to read it.")
            names = hdf.value(node["columns"])
            columns = [[*map(_plain, node["table"][name][()])] for name in names]
            rows = [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]
            return {"rows": rows} | {key: tree.read(node[key]) for key in ("parameters", "energy_unit", "input")}

    def claim(self, plan: Plan) -> list[Row] | None:
        """The rows of an earlier run of this scan. None if the place is free, or may be overwritten."""
        place = self.place
        if place.path.is_dir() or (place.path.exists() and not os.access(place.path, os.W_OK)):
            raise ArchiveError(f"Cannot write {place}: it is a folder, or read-only.")
        if not place.path.exists() or not place.path.stat().st_size:
            return None
        try:
            if (index := self.index()) is not None:
                if changed := _difference(index, plan):
                    raise ArchiveError(f"{place} belongs to a different scan: its {changed} differs.")
                return index["rows"]
            with place._reading() as file:
                if not place._is_free(file):
                    raise ArchiveError(f"{place} holds data that is not a triqs_edf scan.")
        except ArchiveError as error:
            if not place.overwrite:
                raise ArchiveError(
                    f"{error} It was left as it is. Choose another file or group, or set overwrite."
                ) from None
        return None

    def write(self, plan: Plan, rows: Sequence[Row], afresh: bool = False) -> None:
        """Store the table. `afresh` drops all else that the place holds."""
        index = {
            MARK: VERSION,
            "parameters": list(plan.parameters),
            "energy_unit": plan.model.lattice.energy_unit,
            "input": describe_job(plan.jobs[0]),
            "columns": list(rows[0]),
            "table": {name: _column([row[name] for row in rows]) for name in rows[0]},
        }
        with atomic.locked(self.place.path), self._pace.writing():
            replaced = None if afresh else {KEY}
            atomic.rewrite(self.place.path, self.place.group, replaced, lambda group: tree.write(group, KEY, index))


def _column(values: list[Any]) -> Any:
    return np.array([value.encode() if isinstance(value, str) else value for value in values])


def _plain(value: Any) -> str | float:
    return value.decode() if isinstance(value, bytes) else float(value)


def _difference(index: dict[str, Any], plan: Plan) -> str | None:
    """What would differ if `plan` were run at the first stored point. So the two lists of values may differ."""
    if tuple(index["parameters"]) != plan.parameters:
        return "scanned parameter"
    try:
        job = plan.job_at({name: index["rows"][0][name] for name in plan.parameters})
    except InputError:
        return "model"
    return job_difference(index["input"], describe_job(job))


class CsvFile:
    """The table as text. Without `overwrite`, only the table of an earlier run of the same scan is replaced."""

    def __init__(self, path: str | os.PathLike[str], overwrite: bool) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"csv must be a path; got {path!r}.")
        self.path, self._name, self._overwrite = Path(os.path.realpath(os.path.expanduser(path))), path, overwrite

    def __str__(self) -> str:
        return os.fspath(self._name)

    def claim(self, plan: Plan, columns: list[str]) -> None:
        """Refuse a file that must not, or cannot, be replaced."""
        if not os.access(self.path.parent, os.W_OK):
            raise ArchiveError(f"Cannot write {self._name}: its folder is missing or read-only.")
        if not self.path.exists():
            return
        if not self.path.is_file() or not os.access(self.path, os.W_OK):
            raise ArchiveError(f"Cannot write {self._name}: it is read-only, or not a plain file.")
        if self.path.stat().st_size and not self._overwrite and not self._is_from(plan, columns):
            raise ArchiveError(
                f"{self._name} is not the table of this scan. It was left as it is. "
                "Choose another csv file, or set overwrite."
            )

    def _is_from(self, plan: Plan, columns: list[str]) -> bool:
        try:
            header, *lines = filter(None, csv.reader(io.StringIO(read_text(self.path, "the table"))))
            rows = [dict(zip(header, line, strict=True)) for line in lines]
            return header == columns and all(
                row["job"] == fingerprint(plan.job_at({name: float(row[name]) for name in plan.parameters}))
                for row in rows
            )
        except (ValueError, csv.Error):
            return False

    def write(self, rows: Sequence[Row]) -> None:
        """Replace the file in one step. A number that is not known is an empty field."""
        partial = self.path.with_name(f".{self.path.name}.partial")
        with atomic.locked(self.path):
            try:
                with partial.open("w", encoding="utf-8", newline="") as file:
                    lines = [["" if _is_nan(value) else value for value in row.values()] for row in rows]
                    csv.writer(file, lineterminator="\n").writerows([list(rows[0]), *lines])
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(partial, self.path)
            except OSError as error:
                raise ArchiveError(f"Cannot write {self._name}: {error.strerror}. It is as it was before.") from None
            finally:
                partial.unlink(missing_ok=True)


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


def load_scan(path: str | os.PathLike[str], *, group: str = "") -> Scan:
    """The scan that `scan` wrote to this file, or to one `group` of it. It may be unfinished."""
    archive = ScanArchive(Archive(path, group))
    if (index := archive.index()) is None:
        raise ArchiveError(f"{archive.place} holds no scan. `triqs-edf show` lists what it holds.")
    rows, results = zip(*map(archive.current, index["rows"]), strict=True)
    return Scan(tuple(index["parameters"]), rows, results, index["energy_unit"])
