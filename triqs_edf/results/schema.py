"""A result as a tree of plain values, and back.

Archives of every released format version must stay readable. To change the tree, raise FORMAT_VERSION,
convert the older trees in `from_tree`, and add an archive of the new version to tests/data.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .. import __version__, errors
from ..base.basis import Basis
from ..base.linalg import Array
from ..contract.impurity import ImpurityProblem, ImpuritySolution
from ..contract.lattice_result import LatticeResult
from ..contract.nonlocal_problem import LatticeSolution
from ..contract.registry import plugin_class
from ..contract.vertices import Vertex
from ..errors import EdfWarning, InputError
from ..formats import gf_layout
from ..formats.tree import Tagged, difference
from ..grids.mesh import Mesh
from ..model.interactions import Interaction
from ..model.lattices import Lattice
from ..model.model import Model
from ..model.symmetry import Symmetry
from .exports import EXPORTS
from .result import Result
from .step import Step

FORMAT_VERSION = 1
MARK = "format_version"
RESTORED = ("identity", "input", "stage", "history", "seconds", "warnings", "mu", "state")
KEYS = (MARK, "triqs_edf_version", "converged", "alpha_s", "density", "beta", *RESTORED, *EXPORTS)

Tree = dict[str, Any]


def model_tree(model: Model) -> Tree:
    """A model as plain values."""
    state = present({"density": model.density, "mu": model.mu})
    return {"lattice": _members(model.lattice), "interaction": model.interaction.tensor} | state


def job_difference(stored: Tree, wanted: Tree) -> str | None:
    """What makes these two inputs different jobs, or None. Numerical settings, such as the tolerance, do not."""

    def essence(tree: Tree) -> Tree:
        kept = {**tree, "settings": {key: tree["settings"][key] for key in ("self_consistent", "hold_density")}}
        for role in {"solver", "vertex", "extension"} & set(tree):
            with suppress(InputError):  # an option that a later release added has its default
                declared = plugin_class(role, tree[role]["name"]).declared()
                defaults = {name: option.default for name, option in declared.items()}
                kept[role] = {**tree[role], "options": defaults | tree[role]["options"]}
        return kept

    return difference(essence(stored), essence(wanted))


def to_tree(result: Result, complete: bool) -> Tree:
    """All that is stored. A checkpoint, which is not `complete`, leaves out the TRIQS containers."""
    impurity, solution, basis = result.impurity, result.lattice.solution, result.lattice.basis
    state = {
        "basis": {"cutoff": basis.cutoff, "accuracy": basis.accuracy, "n": basis.n, "m": basis.m},
        "symmetry": _members(result.lattice.mesh.symmetry),
        "problem": _members(impurity.problem, "basis", "interaction", "team", "state"),
        "impurity": _members(impurity, "problem", "vertex", "warnings")
        | {"warnings": _warning_trees(impurity.warnings)},
        "vertex": _vertex_tree(result.vertex),
        "solver_vertex": None if impurity.vertex is result.vertex else _vertex_tree(impurity.vertex),
        "vertex_is_solvers": impurity.vertex is result.vertex,
        "lattice": None if solution is None else _members(solution, "warnings"),
    }
    tree = {
        MARK: FORMAT_VERSION,
        "triqs_edf_version": __version__,
        "identity": result.identity if complete else "",
        "input": result.input,
        "converged": result.converged,
        "stage": result.stage,
        "alpha_s": result.alpha_s,
        "beta": result.beta,
        "mu": result.mu,
        "history": _history_tree(result.history),
        "seconds": result.seconds,
        "warnings": _warning_trees(result.warnings),
        "state": Tagged(None, state),
    }
    return tree | _containers(result) if complete else tree


def _containers(result: Result) -> Tree:
    tree: Tree = {"density": result.density}
    for name, export in EXPORTS.items():
        with suppress(InputError):  # no extension, or one that gives no susceptibility
            data = export.data(result.lattice, 1 if export.statistic == "Boson" else None)
            tree[name] = (
                gf_layout.lattice_gf(result.beta, export.statistic, data, result.n_k, result.model.lattice.units)
                if export.on_lattice
                else gf_layout.block_gf(result.beta, data)
            )
    return tree


def from_tree(tree: Tree) -> Result:
    """The inverse of `to_tree`. It needs the keys RESTORED."""
    given, state = tree["input"], tree["state"]
    described = given["model"]
    lattice, interaction = Lattice(**described["lattice"]), Interaction(described["interaction"])
    model = Model(lattice, interaction, density=described.get("density"), mu=described.get("mu"))
    nodes = state["basis"]
    basis = Basis(given["beta"], nodes["cutoff"], nodes["accuracy"], (nodes["n"], nodes["m"]))

    vertex = _vertex_from(state.get("vertex"), basis, given)
    own = vertex if state["vertex_is_solvers"] else _vertex_from(state.get("solver_vertex"), basis, given)
    members = state["impurity"] | {"vertex": own, "warnings": _warnings_from(state["impurity"]["warnings"])}
    impurity = ImpuritySolution(ImpurityProblem(basis, interaction, **state["problem"]), **members)
    solution = LatticeSolution(**state["lattice"]) if "lattice" in state else None
    mesh = Mesh(given["n_k"], Symmetry(**state["symmetry"] | {"transposes": state["symmetry"]["transposes"] != 0}))
    on_lattice = LatticeResult(lattice, mesh, impurity, tree["mu"], vertex, solution, given.get("extension"))
    history, found = _history_from(tree["history"]), _warnings_from(tree["warnings"])
    identity = {"identity": tree["identity"]} if tree["identity"] else {}
    return Result(model, given, on_lattice, tree["stage"], history, tree["seconds"], found, **identity)


def present(values: Tree) -> Tree:
    """Without the values that are None, which an archive leaves out."""
    return {key: value for key, value in values.items() if value is not None}


def _members(instance: Any, *left_out: str) -> Tree:
    return {field.name: getattr(instance, field.name) for field in fields(instance) if field.name not in left_out}


def _history_tree(history: tuple[Step, ...]) -> Tree:
    """One array for each column. Stages are numbered by their place in `stages`."""
    if not history:
        return {}
    stages = list(dict.fromkeys(step.stage for step in history))
    return {
        "stages": stages,
        "stage": np.array([stages.index(step.stage) for step in history]),
        "iteration": np.array([step.iteration for step in history]),
        "residual": np.array([step.residual for step in history]),
        "has_alpha_s": np.array([step.alpha_s is not None for step in history], int),
        "alpha_s": np.array([step.alpha_s or 0.0 for step in history]),
    }


def _history_from(tree: Tree) -> tuple[Step, ...]:
    columns = (tree[key].tolist() for key in ("stage", "iteration", "residual", "has_alpha_s", "alpha_s") if tree)
    return tuple(
        Step(tree["stages"][stage], iteration, residual, alpha_s if known else None)
        for stage, iteration, residual, known, alpha_s in zip(*columns, strict=True)
    )


def _warning_trees(found: tuple[EdfWarning, ...]) -> list[Tree]:
    return [{"category": type(warning).__name__, "message": str(warning)} for warning in found]


def _warnings_from(trees: list[Tree]) -> tuple[EdfWarning, ...]:
    known = {name: cls for name, cls in vars(errors).items() if isinstance(cls, type) and issubclass(cls, EdfWarning)}
    return tuple(known.get(tree["category"], EdfWarning)(tree["message"]) for tree in trees)


@dataclass(frozen=True, eq=False)
class _AbsentVertex(Vertex):
    """The stored fields of a vertex whose class belongs to a package that is not installed."""

    stored: Tree

    def evaluate(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        raise InputError(f"A vertex of the form {self.stored['form']!r} needs the package that made it.")


def _vertex_tree(vertex: Vertex | None) -> Tree | None:
    if isinstance(vertex, _AbsentVertex):
        return vertex.stored
    return None if vertex is None else {"form": vertex.form, **_members(vertex, "basis")}


def _vertex_from(tree: Tree | None, basis: Basis, given: Tree) -> Vertex | None:
    if tree is None:
        return None
    for role in ("vertex", "solver"):  # the plugin that made the vertex brings its class
        if tree["form"] not in Vertex.forms and role in given:
            with suppress(InputError):
                plugin_class(role, given[role]["name"])
    if tree["form"] not in Vertex.forms:
        return _AbsentVertex(basis, tree)
    return Vertex.forms[tree["form"]](basis, **{key: value for key, value in tree.items() if key != "form"})
