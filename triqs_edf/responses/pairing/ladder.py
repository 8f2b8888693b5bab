"""From a result to the parts of its pair ladder."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from ...base.linalg import Array
from ...base.parallel import Team
from ...contract.ladders.box import BoxLadder
from ...contract.ladders.form_factors import FormFactorLadder
from ...contract.lattice_result import LatticeResult
from ...contract.sizes import COMPLEX
from ...contract.vertices.form_factors import FormFactorVertex
from ...errors import ConvergenceWarning, InputError, PhysicsError
from ...model.bands import Bands
from ...model.model import Model
from ...results.result import Result
from .box import BoxVertex
from .equation import Lines, PairVertex
from .rungs import ProductVertex
from .sectors import Group

ROUNDING = 1e-6  # of G, below which hoppings count as real: a converged Σ(k) may be complex by nearly as much


@dataclass(frozen=True, eq=False)
class PairLadder:
    """Everything is over the correlated orbitals."""

    group: Group
    lines: Lines
    vertex: PairVertex

    @classmethod
    def of(cls, lattice: LatticeResult, team: Team | None = None) -> PairLadder:
        group, fermion, ladder = Group(lattice.mesh), lattice.basis.fermion, lattice.ladder()
        if isinstance(ladder, BoxLadder) and isinstance(ladder.vertex, FormFactorVertex):
            ladder = FormFactorLadder(lattice, ladder.vertex)  # whose values on a box would lack the pair channel
        if isinstance(ladder, BoxLadder):
            box = BoxVertex(group, ladder)
            return cls(group, _lines(group, lattice, box.n), box)
        if not isinstance(ladder, FormFactorLadder) or lattice.built_vertex is None:
            raise InputError(f"Pairing takes a FormFactorLadder or a BoxLadder, and not a {type(ladder).__name__}.")
        lines = _lines(group, lattice, fermion.index[fermion.positive])
        real = lines.are_real(ROUNDING) and np.isrealobj(lattice.model.interaction.tensor)
        return cls(group, lines, ProductVertex(group, *ladder.nonlocal_parts(), lattice.built_vertex, real, team))


def _lines(group: Group, lattice: LatticeResult, n: Array) -> Lines:
    shape = (len(n), -1, group.n_orbitals, group.n_orbitals)
    sigma = lattice.sigma(n).reshape(shape) - lattice.impurity.sigma(n)[:, None]
    return Lines(group, lattice.green(n).reshape(shape), sigma, lattice.impurity.green(n))


def memory_on_each_rank(lattice: LatticeResult) -> float:
    """Bytes that the gap equation may need, from measured peaks."""
    size, factors = lattice.impurity.sigma_constant.size, getattr(lattice.built_vertex, "n_factors", 1)
    return (
        COMPLEX * len(lattice.basis.n) * (3 * len(lattice.mesh) * (factors * size) ** 2 + 15 * lattice.mesh.size * size)
    )


def leading_ladder_eigenvalue(lattice: LatticeResult) -> float:
    """Of the spin or the charge ladder."""
    assert lattice.solution is not None
    return max(lattice.solution.alpha_s or 0.0, lattice.solution.info.get("alpha_c", 0.0))


def require_ladder(result: object, what: str) -> Result:
    """Refuse a result that has no particle-hole ladder to pair with."""
    if not isinstance(result, Result):
        raise InputError(f"{what} takes the result of run, extend or load; got a {type(result).__name__}.")
    solution = result.lattice.solution
    if solution is None or result.vertex is None:
        raise InputError(f"{what} needs a run that reached its extension, such as 'edf'.")
    require_pairs(result.model, what)
    if (alpha := leading_ladder_eigenvalue(result.lattice)) >= 1:
        raise PhysicsError(
            f"{what} needs a stable particle-hole ladder, and its leading eigenvalue is {alpha:.4g}. "
            "Raise the temperature, or use an extension whose self-energy keeps it below 1, such as 'edf'."
        )
    if not result.converged:
        warnings.warn(ConvergenceWarning(f"{what} was given a run that did not converge."), stacklevel=4)
    return result


def require_pairs(model: Model, what: str) -> None:
    """A pair joins k and −k, which are found by their indices, and is a singlet or a triplet."""
    if model.lattice.spinors:
        raise InputError(
            f"{what} needs SU(2) symmetry, and this model has spinors. Leave out the coupling or the field."
        )
    if isinstance(model.lattice, Bands) and model.lattice.shift.any():
        raise InputError(f"{what} needs a k-mesh that holds Γ, and these bands are on a shifted one.")
