"""EDF: ladder dual fermion with a vertex of product form (paper, section IV B)."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

from triqs_edf import (
    ExtensionPlugin,
    InputError,
    LatticeProblem,
    LatticeSolution,
    Model,
    Option,
    SeparableVertex,
    Vertex,
)
from triqs_edf.toolkit import (
    Array,
    FormFactorLadder,
    FormFactorVertex,
    LatticeResult,
    Sizes,
    form_factors,
    forms_with_factors,
)

from ...shared.dual_loop import loop_memory, solve_dual
from ...shared.refusals import refuse_attraction
from .dual_parquet import scaled_vertex, solve_dual_parquet
from .ladder import FormFactorDiagram, smoothed
from .sum_rule import corrected, overshoot, solve_with_sum_rule


class Edf(ExtensionPlugin):
    """Efficient dual fermion: the particle-hole ladder of a vertex with form factors (Mizuno, Ochi and Kuroki)."""

    takes_spinors = True
    outer = Option(
        "paper",
        "the factors C outside Σ̃: those that the paper keeps, or all (C1 and C3), which can break causality",
        choices=("paper", "all"),
    )
    gamma = Option(
        "bare",
        "γ = Λ + Φ as in the paper's results, or zΛ + Φ, with the crossed channels in z",
        choices=("bare", "renormalised"),
    )
    diagrams = Option(
        "ladder", "the ladder, or the simplified parquet equations in the dual system", choices=("ladder", "parquet")
    )
    sum_rule = Option(
        False,
        "weaken the spin ladder until it keeps the impurity's local moment; for strong coupling, with 'projected'",
    )

    @property
    def accepts(self) -> frozenset[str]:  # type: ignore[override]
        """The paper's refinements need its own form of the vertex."""
        plain = (self.gamma, self.diagrams) == ("bare", "ladder")
        if self.sum_rule:
            return frozenset({"projected", FormFactorVertex.form})  # the second is that of several impurities
        return forms_with_factors() if plain else frozenset({SeparableVertex.form})

    def check(self, model: Model) -> None:
        refuse_attraction(model, self.label())
        if self.sum_rule and model.lattice.spinors:
            raise InputError(f"The sum_rule of the {self.label()} needs SU(2) symmetry, and this model has spinors.")
        if self.sum_rule and (self.gamma, self.diagrams) != ("bare", "ladder"):
            raise InputError(f"The sum_rule of the {self.label()} goes with gamma='bare' and diagrams='ladder' only.")

    def memory(self, sizes: Sizes) -> float:
        plans = 80 * sizes.irreducible * sizes.pair_elements  # index tables, and the temporaries of one time slice
        copies = 3 if sizes.ranks > 1 else 2
        ladder = sizes.form_factors**2 * (copies * sizes.two_particle + plans)
        lines = 6 * (sizes.form_factors - 1) ** 2 * sizes.one_particle  # with their legs, in frequency and in time
        pair_channel = 4 * sizes.two_particle if self.diagrams == "parquet" else 0
        return loop_memory(sizes) + ladder + lines + pair_channel

    def solve(self, problem: LatticeProblem) -> LatticeSolution:
        vertex = self._with_gamma(problem.vertex)
        outer = vertex.outer if isinstance(vertex, SeparableVertex) and self.outer == "paper" else None
        if self.diagrams == "parquet":
            return solve_dual_parquet(replace(problem, vertex=vertex), outer)
        if self.sum_rule:
            return solve_with_sum_rule(problem, form_factors(vertex), _solved)
        found = _solved(problem, rung := form_factors(vertex), outer)
        return replace(found, warnings=found.warnings + overshoot(problem, rung, found))

    def ladder(self, lattice: LatticeResult) -> FormFactorLadder:
        return FormFactorLadder(lattice, self.rung(lattice))

    def rung(self, lattice: LatticeResult) -> FormFactorVertex:
        assert lattice.vertex is not None
        vertex = self._with_gamma(lattice.vertex)
        if self.diagrams == "parquet" and lattice.solution is not None:
            vertex = scaled_vertex(cast(SeparableVertex, vertex), lattice.solution.info["z"])
        if self.sum_rule and lattice.solution is not None:
            return corrected(form_factors(vertex), lattice.impurity, lattice.solution.info["lambda"])
        return form_factors(vertex)

    def _with_gamma(self, vertex: Vertex) -> Vertex:
        """The vertex, with zΛ in place of Λ if that is asked for."""
        if (self.gamma, self.diagrams) != ("bare", "ladder") and not isinstance(vertex, SeparableVertex):
            raise InputError(f"The {self.label()} needs a separable vertex; got a {type(vertex).__name__}.")
        if isinstance(vertex, SeparableVertex) and self.gamma == "renormalised":
            return replace(vertex, bare={r: vertex.rung(r) for r in vertex.bare})
        return vertex


def _solved(problem: LatticeProblem, rung: FormFactorVertex, outer: Array | None = None) -> LatticeSolution:
    fitted = rung.n_factors > 2
    anneal = fitted and problem.follow_density is not None  # at a fixed μ it would drift to another density
    solution = solve_dual(problem, FormFactorDiagram(problem.grid, rung, outer), anneal)
    if not fitted:
        return solution
    return replace(solution, sigma_nonlocal=smoothed(problem.grid.basis, solution.sigma_nonlocal))
