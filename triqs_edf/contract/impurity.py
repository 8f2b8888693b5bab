"""The impurity problem that a solver takes, and the solution that it gives.

Functions of frequency are [node, a, b] on `basis.n`, for one spin. They decay; constants are kept apart.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.basis import Basis
from ..base.linalg import Array, inv
from ..base.mixing import AndersonMixer, packed, unpacked
from ..base.parallel import Team
from ..errors import EdfWarning, InputError
from ..model.interactions import Interaction
from .vertices import Vertex


@dataclass(frozen=True, eq=False)
class ImpurityProblem:
    """G = (iω + μ − h_loc − Δ − Σ)⁻¹, with Σ = sigma_constant + sigma_dynamic still to be found.

    The Σ here is the best guess so far, and `state` is what the solver left in its previous solution.
    """

    basis: Basis
    interaction: Interaction
    mu: float
    h_loc: Array
    hybridisation: Array
    sigma_constant: Array
    sigma_dynamic: Array
    state: dict[str, Any] = field(default_factory=dict)
    team: Team = field(default_factory=Team.alone)
    tolerance: float = 1e-8
    iteration: int = 0  # of the surrounding loop; a Monte Carlo solver can vary its seed with it
    double_counting: Array | None = None  # already subtracted from h_loc, so no solver needs it

    @cached_property
    def weiss_inverse(self) -> Array:
        """iω + μ − h_loc − Δ."""
        energy = (self.basis.fermion.iw + self.mu)[:, None, None] * np.eye(len(self.h_loc))
        return energy - self.h_loc - self.hybridisation

    def green_with(self, sigma: Array) -> Array:
        """G for this self-energy."""
        return inv(self.weiss_inverse - sigma)

    @cached_property
    def guessed_green(self) -> Array:
        """G for the guessed self-energy. In the DMFT loop it is the local lattice function."""
        return self.green_with(self.sigma_constant + self.sigma_dynamic)


@dataclass(frozen=True, eq=False)
class ImpuritySolution:
    """Σ = sigma_constant + sigma_dynamic for a problem, and whatever else the solver found.

    `measured` may hold "chi_c" and "chi_s" ([node, pair, pair] on `basis.m`, connected, normalised like
    the one-spin bubble; with spinors, "chi_ph"), "chi_pp", "g2" and "density_matrix" (over the Fock states, whose bit
    a is orbital a with spin up). It, `info` and `state` are archived, so they hold only arrays, numbers, strings, and
    lists and dicts of those.
    """

    problem: ImpurityProblem
    sigma_constant: Array
    sigma_dynamic: Array
    noise: float = 0.0  # the standard error of Σ(iω0); 0 for a deterministic solver
    converged: bool = True
    fault: str = ""  # why it has not converged, if that is known
    vertex: Vertex | None = None
    measured: dict[str, Any] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)  # for the user, such as a fit error
    state: dict[str, Any] = field(default_factory=dict)  # for the solver's next call
    warnings: tuple[EdfWarning, ...] = ()
    iterations: tuple[ImpuritySolution, ...] = ()  # the last few of a Monte Carlo loop; the framework sets them

    @property
    def basis(self) -> Basis:
        """The frequency basis, on whose nodes the functions are kept."""
        return self.problem.basis

    @property
    def mu(self) -> float:
        """The impurity's chemical potential, in the energy unit."""
        return self.problem.mu

    @cached_property
    def g(self) -> Array:
        """G on the nodes."""
        return self.problem.green_with(self.sigma_constant + self.sigma_dynamic)

    @property
    def density_matrix(self) -> Array:
        """ρ_ab = ⟨c†_b c_a⟩ for one spin."""
        return self.basis.fermion.total(self.g)

    @property
    def density(self) -> float:
        """Electrons on the impurity, both spins."""
        return self.problem.interaction.spin.electrons(self.density_matrix)

    @property
    def double_counting(self) -> Array:
        """The part of Σ that the lattice does not get, as [a, b]."""
        counted = self.problem.double_counting
        return np.zeros_like(self.sigma_constant) if counted is None else counted

    def sigma(self, n: ArrayLike) -> Array:
        """Σ(iω_n) at the Matsubara indices `n`, as [n, a, b] in the energy unit, Hartree-Fock included."""
        return self.sigma_constant + self.basis.fermion.evaluate(self.sigma_dynamic, n)

    def delta(self, n: ArrayLike) -> Array:
        """Δ(iω_n) at the indices `n`, as [n, a, b] in the energy unit. It decays: the levels are `problem.h_loc`."""
        return self.basis.fermion.evaluate(self.problem.hybridisation, n)

    def green(self, n: ArrayLike) -> Array:
        """G(iω_n) at the Matsubara indices `n`, as [n, a, b] in 1/energy."""
        shift = self.problem.h_loc + self.delta(n) + self.sigma(n)
        energy = self.basis.fermion.frequency(np.atleast_1d(n)) + self.mu
        return inv(energy[:, None, None] * np.eye(shift.shape[-1]) - shift)

    def chi_s(self, m: ArrayLike) -> Array:
        """The impurity's χ_s(iν_m) at the indices `m`, as [m, a, b, c, d] in 1/energy, if the solver measured it."""
        return self._part("s", m)

    def chi_c(self, m: ArrayLike) -> Array:
        """The impurity's χ_c(iν_m) at the indices `m`, as [m, a, b, c, d] in 1/energy, if the solver measured it."""
        return self._part("c", m)

    def chi_pp(self, m: ArrayLike) -> Array:
        """The pair susceptibility at the indices `m`, as [m, a, b, c, d] in 1/energy, if the solver measured it."""
        return self._susceptibility("chi_pp", m)

    def _part(self, part: str, m: ArrayLike) -> Array:
        spin = self.problem.interaction.spin
        return spin.part_of(part, self._susceptibility(f"chi_{spin.holding(part)}", m))

    def _susceptibility(self, name: str, m: ArrayLike) -> Array:
        if name not in self.measured:
            raise InputError(f"The solver did not measure the impurity's {name}; see its options.")
        return self.basis.boson.evaluate(self.measured[name], m).reshape(-1, *self.problem.interaction.tensor.shape)

    def as_guess(self, **changes: Any) -> ImpurityProblem:
        """The problem again, with `changes`, and with this solution as its guess."""
        guess = {"sigma_constant": self.sigma_constant, "sigma_dynamic": self.sigma_dynamic, "state": self.state}
        return replace(self.problem, **{**guess, **changes})


