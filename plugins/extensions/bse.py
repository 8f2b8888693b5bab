"""DMFT's own lattice susceptibility: the Bethe-Salpeter equation, written as the dual ladder at Σ̃ = 0."""

from __future__ import annotations

from typing import Any

import numpy as np

from triqs_edf import EdfWarning, ExtensionPlugin, LatticeProblem, LatticeSolution, OrderingWarning
from triqs_edf.toolkit import (
    Array,
    Box,
    BoxLadder,
    FormFactorLadder,
    LatticeResult,
    Rungs,
    Sizes,
    form_factors,
    forms_with_factors,
)

from ..shared.box_ladder import box_for, dual_line, small_box, static_eigenvalues
from ..shared.dual_loop import bare_dual_green, hybridisation_step, largest_alphas

ORDERED = (
    "DMFT orders at this temperature (α_s = {:.4f}, α_c = {:.4f}): its χ(q) has passed through a pole, and is no "
    "susceptibility any more. Both α stay valid, and reach 1 at the ordering temperature."
)


class BetheSalpeter(ExtensionPlugin):
    """DMFT's own χ(q, ν) and α_s, from the Bethe-Salpeter equation; the self-energy stays local."""

    takes_spinors = True

    def memory(self, sizes: Sizes) -> float:
        return sizes.form_factors**2 * (3 * sizes.two_particle + 3 * sizes.one_particle)

    def ladder(self, lattice: LatticeResult) -> FormFactorLadder | BoxLadder:
        assert lattice.vertex is not None
        if lattice.vertex.form in forms_with_factors():
            return FormFactorLadder(lattice, self.rung(lattice))
        return BoxLadder(lattice, lattice.vertex, *box_for(lattice.vertex, lattice.model.n_correlated))

    def _eigenvalues(self, problem: LatticeProblem, bare: Array) -> tuple[Array, Array, tuple[EdfWarning, ...]]:
        """Those of the spin and the charge ladder. A vertex without form factors is summed on a box."""
        grid, vertex = problem.grid, problem.vertex
        if vertex.form in forms_with_factors():
            rungs = Rungs(grid, form_factors(vertex))
            chi0_wq = rungs.bubble(bare).chi0_wq
            return *rungs.leading_eigenvalues(chi0_wq), ()
        size = box_for(vertex, grid.n_orbitals)[0]
        box = Box(grid.basis, grid.mesh, size)
        f = {r: vertex.on_box(r, box.window(0), box.window(0), 0) for r in grid.spin.channels}
        found = small_box(grid.basis, size, self.label(), "α_s is too small", "Measure a larger box.")
        return *static_eigenvalues(grid, box, dual_line(grid, box, bare), f), found

    def solve(self, problem: LatticeProblem) -> LatticeSolution:
        """There is nothing to iterate. α_s ≥ 1 is a result too: DMFT orders there, and the run warns of it."""
        grid, bare = problem.grid, bare_dual_green(problem)
        spin, charge, found = self._eigenvalues(problem, bare)
        alpha_s, alpha_c = largest_alphas(grid, spin, charge)
        info: dict[str, Any] = {"alpha_c": alpha_c, "iterations": 1}
        if alpha_s >= 1:
            mesh, everywhere = grid.mesh, grid.gathered(spin[None])[0]
            first = mesh.k.points[np.argmax(everywhere >= alpha_s * (1 - 1e-9))]
            info["ordering_q"] = 2 * np.pi * np.array(np.unravel_index(first, mesh.public_shape)) / mesh.public_shape
        if max(alpha_s, alpha_c) >= 1:
            found += (OrderingWarning(ORDERED.format(alpha_s, alpha_c)),)
        problem.report(1, 0.0, alpha_s)
        return LatticeSolution(
            np.zeros_like(bare),
            alpha_s=alpha_s,
            leading_eigenvalue=np.maximum(spin, charge),
            delta_step=hybridisation_step(problem.impurity.g, grid.local(bare)),
            info=info,
            warnings=found,
        )
