"""The layout of an archive: which key holds which field. doc/api.md describes it for users.

In each table the key, on the left, is fixed for ever; the field, on the right, follows the code.
- To store a new field, add a line, and give the field a default for the files that lack the key.
- To rename a field, change the right side only.
- To change what a key holds, raise FORMAT_VERSION, add a step to `migrations`, and freeze a sample in tests/data.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import __version__, errors
from ..base.basis import Basis
from ..contract.impurity import ImpurityProblem, ImpuritySolution
from ..contract.lattice_result import LatticeResult
from ..contract.nonlocal_problem import LatticeSolution
from ..contract.registry import plugin_class, stored_extension
from ..contract.vertices import Vertex
from ..contract.vertices.joined import JoinedVertex
from ..errors import EdfWarning, InputError
from ..formats import gf_layout
from ..formats.tree import Tagged
from ..grids.mesh import Mesh
from ..model.bands import Bands
from ..model.impurities import Impurity
from ..model.interactions import Interaction
from ..model.lattices import Lattice
from ..model.model import Model
from ..model.symmetry import Symmetry
from .exports import EXPORTS, archives_chi
from .outcome import Outcome
from .pairing import PairingMode, PairSusceptibility
from .records import Coded, Record, Tree, present
from .step import Step
from .transport import Correlator, Transport
from .vertex_forms import VertexForms

FORMAT_VERSION = 2
MARK = "format_version"
CUT_SHORT = (
    "To keep this file small, G_wk and Sigma_wk end before their tails, so sums over their frequencies are wrong. "
    "triqs_edf.load(path).G_wk is whole."
)
GAP_FREQUENCIES = 8  # the non-negative ones of gap_wk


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


WARNINGS = Coded("warnings", _warning_trees, _warnings_from)

RESULT = Record(  # at the top of the archive
    {
        "input": "input",
        "stage": "stage",
        "history": Coded("history", _history_tree, _history_from),
        "seconds": "seconds",
        "warnings": WARNINGS,
        "identity": "identity",
    },
    apart=("model", "lattice", "pairing", "pair_susceptibilities", "samples", "unfinished", "transport"),
)
MODE = Record(  # pairing/0, pairing/1, ...
    {
        "eigenvalue": "eigenvalue",
        "dual_eigenvalue": "dual_eigenvalue",
        "channel": "channel",
        "frequency": "frequency",
        "symmetry": "symmetry",
        "name": "name",
        "degeneracy": "degeneracy",
        "n": "n",
        "gap": "values",
        "spread": "spread",
    },
    apart=("basis", "units"),
)
PAIR_CHI = Record({"total": "total", "bubble": "bubble"})  # pair_susceptibilities/<form>
TRANSPORT = Record(  # transport
    {
        **{
            key: key
            for key in ("omega", "conductivity", "bubble", "dc", "dc_bubble", "seebeck", "thermal_conductivity")
        },
        **{key: key for key in ("corrected", "correction_spread", "k_error", "units")},
        "n_k": Coded("n_k", list, tuple),
        "warnings": WARNINGS,
    },
    apart=("correlator",),
)
CORRELATOR = Record({key: key for key in ("bubble", "f_sum", "lacking", "m", "parts")}, apart=("basis",))  # within it
HOPPINGS = Record(  # input/model/lattice
    {
        "vectors": "vectors",
        "matrices": "matrices",
        "units": "units",
        "energy_unit": "energy_unit",
        "note": "note",
        "as_read": "as_read",
        "positions": "positions",
        "spinors": Coded("spinors", lambda flag: flag or None, bool),
    },
    apart=("like_spinors",),
)
BANDS = Record(  # input/model/bands, in place of the lattice
    {
        **HOPPINGS.keys,
        **{key: key for key in ("h_k", "projectors", "n_bands", "shift", "weights", "symmetries", "solver_blocks")},
        "n_k": Coded("n_k", list, tuple),
        "time_reversed": Coded("time_reversed", lambda flags: flags.astype(int), lambda flags: flags != 0),
    },
    apart=HOPPINGS.apart,
)
LISTED = Record(  # each of input/model/impurities, in place of the interaction
    {
        "orbitals": Coded("orbitals", list),
        "interaction": Coded("interaction", lambda interaction: interaction.tensor, Interaction),
        "frame": "frame",
        "kind": "kind",
    }
)
SYMMETRY = Record(  # state/symmetry
    {
        "rotations": "rotations",
        "permutations": "permutations",
        "signs": "signs",
        "transposes": Coded("transposes", read=lambda flags: flags != 0),
        "parities": "parities",
    }
)
PROBLEM = Record(  # state/problem
    {
        "mu": "mu",
        "h_loc": "h_loc",
        "hybridisation": "hybridisation",
        "sigma_constant": "sigma_constant",
        "sigma_dynamic": "sigma_dynamic",
        "tolerance": "tolerance",
        "iteration": "iteration",
        "double_counting": "double_counting",
    },
    apart=("basis", "interaction", "team", "state"),
)
IMPURITY = Record(  # state/impurity
    {
        "sigma_constant": "sigma_constant",
        "sigma_dynamic": "sigma_dynamic",
        "noise": "noise",
        "converged": "converged",
        "fault": "fault",
        "measured": "measured",
        "info": "info",
        "state": "state",
        "warnings": WARNINGS,
    },
    apart=("problem", "vertex", "iterations"),
)
SOLUTION = Record(  # state/lattice
    {
        "sigma_nonlocal": "sigma_nonlocal",
        "converged": "converged",
        "alpha_s": "alpha_s",
        "leading_eigenvalue": "leading_eigenvalue",
        "delta_step": "delta_step",
        "info": "info",
        "state": "state",
        "unfinished": Coded("unfinished", lambda tree: tree or None),
    },
    apart=("warnings",),
)
VERTICES = VertexForms(  # state/vertex and state/solver_vertex, by form; each also has the keys of its base classes
    {
        "separable": {key: key for key in ("bare", "phi", "z", "legs", "outer", "g", "rungs")},
        "low_rank": {"bare": "bare", "phi": "phi", "factor": "factor"},
        "form_factors": {key: key for key in ("bare", "phi", "pairs", "terms", "legs", "g", "pair")},
        "projected": {key: key for key in ("once", "twice", "misfit", "source", "doubts", "mismatch")},
        "hedin": {"inputs": "inputs"},
        "tabulated": {"values": "values"},
        "joined": {"parts": "parts", "sources": "sources", "places": "places"},
    }
)

RESTORED = (*RESULT.keys, "mu", "state", "pairing", "pair_susceptibilities", "transport")  # what `result_fields` reads
KEYS = (
    MARK,
    "triqs_edf_version",
    "converged",
    "alpha_s",
    "density",
    "beta",
    "gap_wk",
    "cut_short",
    *RESTORED,
    *EXPORTS,
)


def model_tree(model: Model) -> Tree:
    """A model as plain values."""
    lattice, counted = model.lattice, model.double_counting
    tree = (
        {"bands": present(BANDS.tree(lattice))}
        if isinstance(lattice, Bands)
        else {"lattice": present(HOPPINGS.tree(lattice))}
    )
    listed = [LISTED.tree(impurity.as_given) for impurity in model.impurities]
    local = {"impurities": listed} if model.lists_impurities else {"interaction": model.interaction.on_orbitals.tensor}
    rest = {
        "density": model.density,
        "mu": model.mu,
        "double_counting": list(counted) if isinstance(counted, tuple) else counted,
    }
    return tree | local | present(rest)


def _model_from(tree: Tree) -> Model:
    lattice = (
        Bands(**BANDS.arguments(tree["bands"])) if "bands" in tree else Lattice(**HOPPINGS.arguments(tree["lattice"]))
    )
    rest = {key: tree.get(key) for key in ("density", "mu", "double_counting")}
    if "impurities" in tree:
        return Model(lattice, impurities=[Impurity(**LISTED.arguments(part)) for part in tree["impurities"]], **rest)
    return Model(lattice, Interaction(tree["interaction"]), **rest)


def to_tree(result: Outcome, complete: bool) -> Tree:
    """All that is stored. A checkpoint, which is not `complete`, leaves out the TRIQS containers."""
    impurity, basis = result.impurity, result.lattice.basis
    state = _lattice_tree(result.lattice) | {
        "basis": {"cutoff": basis.cutoff, "accuracy": basis.accuracy, "n": basis.n, "m": basis.m},
        "symmetry": SYMMETRY.tree(result.lattice.mesh.symmetry),
        "solver_vertex": None if impurity.vertex is result.vertex else VERTICES.tree(impurity.vertex),
        "vertex_is_solvers": impurity.vertex is result.vertex,
        "iterations": [_impurity_tree(one) for one in impurity.iterations] or None,
        "samples": [_lattice_tree(sample) | {"mu": sample.mu} for sample in result.samples] or None,
        "unfinished": result.unfinished or None,
    }
    tree = RESULT.tree(result) | {
        MARK: FORMAT_VERSION,
        "triqs_edf_version": __version__,
        "converged": result.converged,
        "alpha_s": result.alpha_s,
        "beta": result.beta,
        "mu": result.mu,
        "state": Tagged(None, state),
    }
    if result.pairing:
        tree["pairing"] = [MODE.tree(mode) for mode in result.pairing]
    if result.pair_susceptibilities:
        tree["pair_susceptibilities"] = {name: PAIR_CHI.tree(x) for name, x in result.pair_susceptibilities.items()}
    if (transport := result.transport) is not None:
        more = {"correlator": CORRELATOR.tree(transport.correlator), "resistivity": transport.resistivity}
        tree["transport"] = TRANSPORT.tree(transport) | more
    return tree | (_containers(result) if complete else {"identity": ""})


def _impurity_tree(impurity: ImpuritySolution) -> Tree:
    return {"problem": PROBLEM.tree(impurity.problem), "impurity": IMPURITY.tree(impurity)}


def _lattice_tree(lattice: LatticeResult) -> Tree:
    solution = None if lattice.solution is None else SOLUTION.tree(lattice.solution)
    return _impurity_tree(lattice.impurity) | {"vertex": _vertex_tree(lattice.built_vertex), "lattice": solution}


def _containers(result: Outcome) -> Tree:
    tree: Tree = {"density": result.density}
    for name, export in EXPORTS.items():
        if export.statistic == "Boson" and not archives_chi(result.model, result.lattice.mesh.size):
            continue
        if name == "chi_spin_wq" and not result.model.lattice.spinors:  # which would repeat chi_s_wq
            continue
        with suppress(InputError):  # no extension, or one that gives no susceptibility
            data = export.archived(result.lattice)
            if export.statistic == "Fermion" and len(data) < 2 * export.n_iw(result.lattice):
                tree["cut_short"] = CUT_SHORT
            tree[name] = (
                gf_layout.lattice_gf(result.beta, export.statistic, data, result.n_k, result.model.lattice.units)
                if export.on_lattice
                else gf_layout.block_gf(result.beta, data, result.model.lattice.spinors)
            )
    for mode in result.pairing[:1]:
        data = mode.gap(np.arange(-GAP_FREQUENCIES, GAP_FREQUENCIES))
        tree["gap_wk"] = gf_layout.lattice_gf(result.beta, "Fermion", data, result.n_k, mode.units)
    return tree


def result_fields(tree: Tree) -> Tree:
    """The inverse of `to_tree`, as the keywords of `Result`."""
    given, state = tree["input"], tree["state"]
    model, nodes = _model_from(given["model"]), state["basis"]
    basis = Basis(given["beta"], nodes["cutoff"], nodes["accuracy"], (nodes["n"], nodes["m"]))

    mesh = Mesh(given["n_k"], Symmetry(**SYMMETRY.arguments(state["symmetry"])))
    extension = partial(stored_extension, given["extension"]) if "extension" in given else None

    def impurity_from(part: Tree) -> ImpuritySolution:
        problem = ImpurityProblem(basis, model.interaction, **PROBLEM.arguments(part["problem"]))
        iterations = tuple(map(impurity_from, part.get("iterations", ())))
        return ImpuritySolution(problem, iterations=iterations, **IMPURITY.arguments(part["impurity"]))

    def lattice_from(part: Tree, mu: float) -> LatticeResult:
        vertex = _vertex_from(part.get("vertex"), basis, given)
        own = vertex if part.get("vertex_is_solvers") else _vertex_from(part.get("solver_vertex"), basis, given)
        solution = LatticeSolution(**SOLUTION.arguments(part["lattice"])) if "lattice" in part else None
        impurity = replace(impurity_from(part), vertex=own)
        return LatticeResult(model, mesh, impurity, mu, vertex, solution, extension)

    stored = RESULT.arguments(tree | {"identity": tree["identity"] or None})  # a checkpoint gets a new one
    modes = (PairingMode(basis=basis, units=model.lattice.units, **MODE.arguments(x)) for x in tree.get("pairing", ()))
    pairs = {
        name: PairSusceptibility(**PAIR_CHI.arguments(x)) for name, x in tree.get("pair_susceptibilities", {}).items()
    }
    return present(stored) | {
        "model": model,
        "lattice": lattice_from(state, tree["mu"]),
        "samples": tuple(lattice_from(sample, sample["mu"]) for sample in state.get("samples", ())),
        "unfinished": state.get("unfinished", {}),
        "pairing": tuple(modes),
        "pair_susceptibilities": pairs,
        "transport": _transport_from(tree["transport"], basis) if "transport" in tree else None,
    }


def _transport_from(tree: Tree, basis: Basis) -> Transport:
    correlator = Correlator(basis, **CORRELATOR.arguments(tree["correlator"]))
    return Transport(correlator=correlator, **TRANSPORT.arguments(tree))


def _vertex_tree(vertex: Vertex | None) -> Tree | None:
    """Of several impurities, only the vertex of each distinct one is stored."""
    if isinstance(vertex, JoinedVertex):
        parts: list[Any] = [VERTICES.tree(part) for part in vertex.parts]
        vertex = replace(vertex, parts=parts)
    return VERTICES.tree(vertex)


def _vertex_from(tree: Tree | None, basis: Basis, given: Tree) -> Vertex | None:
    for role in ("vertex", "solver"):  # the plugin that made the vertex brings its class
        if tree is not None and role in given:
            with suppress(InputError):
                plugin_class(role, given[role]["name"])
    if tree is not None and tree["form"] == JoinedVertex.form:
        parts = [part for stored in tree["parts"] if (part := VERTICES.vertex(stored, basis)) is not None]
        return JoinedVertex.of(parts, tree["sources"], tree["places"])
    return VERTICES.vertex(tree, basis)