def frequency_weights(g: Array) -> Array:
    """The size of `g`[node, a, b] as [node, 1, 1]. Residuals are changes of Σ or Δ times this, and have no unit."""
    return np.abs(g).max(axis=(1, 2), keepdims=True)


class SigmaMixer:
    """Accelerates the iteration from a problem's guessed Σ to its solution's Σ.

    Extrapolation also finds fixed points that are not physical: non-causal ones, and the unstable branch
    between metal and insulator. A step that heads for either is replaced by a plain one.
    """

    def __init__(self, depth: int = 6, damping: float = 1.0) -> None:
        self.anderson = AndersonMixer(depth, damping)

    def residual(self, solution: ImpuritySolution) -> float:
        """The largest |g| |Σ − guessed Σ| over the nodes."""
        problem = solution.problem
        change = solution.sigma_constant - problem.sigma_constant + solution.sigma_dynamic - problem.sigma_dynamic
        return float(np.abs(change * frequency_weights(problem.guessed_green)).max())

    def next(self, solution: ImpuritySolution) -> tuple[Array, Array]:
        """The next guess: its constant and its dynamic part."""
        weights = frequency_weights(solution.problem.guessed_green)
        counted = 0.0 if solution.problem.double_counting is None else solution.problem.double_counting
        guess, output = (  # what the lattice gets, which has one meaning while the double counting changes
            np.vstack([[s.sigma_constant - counted], s.sigma_dynamic]) for s in (solution.problem, solution)
        )
        weights = np.vstack([[[[weights.max()]]], weights])
        error = (output - guess) * weights
        step = packed(guess), packed(output - guess), packed(error)

        def acausality(sigma: Array) -> float:
            return (sigma * weights)[1 + len(sigma) // 2 :].diagonal(axis1=1, axis2=2).imag.max(initial=0.0)

        (proposal,) = unpacked(self.anderson(*step), guess)
        move = (proposal - guess) * weights
        backwards = np.vdot(move, error).real < -0.3 * np.linalg.norm(move) * np.linalg.norm(error)
        if backwards or acausality(proposal) > 2 * acausality(output) + 1e-6:
            self.anderson.restart()
            (proposal,) = unpacked(self.anderson(*step), guess)
        return proposal[0] + counted, proposal[1:]


def iterate_to_solution(
    step: Callable[[ImpurityProblem], ImpuritySolution], problem: ImpurityProblem, limit: int = 300
) -> ImpuritySolution:
    """Repeat an iterative solver's `step` on `problem`, at fixed Δ, until Σ is stable or for `limit` steps."""
    mixer = SigmaMixer()
    for _ in range(limit):
        solution = step(problem)
        if mixer.residual(solution) < problem.tolerance:
            return solution
        constant, dynamic = mixer.next(solution)
        problem = solution.as_guess(sigma_constant=constant, sigma_dynamic=dynamic)
    return replace(solution, converged=False)
