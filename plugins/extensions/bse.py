"""DMFT's own lattice susceptibility: the Bethe-Salpeter equation, written as the dual ladder at Σ̃ = 0."""

from __future__ import annotations

import numpy as np

from triqs_edf import LatticeProblem, LatticeSolution
from triqs_edf.toolkit import Rungs, Sizes, form_factors, forms_with_factors

from ..shared.dual_loop import bare_dual_green, hybridisation_step, largest_alphas
from ..shared.lattice_chi import LadderExtension


class BetheSalpeter(LadderExtension):
    """DMFT's own χ(q, ν) and α_s, from the Bethe-Salpeter equation; the self-energy stays local."""

    @property
    def accepts(self) -> frozenset[str]:  # type: ignore[override]
        return forms_with_factors()

    def memory(self, sizes: Sizes) -> float:
        return 3 * sizes.two_particle

    def solve(self, problem: LatticeProblem) -> LatticeSolution:
        """There is nothing to iterate. α_s ≥ 1 is a result too: DMFT orders there, and the run warns of it."""
        grid, bare = problem.grid, bare_dual_green(problem)
        rungs = Rungs(grid, form_factors(problem.vertex))
        chi0_wq = rungs.bubble(bare).chi0_wq
        spin, charge = (rungs.leading_eigenvalue(r, chi0_wq) for r in "sc")
        alpha_s, alpha_c = largest_alphas(grid, spin, charge)
        problem.report(1, 0.0, alpha_s)
        return LatticeSolution(
            np.zeros_like(bare),
            alpha_s=alpha_s,
            leading_eigenvalue=np.maximum(spin, charge),
            delta_step=hybridisation_step(problem.impurity.g, grid.local(bare)),
            info={"alpha_c": alpha_c, "iterations": 1},
        )
