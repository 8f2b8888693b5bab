"""An Anderson model with one bath site for each orbital, matched to a given solution.

One site that is fitted to Δ screens too little, and doubles Σ and χ in a d shell. So each site's level and coupling,
and the level of its orbital, are moved until the model has the given Σ, G and occupations at the lowest frequency.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqs_edf import ImpurityProblem, ImpuritySolution
from triqs_edf.toolkit import Array, dagger, packed

from ...diagonalisation import AndersonModel, Bath, Precision, finite_model
from ...diagonalisation.fitted import hopping

DENSITY, CHI = 3.0, 0.3  # the weights of the density matrix and of a measured χ_s, beside those of Σ and G
PULL = 0.02  # of each parameter towards the fit of Δ, which keeps a site that nothing depends on in its place
TRIAL, LONGEST, MOST_STEPS = 0.03, 0.3, 14  # of the parameters, which have no unit
ATOMIC, WEAK = 0.01, 0.1  # a Σ this close to the atom's is that, unless |g Σ| is below the second
ROUGH = Precision(error=2e-3, neglected=1e-2)


class Matched(NamedTuple):
    """The `problem` with the model's levels, and its `bath`."""

    problem: ImpurityProblem
    bath: Bath


def mismatch(solution: ImpuritySolution, model: AndersonModel) -> dict[str, Array]:
    """How the model differs: Σ and G at iω0 and the static χ_s over their sizes, and the density matrix."""
    green, sigma = solution.green([0])[0], solution.sigma([0])[0] - solution.sigma_constant
    size = np.linalg.norm(green @ sigma) + 0.01
    found = {
        "sigma": green @ (model.sigma([0])[0] - sigma) / size,
        "green": (model.green([0])[0] - green) / np.linalg.norm(green),
        "density": (model.density - solution.density_matrix) * np.sqrt(2 / len(green)),
    }
    if "chi_s" in solution.measured:
        found["chi_s"] = (model.chi_s([0]) - solution.chi_s([0])) / np.linalg.norm(solution.chi_s([0]))
    return found


def atom_of(solution: ImpuritySolution, problem: ImpurityProblem) -> Matched | None:
    """The isolated atom, if the solution has its Σ, as one from Hubbard-I does. `problem` has other levels to try."""
    n, bath = np.arange(4), Bath(np.zeros(0), np.zeros((len(problem.h_loc), 0)))
    sigma = solution.sigma(n) - solution.sigma_constant
    if np.linalg.norm(solution.green([0])[0] @ sigma[0], 2) > WEAK:
        for one in solution.problem, problem:
            if np.linalg.norm(finite_model(one, bath).sigma(n) - sigma) < ATOMIC * np.linalg.norm(sigma):
                return Matched(one, bath)
    return None


def matched(solution: ImpuritySolution, problem: ImpurityProblem, bath: Bath) -> Matched:
    """From this `problem` and `bath`, by Gauss-Newton steps. Each takes one diagonalisation, by Broyden's update."""
    if not bath.energies.size:
        return Matched(problem, bath)
    sizes = np.linalg.norm(bath.couplings, axis=0)
    orbitals, unit, precision = bath.couplings / sizes, hopping(problem) / 2, ROUGH
    levels = np.einsum("al,ab,bl->l", orbitals.conj(), problem.h_loc, orbitals).real
    traits = np.column_stack([bath.energies, sizes, levels]) / unit
    kinds = np.unique((np.abs(traits[:, None] - traits).max(axis=2) < 1e-3).argmax(axis=1), return_inverse=True)[1]

    def moved(x: Array) -> Matched:
        """Equal sites stay equal."""
        energy, coupling, level = x.reshape(3, -1)[:, kinds]
        shifted = replace(problem, h_loc=problem.h_loc + unit * orbitals * level @ dagger(orbitals))
        return Matched(shifted, Bath(bath.energies + unit * energy, bath.couplings * (1 + coupling)))

    def residual(x: Array) -> Array:
        nonlocal precision
        model = finite_model(*moved(x), precision)
        precision = replace(precision, last_depth=model.report.get("thermal_depth"))
        weights = {"density": DENSITY, "chi_s": CHI}
        parts = (weights.get(name, 1.0) * part for name, part in mismatch(solution, model).items())
        return problem.team.broadcast(packed(*parts, PULL * x))

    def derivatives(x: Array, now: Array) -> Array:
        return np.column_stack([(residual(x + TRIAL * step) - now) / TRIAL for step in np.eye(len(x))])

    x, reach = np.zeros(3 * (kinds.max() + 1)), LONGEST
    now = residual(x)
    jacobian, renewed = derivatives(x, now), False
    for _ in range(MOST_STEPS):
        step = _step_within(jacobian, now, reach)
        if np.linalg.norm(now + jacobian @ step) > 0.97 * np.linalg.norm(now):
            if renewed or np.abs(x).max() < 0.1:
                break
            jacobian, renewed, reach = derivatives(x, now), True, LONGEST
            continue
        trial = residual(x + step)
        jacobian = jacobian + np.outer(trial - now - jacobian @ step, step) / (step @ step)
        x, now, reach = (x + step, trial, reach) if trial @ trial < now @ now else (x, now, reach / 2)
    return moved(x)


def _step_within(jacobian: Array, residual: Array, reach: float) -> Array:
    """Levenberg and Marquardt's step, with the least damping at which no parameter moves by more than `reach`."""
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    steps = (-(sizes / (sizes**2 + damping) * (residual @ left)) @ right for damping in np.geomspace(1e-6, 1e6, 80))
    return next(step for step in steps if np.abs(step).max() <= reach)
