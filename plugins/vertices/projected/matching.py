"""An Anderson model with one bath site for each orbital, matched to a given solution.

One site that is fitted to Δ screens too little, and doubles Σ and χ in a d shell. So the site only stands for the bath
near the Fermi level. The rest of Δ is a constant and a term −iω (S² − 1), which rescales the impurity's field by S and
so weakens its interaction. All four are moved until the model has the given Σ and G at iω0, and its occupations.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from triqs_edf import ImpurityProblem, ImpuritySolution
from triqs_edf.toolkit import Array, dagger, packed

from ...diagonalisation import AndersonModel, Bath, Precision, finite_model
from ...diagonalisation.fitted import hopping
from ...diagonalisation.frames import tensor_in, without_rounding
from ...diagonalisation.size import MOST_ORBITALS

WEIGHTS = {"sigma": 1.0, "green": 1.0, "density": 1.0, "chi_s": 0.3}
# Of ε, V, the level and ln S towards the fit of Δ, which keeps one that nothing depends on in its place. S is held
# hardest, since it spoils F at high frequencies, where nothing is matched.
PULLS = np.array([[0.03], [0.03], [0.03], [0.4]])
TRIAL, LONGEST, MOST_STEPS = 0.03, 0.3, 16  # of the parameters, which have no unit
ATOMIC, WEAK = 0.01, 0.1  # a Σ this close to the atom's is that, unless |g Σ| is below the second


@dataclass(frozen=True, eq=False)
class SmallModel:
    """`model` has the fields S c, for the Hermitian matrix `scale` = S. Its functions here are those of c."""

    model: AndersonModel
    scale: Array
    error: float  # of its Green's functions

    @classmethod
    def of(cls, problem: ImpurityProblem, bath: Bath, precision: Precision, scale: Array | None = None) -> SmallModel:
        """With the Weiss field iω S² + μ − h − Δ_bath."""
        scale = np.eye(len(problem.h_loc)) if scale is None else scale
        inverse = np.linalg.inv(scale)
        levels = inverse @ (problem.h_loc - problem.mu * np.eye(len(scale))) @ inverse
        interaction = replace(
            problem.interaction, tensor=without_rounding(tensor_in(inverse, problem.interaction.tensor))
        )
        problem = replace(problem, mu=0.0, h_loc=levels, interaction=interaction)
        return cls(
            finite_model(problem, Bath(bath.energies, inverse @ bath.couplings), precision), scale, precision.error
        )

    @property
    def is_atom(self) -> bool:
        return len(self.model.one_body) == len(self.scale)

    def mismatch(self, solution: ImpuritySolution) -> dict[str, Array]:
        """How it differs: Σ and G at iω0 and the static χ_s over their sizes, and the density matrix."""
        model, scale, inverse = self.model, self.scale, np.linalg.inv(self.scale)
        green, sigma = solution.green([0])[0], solution.sigma([0])[0] - solution.sigma_constant
        own_sigma, own_green = scale @ model.sigma([0])[0] @ scale, inverse @ model.green([0])[0] @ inverse
        found = {
            "sigma": green @ (own_sigma - sigma) / (np.linalg.norm(green @ sigma) + 0.01 * model.spin.indices**0.5),
            "green": (own_green - green) / np.linalg.norm(green),
            "density": (model.density - solution.density_matrix) * np.sqrt(2 / len(green)),
        }
        if (name := f"chi_{model.spin.holding('s')}") in solution.measured:
            own, given = model.spin.part_of("s", getattr(model, name)([0])), solution.chi_s([0])
            found["chi_s"] = (own - given) / np.linalg.norm(given)
        return found


def atom_of(solution: ImpuritySolution, problem: ImpurityProblem) -> SmallModel | None:
    """The isolated atom, if the solution has its Σ, as one from Hubbard-I does. `problem` has other levels to try."""
    n, bath = np.arange(4), Bath(np.zeros(0), np.zeros((len(problem.h_loc), 0)))
    sigma = solution.sigma(n) - solution.sigma_constant
    if np.linalg.norm(solution.green([0])[0] @ sigma[0], 2) > WEAK:
        for atom in (SmallModel.of(one, bath, Precision(1e-4, 1e-4)) for one in (solution.problem, problem)):
            if np.linalg.norm(atom.model.sigma(n) - sigma) < ATOMIC * np.linalg.norm(sigma):
                return atom
    return None


def _precision(solution: ImpuritySolution) -> Precision:
    """At weak coupling F is a small part of G2, which must then be more exact."""
    problem, green = solution.problem, solution.green([0])[0]
    interaction = problem.interaction.on_orbitals
    connected = np.linalg.norm(interaction.bare["s"], 2) * np.linalg.norm(green, 2) ** 2 / problem.basis.beta
    share = problem.team.broadcast(float(np.clip(10 * connected, 1e-4, 1)))
    return (
        Precision(2e-3 * share, 1e-2 * share)
        if interaction.n_orbitals > MOST_ORBITALS
        else Precision(1e-3 * share, 1e-3 * share)
    )


def matched(solution: ImpuritySolution, problem: ImpurityProblem, bath: Bath) -> SmallModel:
    """From this `problem` and `bath`, by Gauss-Newton steps. Each takes one diagonalisation, by Broyden's update."""
    sizes = np.linalg.norm(bath.couplings, axis=0)
    orbitals, unit = bath.couplings / sizes, hopping(problem) / 2
    levels = np.einsum("al,ab,bl->l", orbitals.conj(), problem.h_loc, orbitals).real
    traits = np.column_stack([bath.energies, sizes, levels]) / unit
    kinds = np.unique((np.abs(traits[:, None] - traits).max(axis=2) < 1e-3).argmax(axis=1), return_inverse=True)[1]

    def at(x: Array, precision: Precision) -> tuple[SmallModel, Array]:
        """The model and its residual. Equal sites stay equal, and S leaves the Hartree-Fock levels where they are."""
        energy, coupling, level, growth = each = x.reshape(4, -1)[:, kinds]
        scale = expm(orbitals * growth @ dagger(orbitals))
        inverse, field = np.linalg.inv(scale), problem.interaction.hartree_fock
        lost = field(solution.density_matrix - inverse @ solution.density_matrix @ inverse)
        shifted = problem.h_loc + (lost + dagger(lost)) / 2 + unit * orbitals * level @ dagger(orbitals)
        moved = Bath(bath.energies + unit * energy, bath.couplings * (1 + coupling))
        small = SmallModel.of(replace(problem, h_loc=shifted), moved, precision, scale)
        parts = (WEIGHTS[name] * part for name, part in small.mismatch(solution).items())
        return small, problem.team.broadcast(packed(*parts, PULLS * each / np.sqrt(len(kinds))))

    def derivatives() -> Array:
        trials = (at(x + TRIAL * step, best.model.nearby)[1] for step in np.eye(len(x)))
        return np.column_stack([(trial - now) / TRIAL for trial in trials])

    x, reach, precision = np.zeros(4 * (kinds.max() + 1)), LONGEST, _precision(solution)
    best, now = at(x, precision)
    jacobian, since = derivatives(), x
    for _ in range(MOST_STEPS):
        step = _step_within(jacobian, now, reach)
        if np.linalg.norm(now + jacobian @ step) > 0.97 * np.linalg.norm(now) or np.abs(x - since).max() > 2 * LONGEST:
            left = float(np.linalg.norm(now[: -2 * PULLS.size * len(kinds)]))  # without the pulls
            if np.abs(x - since).max() < 0.1 or problem.team.max(left) < 10 * precision.neglected:
                break
            jacobian, since, reach = derivatives(), x, LONGEST
            continue
        small, trial = at(x + step, replace(precision, last_depth=best.model.nearby.last_depth))
        jacobian = jacobian + np.outer(trial - now - jacobian @ step, step) / (step @ step)
        if trial @ trial < now @ now:
            x, best, now = x + step, small, trial
        else:
            reach /= 2
    return best


def _step_within(jacobian: Array, residual: Array, reach: float) -> Array:
    """Levenberg and Marquardt's step, with the least damping at which no parameter moves by more than `reach`."""
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    steps = (-(sizes / (sizes**2 + damping) * (residual @ left)) @ right for damping in np.geomspace(1e-6, 1e9, 100))
    return next(step for step in steps if np.abs(step).max() <= reach)
