"""A cell's orbitals without interaction as one more impurity, so that a ladder gives their susceptibility too."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.linalg import Array
from ..grids.mesh import Mesh
from ..model.impurities import Impurity, direct_sum
from ..model.interactions import hubbard
from ..model.model import Model
from ..model.symmetry import Symmetry
from .impurity import ImpurityProblem, ImpuritySolution
from .nonlocal_problem import LatticeSolution
from .vertices import Vertex
from .vertices.joined import JoinedVertex


def padded_state(
    model: Model, mesh: Mesh, impurity: ImpuritySolution, vertex: Vertex, solution: LatticeSolution
) -> dict[str, Any]:
    """The fields of a `LatticeResult` in which the new impurity has no interaction, Σ or vertex."""
    problem, rest = impurity.problem, np.flatnonzero(~model.projection.any(axis=0))
    inside = np.eye(model.n_orbitals)[:, : model.n_correlated]
    idle = Impurity(np.unique(rest // model.spin.indices), hubbard(0.0))
    model = model.changed(impurities=[*model.impurities, idle], double_counting=None)

    def padded(x: Array, level: float = 0.0) -> Array:
        return direct_sum([x, np.broadcast_to(level * np.eye(len(rest)), (*x.shape[:-2], len(rest), len(rest)))])

    sigma = padded(impurity.sigma_constant), padded(impurity.sigma_dynamic)
    levels, delta = padded(problem.h_loc, problem.mu), padded(problem.hybridisation)  # any g serves where F = 0
    dc = None if problem.double_counting is None else padded(problem.double_counting)
    problem = ImpurityProblem(problem.basis, model.interaction, problem.mu, levels, delta, *sigma, double_counting=dc)
    joined = vertex if isinstance(vertex, JoinedVertex) else JoinedVertex.of([vertex], [0], [np.eye(inside.shape[1])])
    whole = mesh.unfolded(solution.sigma_nonlocal)
    return {
        "model": model,
        "mesh": Mesh(mesh.public_shape, Symmetry.none(len(mesh.shape), model.n_orbitals)),
        "impurity": ImpuritySolution(problem, *sigma),
        "built_vertex": replace(joined, places=[inside @ place for place in joined.places]),
        "solution": replace(solution, sigma_nonlocal=padded(whole.reshape(len(whole), -1, *whole.shape[-2:]))),
    }
