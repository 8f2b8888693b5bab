"""A job file, checked in full and turned into the call that carries it out. doc/command.md lists its keys."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.conduction.options import TransportOptions
from ..base.options import integer, real
from ..base.parallel import Team
from ..contract import registry
from ..contract.roles import Plugin
from ..errors import InputError
from ..loops.driver import calculate
from ..loops.imported.extend import extend
from ..loops.job import PRESETS, RESPONSES, Job, Settings, inverse_temperature
from ..model.model import Model
from ..readers import Dmft
from ..responses.pairing.request import PairingRequest
from ..results.inputs import ROLES
from ..results.result import Result
from ..results.store import Archive
from ..scans.critical import Search, SearchOptions
from ..scans.csv_file import CsvFile
from ..scans.plan import FILLINGS, PARAMETERS, TEMPERATURES, Plan
from ..scans.scanner import Scanner
from ..scans.table import CriticalTemperature, Scan
from . import cell_table, dmft_table, impurity_table
from .document import Table
from .model_tables import INTERACTION_KEYS, LATTICE_KEYS, lattice_from

Work = Callable[..., Result | Scan | CriticalTemperature]  # takes the keyword `progress`

KEYS = {
    "lattice": ("n_k", *(key for keys in LATTICE_KEYS.values() for key in keys)),
    "interaction": (*(key for keys in INTERACTION_KEYS.values() for key in keys), *cell_table.KEYS),
    "state": (*TEMPERATURES, *FILLINGS),
    "solver": (),
    "vertex": (),
    "extension": (),
    "run": (*Settings.declared(), "start", "start_group"),
    "impurity": impurity_table.KEYS,
    "scan": (*PARAMETERS, "grid", "groups"),
    "critical": tuple(SearchOptions.declared()),
    "pairing": tuple(PairingRequest.declared()),
    "transport": tuple(TransportOptions.declared()),
    "dmft": dmft_table.KEYS,
    "output": ("archive", "group", "overwrite", "csv"),
}
_HOMES = {key.lower(): f"[{name}]" for name, keys in reversed(KEYS.items()) for key in keys if key != "file"}
_ALSO_IN_EXTENSION = ("self_consistent", "hold_density")
_MOST_POINTS = 10_000


class JobFile:
    """`work(progress=...)` runs the job. `archive` and `overwrite` come from the command line.

    `dmft` is the archive of [dmft], if there is one. `solves` tells whether a solver gives Σ, and not a file.
    """

    def __init__(
        self, path: Path, content: dict[str, Any], archive: str | None, overwrite: bool, may_solve: bool = True
    ) -> None:
        top = Table("the job file", content, path.parent, _HOMES).expect(KEYS, "the job file, outside its tables")
        self._given = set(top.values)
        self._tables = {name: Table(f"[{name}]", top.values.get(name, {}), path.parent, _HOMES) for name in KEYS}
        if not self._given & {"lattice", "dmft"}:
            raise InputError('The job needs a [lattice], such as kind = "square" with n_k = 32.')
        if "dmft" in self._given and (other := sorted(self._given & {"lattice", "impurity"})):
            raise InputError(f"[dmft] gives the lattice and the self-energy, so the job cannot have a [{other[0]}].")
        for name in ("dmft", "state", "run", "impurity", "scan", "critical", "output"):
            self._tables[name].expect(KEYS[name])
        self._choose_output(path, archive, overwrite)
        lists = {name: _scanned(self._tables["scan"], name) for name in self._tables["scan"].only(PARAMETERS)}
        scanned = {key: lists[key][0] for key in "UJ" if key in lists}
        self.dmft: Dmft | None = None
        interaction = None
        if "dmft" in self._given:
            self._protect(self._tables["dmft"].path("file"), "dft_input")
            self.dmft, interaction = dmft_table.dmft_from(self._tables["dmft"], self._tables["interaction"], scanned)
            for file in self.dmft.files[1:]:
                self._protect(file)
            self.archive.require_spared(self.dmft.files)
        self.solves = may_solve and self._solves()
        self.work = self._work(lists, scanned, interaction)

    def _choose_output(self, path: Path, archive: str | None, overwrite: bool) -> None:
        output = self._tables["output"]
        overwrite |= output.flag("overwrite")
        target = Path(archive) if archive else output.path("archive") if "archive" in output.values else None
        target = target or path.with_suffix(".h5")
        self.archive, self.csv = Archive(target, output.text("group", ""), overwrite), None
        if self._given & {"scan", "critical"}:
            stem = "_".join(filter(None, [target.stem, *self.archive.group.split("/")]))
            csv = output.path("csv") if "csv" in output.values else target.with_name(f"{stem}.csv")
            self.csv = CsvFile(csv, overwrite)
        elif "csv" in output.values:
            raise InputError("csv in [output] needs a [scan] or a [critical].")
        self._protect(path)

    def _protect(self, path: Path, key: str | None = None) -> None:
        """Refuse to write over an input, or the `key` in it, even with overwrite."""
        group = self.archive.group
        covered = key is None or not group or f"{key.strip('/')}/".startswith(f"{group}/")
        if (covered and path.resolve() == self.archive.path) or (self.csv and path.resolve() == self.csv.path):
            advice = "another file" if key is None else "another archive, or a group of its own"
            raise InputError(f"The output would replace the input {path}. In [output], name {advice}.")

    def _work(self, lists: dict[str, list[float]], scanned: dict[str, float], interaction: Any) -> Work:
        tables, state = self._tables, self._state(lists)
        filling = {key: state[key] for key in FILLINGS if key in state}
        if self.dmft is None:
            lattice = lattice_from(tables["lattice"])
            interaction, cell = cell_table.interaction_and_cell(tables["interaction"], scanned)
            model, n_k = Model(lattice, interaction and interaction(), **cell, **filling), _mesh(tables["lattice"])
        else:
            model = self.dmft.model.changed(**filling)
            n_k = _mesh(tables["dmft"]) if "n_k" in tables["dmft"].values else self.dmft.n_k
        for table in (tables["lattice"], tables["interaction"]):
            if "file" in table.values:
                self._protect(table.path("file"), table.values.get("key"))
        method: dict[str, Any] = {"n_k": n_k}
        method |= {role: self._plugin(role) for role in ROLES if role != "solver" or self.solves}
        settings, start = Settings(**self._settings()), self._start()

        if not self.solves:
            data: dict[str, Any] = {key: state[key] for key in TEMPERATURES if key in state}
            if self.dmft is None:
                data |= impurity_table.arguments(tables["impurity"], self._protect)
            elif filling:
                raise InputError(f"The archive's Σ belongs to its own μ, so [state] cannot set {next(iter(filling))}.")
            else:
                self.dmft.extend_arguments()  # refuses an archive with no Σ
                data |= {"average_spins": tables["dmft"].flag("average_spins")}
            source = self.dmft or model
            return partial(extend, source, **data, **method, **settings.options, start=start, archive=self.archive)
        if "critical" in self._given:
            if "scan" in self._given:
                raise InputError("[critical] chooses its own temperatures, so the job cannot have a [scan].")
            options = SearchOptions(**tables["critical"].values)
            search = Search(model, state, method | {"settings": settings}, options, self.archive, self.csv)
            return partial(search.carry_out, start)
        if "scan" in self._given:
            grid, groups = map(tables["scan"].values.get, ("grid", "groups"))
            plan = Plan(model, state | lists, method | {"settings": settings}, interaction if scanned else None, grid)
            return lambda progress: Scanner(plan, self.archive, self.csv, Team(), progress, groups).carry_out(start)
        job = Job.checked(model, inverse_temperature(model, *map(state.get, TEMPERATURES)), settings=settings, **method)
        return partial(calculate, job, start=start, archive=self.archive)

    def _settings(self) -> dict[str, Any]:
        settings = self._tables["run"].only(Settings.declared())
        for name in (name for name in RESPONSES if name in self._given):
            if name in settings:
                raise InputError(f"Give either {name} in [run] or a [{name}] table.")
            settings[name] = self._tables[name].expect(KEYS[name]).values
        return settings

    def _solves(self) -> bool:
        if self.dmft is not None:
            return self.dmft.sigma is None or bool(self._given & {"solver", "scan", "critical"})
        if "impurity" in self._given and (other := sorted(self._given & {"solver", "scan", "critical"})):
            raise InputError(f"[impurity] gives one finished self-energy, so the job cannot have a [{other[0]}].")
        return "impurity" not in self._given

    def _state(self, lists: dict[str, list[float]]) -> dict[str, float]:
        """The numbers of [state], less those that the scan replaces."""
        if any(isinstance(value, list) for value in self._tables["state"].values.values()):
            raise InputError("[state] takes single numbers; a list of values belongs in [scan].")
        state = {key: real(f"{key} in [state]", value) for key, value in self._tables["state"].values.items()}
        for names in (TEMPERATURES, FILLINGS):
            if set(names) & set(lists):
                state = {key: value for key, value in state.items() if key not in names}
            found = [key for key in (*state, *lists) if key in names]
            if len(found) > 1:
                raise InputError(f"Give only one of {' and '.join(found)}.")
            if not found and self.solves and self.dmft is not None:
                stored = {"beta": self.dmft.beta, "density": self.dmft.model.density, "mu": self.dmft.model.mu}
                state |= {key: value for key, value in stored.items() if key in names and value is not None}
                found = [key for key in state if key in names]
            if not found and self.solves:
                raise InputError(f"[state] needs one of {', '.join(names)}.")
        if "T" in self._tables["lattice"].values and not set(TEMPERATURES) & {*state, *lists}:
            raise InputError("T in [lattice] is ambiguous: write t for the hopping, or temperature in [state].")
        return state

    def _plugin(self, role: str) -> Plugin | None:
        table, run = self._tables[role], self._tables["run"]
        preset = PRESETS[Settings(**run.only(["preset"])).preset] | {"extension": "edf"}
        unnamed = preset[role] if table.values or role == "extension" else None  # the job then decides by the model
        chosen: Any = {} if "name" in table.values else preset.get(f"{role}_options", {})
        if (name := table.take("name", unnamed)) is None:
            if table.values:
                table.expect(["name"], f"{table.label}, which has no name")
            return None
        name = table.choice("name", name, [*registry.names(role), *(["none"] if role == "extension" else [])])
        options = [] if name == "none" else list(registry.plugin_class(role, name).declared())
        settings = [key for key in _ALSO_IN_EXTENSION if role == "extension" and key not in options]
        table.expect(["name", *options, *settings], f"{table.label} {name!r}")
        for key, value in table.only(settings).items():
            if run.values.setdefault(key, value) != value:
                raise InputError(f"{key} has one value in [extension] and another in [run].")
        return None if name == "none" else registry.create(role, name, chosen | table.only(options))

    def _start(self) -> Result | None:
        run = self._tables["run"]
        if not run.only(["start", "start_group"]):
            return None
        return Archive(run.path("start"), run.text("start_group", "")).load()


def _mesh(lattice: Table) -> int | tuple[int, ...]:
    n_k = lattice.required("n_k")
    return tuple(integer("n_k", size) for size in n_k) if isinstance(n_k, list) else integer("n_k", n_k)


def _scanned(scan: Table, name: str) -> list[float]:
    """A list as it stands, or evenly spaced values from {from, to, points}."""
    given = scan.values[name]
    if isinstance(given, list) and given:
        return [real(f"Each {name} in [scan]", value) for value in given]
    if not isinstance(given, dict):
        raise InputError(
            f"{name} in [scan] must be a list of numbers, or {{from = 0.4, to = 0.2, points = 5}}; got {given!r}."
        )
    span = scan.inner(name, given).expect(["from", "to", "points"])
    first, last = (real(f"{key!r} in {span.label}", span.required(key)) for key in ("from", "to"))
    if not 2 <= (points := integer(f"points in {span.label}", span.required("points"))) <= _MOST_POINTS:
        raise InputError(f"points in {span.label} must be from 2 to {_MOST_POINTS}; got {points}.")
    digits = 13 - int(np.floor(np.log10(max(abs(first), abs(last)) or 1)))
    return [round(value, digits) + 0.0 for value in np.linspace(first, last, points).tolist()]  # 0.3, not 0.3000…04
