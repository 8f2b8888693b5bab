"""The way of a cold dual loop to the solution that cooling leads to.

A cold ladder has several fixed points, and a start far beyond its instability can end on any. Heat acts on the ladder
by damping the electrons. So the loop starts with a damping η added to the impurity's Σ, and halves it whenever Σ̃ has
followed. Where the solution ends on the way, accelerated steps circle its remains, and plain ones leave them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from triqs_edf import LatticeProblem

SAFE_START = 1.2  # the first α up to which no damping is needed
NEAR = 3e-3  # the residual at which Σ̃ has followed
LEAST = 0.25  # the last damping, over πT
PATIENCE, PROGRESS = 25, 0.7  # the residual must fall by this factor within so many iterations
PLAIN_STEPS = 60


@dataclass
class Annealing:
    """Where the loop stands. A checkpoint keeps these fields."""

    begun: bool = False
    damping: float = 0.0
    least: float = np.inf  # of the residuals at this damping
    waited: int = 0  # iterations since that one
    plain_steps: int = 0  # that are still to be taken
    jumped: bool = False  # whether it has left the solution of cooling

    def begin(self, problem: LatticeProblem) -> None:
        """The first damping is about the width of the band."""
        least = LEAST * np.pi / problem.grid.basis.beta
        width = 1 / np.linalg.norm(problem.impurity.g, 2, axis=(1, 2)).max()
        self.begun, self.damping = True, float(least * 2 ** max(np.floor(np.log2(width / least)), 0))
        self.least, self.waited, self.jumped = np.inf, 0, False

    def has_stalled(self, residual: float) -> bool:
        """Note the `residual` of one more iteration."""
        self.least, self.waited = (residual, 0) if residual < PROGRESS * self.least else (self.least, self.waited + 1)
        return self.waited >= PATIENCE and residual > NEAR

    def goes_on(self, residual: float, beta: float) -> bool:
        """Whether this iteration ends a stage, so that the mixing must start anew."""
        stalled = self.has_stalled(residual)
        if self.plain_steps:
            self.plain_steps = 0 if residual < NEAR else self.plain_steps - 1
            ends = not self.plain_steps
        elif ends := stalled:
            self.plain_steps, self.jumped = PLAIN_STEPS, True
        elif ends := bool(self.damping) and residual < NEAR:
            self.damping *= 0.5 * (self.damping > 1.5 * LEAST * np.pi / beta)
        if ends:
            self.least, self.waited = np.inf, 0
        return ends

    def damped(self, problem: LatticeProblem) -> LatticeProblem:
        """With −iη at low frequencies. Its spectrum is a semicircle, which the frequency basis can hold."""
        if not self.damping:
            return problem
        grid, impurity, follow = problem.grid, problem.impurity, problem.follow_density
        x = 2 * grid.basis.fermion.iw.imag / grid.basis.cutoff
        added = np.multiply.outer(-1j * self.damping / (x + np.sign(x) * np.hypot(x, 1)), np.eye(grid.n_orbitals))
        return replace(
            problem,
            impurity=replace(impurity, sigma_dynamic=impurity.sigma_dynamic + added),
            follow_density=None if follow is None else lambda sigma, mu: follow(sigma + grid.on_k(added), mu),
        )
