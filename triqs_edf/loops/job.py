"""One calculation as the user asked for it, checked in full before any work."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

from ..base.linalg import Array
from ..base.options import Configurable, Option, positive
from ..contract.impurity import ImpuritySolution
from ..contract.registry import create, loadable, resolve
from ..contract.roles import ExtensionPlugin, Plugin, SolverPlugin, VertexPlugin
from ..errors import DataWarning, EdfWarning, InputError
from ..grids.grid import Grid
from ..grids.mesh import mesh_shape
from ..model.bands import Bands
from ..model.model import Model
from ..results.inputs import decisions, plugin_tree
from ..results.records import present
from ..results.schema import model_tree

BOLTZMANN = 8.617333262e-5  # eV per kelvin
RESPONSES = "pairing", "transport"  # the settings that ask for more after the run
PRESETS: dict[str, dict[str, Any]] = {
    "fast": {"solver": "ipt_parquet", "solver_options": {}, "else": (), "vertex": None, "hold_density": False},
    "accurate": {
        "solver": "ed",
        "solver_options": {"grow_bath": True},
        "else": ("cthyb", "ipt_parquet"),
        "vertex": "projected",
        "hold_density": True,
    },
}


class Settings(Configurable):
    """The options of a run that belong to no plugin."""

    preset = Option(
        "fast",
        "the method wherever no keyword names another: 'accurate' is ed, projected and a held density",
        choices=tuple(PRESETS),
    )
    self_consistent = Option(False, "also update Δ, until the local dual Green's function vanishes")
    hold_density = Option[bool | None](
        None,
        "shift the lattice's μ so that a one-shot run keeps the target density; by default as the preset",
        type=bool,
    )
    tolerance = Option(1e-7, "the residual |g| |change of Σ| at which every loop ends", minimum=1e-13, maximum=0.1)
    max_iterations = Option(300, "the most iterations of each loop", minimum=1)
    accuracy = Option(1e-9, "the accuracy of the frequency basis", minimum=1e-14, maximum=1e-3)
    cutoff = Option[float | None](
        None, "the basis covers μ ± cutoff; by default from the bands and U", type=float, minimum=1e-12
    )
    symmetry = Option(True, "detect and use the point group and time reversal")
    max_time = Option[float | None](None, "seconds after which the run stops with a checkpoint", type=float, minimum=0)
    max_memory = Option[float | None](None, "GB that one rank may use; by default what is free", type=float, minimum=0)
    threads = Option(1, "BLAS threads on each rank", minimum=1)
    pairing = Option[dict[str, Any] | None](
        None, "True, or the options with which the gap equation is solved after the run", type=dict
    )
    transport = Option[dict[str, Any] | None](
        None, "True, or the options with which the resistivity and σ(Ω) are computed after the run", type=dict
    )
    error_bars = Option(True, "repeat the nonlocal stages for each of the last iterations of a Monte Carlo solver")

    def __init__(self, /, **values: Any) -> None:
        if values.get("pairing") is not None:
            from ..responses.pairing.request import checked_request

            values["pairing"] = checked_request(values["pairing"])
        if values.get("transport") is not None:
            from ..analysis.conduction import options

            values["transport"] = options.checked_request(values["transport"])
        super().__init__(**values)

    def label(self) -> str:
        return "the run"

    def _known_names(self) -> list[str]:
        arguments = "temperature beta kelvin n_k solver vertex extension start archive comm progress"
        return [*self.declared(), *arguments.split()]


def inverse_temperature(model: Model, temperature: Any, beta: Any, kelvin: Any) -> float:
    """β from exactly one of the three."""
    if sum(value is not None for value in (temperature, beta, kelvin)) != 1:
        raise InputError("Give exactly one of temperature, beta and kelvin.")
    if kelvin is None:
        return 1 / positive("temperature", temperature) if beta is None else positive("beta", beta)
    if model.lattice.energy_unit.lower() != "ev":
        raise InputError("A temperature in kelvin needs a lattice whose energy_unit is 'eV'.")
    return 1 / (BOLTZMANN * positive("The temperature in kelvin", kelvin))


@dataclass(frozen=True, eq=False)
class ImportedSolution:
    """An impurity solution that was computed elsewhere, in place of a solver and the DMFT loop."""

    mu: float
    sample: Array  # [:, a, b], from the data: it limits the symmetry, and tells the jobs of format 1 apart
    build: Callable[[Grid], ImpuritySolution]
    provides: Set[str] = frozenset()
    hash: dict[str, Any] | None = None  # of all the data, by `data_hash`


@dataclass(frozen=True, eq=False)
class Job:
    """The input of a calculation."""

    model: Model
    beta: float
    n_k: tuple[int, ...]
    solver: SolverPlugin | ImportedSolution
    vertex: VertexPlugin | None
    extension: ExtensionPlugin | None
    settings: Settings = field(default_factory=Settings)
    notes: tuple[EdfWarning, ...] = ()  # on what the preset had to choose

    @classmethod
    def checked(
        cls, model: Model, beta: float, n_k: Any, solver: Any, vertex: Any, extension: Any, settings: Settings
    ) -> Job:
        """Resolve names and defaults, and refuse what cannot work."""
        shape, preset = mesh_shape(n_k, model.lattice.dimension), PRESETS[settings.preset]
        solver, notes = _preset_solver(preset, model) if solver is None else (solver, ())
        if not isinstance(solver, ImportedSolution):
            solver = resolve(solver, SolverPlugin)
        if extension is not None:
            extension = resolve(extension, ExtensionPlugin)
            if vertex is None:
                vertex = preset["vertex"] or ("own" if "vertex" in solver.provides else "s2f")
        if settings.hold_density is None:
            drifts = extension is not None and not settings.self_consistent
            holds = (
                preset["hold_density"]
                and drifts
                and (model.density is not None or isinstance(solver, ImportedSolution))
            )
            settings = Settings(**settings.options | {"hold_density": holds})
        vertex = None if vertex is None else resolve(vertex, VertexPlugin)
        job = cls(model, beta, shape, solver, vertex, extension, settings, notes)
        job._check_spinors()
        job._check_bands()
        job._check_settings()
        job = job.decided([job])
        job._check_plugins()
        return job

    def decided(self, jobs: Sequence[Job]) -> Job:
        """With each option that was left to a plugin decided for the models of all `jobs`."""
        changed: dict[str, Any] = {}
        for plugin in self.plugins:
            as_given = _with_options(plugin, plugin.left_open)
            if values := as_given.decide([model for job in jobs for model in job.seen_by(plugin)]):
                changed[plugin.role] = _with_options(plugin, values)
                changed[plugin.role].left_open = {name: as_given.options[name] for name in values}
        return replace(self, **changed)

    def following(self, given: dict[str, Any]) -> Job:
        """With those options as they are in another input."""
        theirs, changed = decisions(given), dict[str, Any]()
        for plugin in (plugin for plugin in self.plugins if plugin.left_open):
            values = {name: value for name, value in theirs.get(plugin.role, {}).items() if name in plugin.left_open}
            changed[plugin.role] = _with_options(plugin, values)
        return replace(self, **changed)

    @property
    def plugins(self) -> list[Plugin]:
        return [plugin for plugin in (self.solver, self.vertex, self.extension) if isinstance(plugin, Plugin)]

    @property
    def fixed_mu(self) -> float | None:
        """The impurity's μ, unless it follows from the density."""
        return self.solver.mu if isinstance(self.solver, ImportedSolution) else self.model.mu

    def _check_spinors(self) -> None:
        if self.model.lattice.spinors and (unable := [plugin for plugin in self.plugins if not plugin.takes_spinors]):
            roles = SolverPlugin, VertexPlugin, ExtensionPlugin
            able = {role.role: [repr(name) for name, x in loadable(role).items() if x.takes_spinors] for role in roles}
            raise InputError(
                f"The {' and the '.join(plugin.label() for plugin in unable)} cannot treat spinors, as with spin-orbit "
                f"coupling or a field. Use preset='accurate', or "
                f"{'; '.join(role + '=' + ' or '.join(names) for role, names in able.items())}."
            )

    def _check_bands(self) -> None:
        if isinstance(bands := self.model.lattice, Bands):
            bands.on_mesh(self.n_k)
            if bands.is_reduced and self.extension is not None:
                raise InputError(
                    "These bands are on a mesh that is reduced by symmetry, or could not be placed on one, and "
                    "nonlocal diagrams need the whole zone. Rerun the DFT code without symmetry, on a uniform mesh, "
                    "or set extension=None. The summary of read_dmft tells what is missing to unfold the mesh."
                )

    def _check_settings(self) -> None:
        if self.fixed_mu is None and self.model.density is None:
            raise InputError("The model needs either a density or a chemical potential mu.")
        if self.settings.hold_density and self.model.density is None and not isinstance(self.solver, ImportedSolution):
            raise InputError("hold_density needs a model with a density.")
        if self.settings.self_consistent and self.extension is None:
            raise InputError("self_consistent needs an extension; plain DMFT is self-consistent already.")
        if self.settings.self_consistent and isinstance(self.solver, ImportedSolution):
            raise InputError("self_consistent needs a solver: a given self-energy cannot follow a new Δ.")
        if self.settings.pairing is not None:
            from ..responses.pairing.request import check_model

            if self.extension is None:
                raise InputError("pairing needs an extension, such as 'edf'; plain DMFT has no pairing interaction.")
            if not self.extension.declares_ladder():
                raise InputError(f"pairing needs a ladder, and the {self.extension.label()} declares none.")
            check_model(self.settings.pairing, self.model)
        if self.settings.transport is not None:
            from ..analysis.conduction import request

            request.check_model(self.settings.transport, self.model)

    def _check_plugins(self) -> None:
        if self.vertex is not None:
            if missing := sorted(set(self.vertex.needs) - set(self.solver.provides)):
                source = self.solver.label() if isinstance(self.solver, Plugin) else "given self-energy"
                raise InputError(
                    f"The {self.vertex.label()} needs {' and '.join(map(repr, missing))} from the impurity, "
                    f"which the {source} does not provide."
                )
            self.check_form(self.vertex.form)
        for plugin in self.plugins:
            for model in self.seen_by(plugin):
                plugin.check(model)

    def seen_by(self, plugin: Plugin) -> list[Model]:
        """Plain models: an extension gets all the impurities at once, and the other plugins one at a time."""
        blocks = [slice(None)] if isinstance(plugin, ExtensionPlugin) else self.model.blocks
        return [self.model.restricted(block) for block in blocks]

    def check_form(self, form: str | None) -> None:
        """Refuse a form of vertex that the extension cannot use."""
        extension = self.extension
        if form and extension and extension.accepts is not None and form not in extension.accepts:
            vertices, extensions = loadable(VertexPlugin), loadable(ExtensionPlugin)  # which brings in their forms
            cures = {
                "vertex": [name for name, x in vertices.items() if x.form in extension.accepts],
                "extension": [name for name, x in extensions.items() if x.accepts is None or form in x.accepts],
            }
            advice = ", or ".join(f"{role}={' or '.join(map(repr, names))}" for role, names in cures.items() if names)
            raise InputError(
                f"The {extension.label()} cannot use a vertex of the form {form!r}; it takes "
                f"{' or '.join(map(repr, sorted(extension.accepts)))}." + f" Use {advice}." * bool(advice)
            )


