"""The sum rule of the local moment, and the correction 1/χ_s → 1/χ_s + λ that restores it (doc/theory.md).

The ladder keeps T Σ_ν (χ_s + χ_c) of each atom's total spin and charge at the impurity's value. For one orbital that is
Pauli's principle, n (1 − n/2). λ is an interaction between the spins of one atom, and so changes M_s at rank one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from triqs_edf import ImpuritySolution, InputError, LatticeProblem, LatticeSolution, LawWarning
from triqs_edf.toolkit import Array, FormFactorLadder, FormFactorVertex, LocalSums, adjoint, bubble, dagger

MOST_STEPS = 30
NEAR_ORDER, BADLY = 0.8, 0.1  # the α_s from which the rule is checked, and the excess that is named


def _atoms(impurity: ImpuritySolution) -> Array:
    """The sum over the orbitals of each atom, as [pair, atom]."""
    labels = impurity.problem.interaction.atoms
    return np.array([np.diag(labels == label).ravel() for label in np.unique(labels)], float).T


def _local(vertex: FormFactorVertex, g: Array, channel: str, m: Array) -> tuple[LocalSums, Array]:
    """The vertex's sums, and the impurity's χ over its pairs."""
    if (sums := vertex.local_sums(channel, m)) is None:
        raise InputError("sum_rule needs a vertex that knows the impurity's χ. Use vertex='projected'.")
    free = vertex.basis.boson.evaluate(bubble(vertex.basis, g, g), m)
    return sums, free[:, vertex.pairs[:, None], vertex.pairs] - sums.twice


@dataclass(frozen=True, eq=False)
class _Corrected(FormFactorVertex):
    sums: Callable[[str, Array], LocalSums | None]

    def local_sums(self, channel: str, m: Array) -> LocalSums | None:
        return self.sums(channel, m)


def corrected(vertex: FormFactorVertex, impurity: ImpuritySolution, strength: float) -> FormFactorVertex:
    """F_s + γ W γ′, with the three-leg vertex γ = 1 − F x, W = λ / (1 + λ χ_s) and λ = `strength`."""
    atoms = _atoms(impurity)[vertex.pairs]
    constant = np.eye(len(vertex.bare["s"]), len(atoms))

    def parts(m: Array) -> tuple[LocalSums, Array, Array]:
        sums, chi = _local(vertex, impurity.g, "s", m)
        screening = np.linalg.inv(np.eye(atoms.shape[1]) + strength * atoms.T @ chi @ atoms)
        return sums, chi, strength * atoms @ screening @ atoms.T

    def sums_at(channel: str, m: Array) -> LocalSums | None:
        if channel != "s":
            return vertex.local_sums(channel, m)
        (once, twice), chi, screened = parts(m)
        return LocalSums(once + (constant - once) @ screened @ chi, twice + chi @ screened @ chi)

    (once, _), _, screened = parts(vertex.basis.m)
    added = (constant - once) @ screened @ adjoint(constant - once)
    limit = strength * constant @ atoms @ (constant @ atoms).T
    bare, phi = vertex.bare | {"s": vertex.bare["s"] + limit}, vertex.phi | {"s": vertex.phi["s"] + added - limit}
    return _Corrected(
        vertex.basis, bare, phi, vertex.pairs, vertex.terms, vertex.legs, vertex.g, sums_at, pair=vertex.pair
    )


class Balance(NamedTuple):
    """How far a solution is from the rule."""

    excess: Callable[[float], float]  # relative, if λ is raised by this much at fixed G
    largest: float  # χ_s(q, 0) of the atoms


def balance(
    problem: LatticeProblem,
    vertex: FormFactorVertex,
    used: FormFactorVertex,
    sigma_nonlocal: Array,
    static: bool = False,
) -> Balance:
    """For the ladder of `used`, against the impurity of `vertex`. `static` counts the excess at ν = 0 alone."""
    grid, impurity, boson = problem.grid, problem.impurity, problem.grid.basis.boson
    mu = problem.mu if problem.follow_density is None else problem.follow_density(sigma_nonlocal, problem.mu)
    green = grid.green(mu, grid.on_k(impurity.sigma_constant + impurity.sigma_dynamic) + sigma_nonlocal)
    complete = grid.basis.fermion.complete
    atoms, rows = _atoms(impurity), slice(1 if static else None)
    m, own = boson.index[boson.positive], atoms[vertex.pairs]
    local = sum(np.trace(own.T @ _local(vertex, impurity.g, r, m)[1] @ own, axis1=1, axis2=2).real for r in "cs")
    chi = FormFactorLadder.chi_of(grid, used, impurity.g, complete(green), complete(sigma_nonlocal), "cs", m[rows])
    charge, spin = (np.linalg.eigvalsh(atoms.T @ (chi[r] + dagger(chi[r])) @ atoms / 2) for r in "cs")
    weights = np.array([1 / grid.basis.beta]) if static else boson.half_weights

    def excess(more: float) -> float:
        summed = grid.team.sum((charge + spin / (1 + more * spin)).sum(axis=2) @ grid.weights)
        return float(weights @ (summed - np.asarray(local)[rows]) / (boson.half_weights @ local))

    return Balance(excess, grid.team.max(spin.max(initial=0.0)))


def solve_with_sum_rule(
    problem: LatticeProblem,
    vertex: FormFactorVertex,
    solve: Callable[[LatticeProblem, FormFactorVertex], LatticeSolution],
) -> LatticeSolution:
    """Secant steps in λ, each with a `solve` of the dual loop. The first takes G as fixed."""
    strength = 0.0 if problem.guess is None else problem.guess.state.get("lambda", 0.0)
    tolerance, last = max(problem.tolerance, 1e-4 * (problem.guess is None)), None
    for _ in range(MOST_STEPS):
        used = corrected(vertex, problem.impurity, strength)
        found = solve(replace(problem, tolerance=tolerance), used)
        found = replace(found, info=found.info | {"lambda": strength}, state=found.state | {"lambda": strength})
        if not found.converged:
            return found
        excess, largest = balance(problem, vertex, used, found.sigma_nonlocal)
        if abs(now := excess(0.0)) < 30 * problem.tolerance and tolerance <= problem.tolerance:
            return found
        step = _step_at_fixed_green(excess, largest)
        if last is not None and now != last[1]:
            secant = -now * (strength - last[0]) / (now - last[1])
            step *= np.clip(secant / step, 0.3, 30) if secant * step > 0 else 1
        last, strength = (strength, now), float(strength + step)
        problem, tolerance = replace(problem, guess=found), max(problem.tolerance, min(tolerance, abs(now) / 1000))
    return replace(found, converged=False)


def _step_at_fixed_green(excess: Callable[[float], float], largest: float) -> float:
    from scipy.optimize import brentq  # a slow import, which few runs need

    low, high = -0.9 / largest, 1000 / largest
    return low if excess(low) < 0 else high if excess(high) > 0 else float(brentq(excess, low, high, xtol=1e-14))


def overshoot(problem: LatticeProblem, vertex: FormFactorVertex, found: LatticeSolution) -> tuple[LawWarning, ...]:
    """A warning if a ladder without the correction breaks the rule badly. Nearly all of the excess is at ν = 0."""
    if not found.converged or (found.alpha_s or 0) < NEAR_ORDER or "s" not in vertex.channels:
        return ()
    if vertex.local_sums("s", np.zeros(1, int)) is None:
        return ()
    if (excess := balance(problem, vertex, vertex, found.sigma_nonlocal, static=True).excess(0.0)) < BADLY:
        return ()
    message = (
        f"The spin ladder gives the local moment {excess:.0%} more weight than its sum rule allows, so χ_s at its peak "
        "may be several times too large. At strong coupling use extension=edf.plugin('edf', sum_rule=True) with "
        "preset='accurate' and self_consistent=True."
    )
    return (LawWarning(message),)