def _preset_solver(preset: dict[str, Any], model: Model) -> tuple[Plugin, tuple[EdfWarning, ...]]:
    """The first of the preset's solvers that takes this model here, with a warning if that is the last resort."""
    solvers = [create("solver", preset["solver"], preset["solver_options"])]
    solvers += [create("solver", name, {}) for name in preset["else"]]
    if model.lattice.spinors:  # the first then says why it cannot
        return solvers[0], ()
    for solver in solvers[:-1]:
        with suppress(InputError):
            for block in model.blocks:
                solver.check(model.restricted(block))
            return solver, ()
    message = (
        f"The preset took the {solvers[-1].label()}: the shell is too large for {preset['solver']!r}, and cthyb is "
        "not installed. That Σ is perturbative, and the vertex follows it. For numbers that matter, install cthyb."
    )
    return solvers[-1], (DataWarning(message),) * (len(solvers) > 1)


def _with_options(plugin: Plugin, values: Mapping[str, Any]) -> Plugin:
    """A copy with these options, so that the user's plugin serves other models too."""
    if not values:
        return plugin
    twin = copy(plugin)
    twin.options = plugin.options | dict(values)
    return twin


def describe_job(job: Job) -> dict[str, Any]:
    """The input of a job, as plain values."""
    tree: dict[str, Any] = {
        "model": model_tree(job.model),
        "beta": job.beta,
        "n_k": list(job.n_k),
        "settings": present(job.settings.options | dict.fromkeys(RESPONSES)),  # noted once they have been done
    }
    if isinstance(job.solver, ImportedSolution):
        data = present({"mu": job.solver.mu, "sample": job.solver.sample, "hash": job.solver.hash})
        tree["solver"] = {"name": "given", "options": {}} | data
    for plugin in job.plugins:
        tree[plugin.role] = plugin_tree(plugin)
    return tree
