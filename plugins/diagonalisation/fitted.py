"""From an impurity problem to the finite Anderson model that stands for it."""

from typing import Any

import numpy as np

from triqs_edf import ImpurityProblem
from triqs_edf.toolkit import Array

from .bath import Bath, fit_bath, fit_indices
from .frames import conserves_parities, groups_in, separating_frame, traceless
from .model import AndersonModel
from .precision import Precision


def fitted_bath(problem: ImpurityProblem, sites_per_orbital: int, previous: Bath | None = None) -> tuple[Bath, float]:
    """The bath closest to the problem's Δ, the same on every rank, and the relative error of the fit."""
    n, delta, frame = problem.team.on_root(lambda: _to_fit(problem))
    return fit_bath(problem.basis.beta, n, delta, sites_per_orbital, previous, frame, problem.team)


def hopping(problem: ImpurityProblem) -> float:
    """V in Δ → V² / iω, for the orbital where it is largest. It does not change in the DMFT loop."""
    return float(np.linalg.norm(problem.basis.fermion.first_moment(problem.hybridisation), 2) ** 0.5)


def orbitals_mix(problem: ImpurityProblem) -> bool:
    """Whether single electrons move between the orbitals in every basis, which makes the blocks of H larger."""
    return problem.team.on_root(lambda: _to_fit(problem)[2] is None)


def stored_bath(state: dict[str, Any]) -> Bath | None:
    """The bath in the state of a solution, if its solver had one."""
    if "bath_energies" not in state:
        return None
    return Bath(np.asarray(state["bath_energies"]), np.asarray(state["bath_couplings"]))


def finite_model(problem: ImpurityProblem, bath: Bath, accuracy: float | Precision = 1e-4) -> AndersonModel:
    """The problem's impurity with this bath in place of Δ. Every rank calls it, and the methods of the model.

    `accuracy` is the relative error of G and χ, for a model that is too large to diagonalise in full.
    """
    precision = accuracy if isinstance(accuracy, Precision) else Precision(error=accuracy, neglected=accuracy)
    levels = problem.h_loc - problem.mu * np.eye(len(problem.h_loc))
    return AndersonModel(problem.basis.beta, levels, problem.interaction.tensor, bath, precision, problem.team)


def _to_fit(problem: ImpurityProblem) -> tuple[Array, Array, Array | None]:
    """Matsubara indices, Δ there, and orbitals between which electrons move only in pairs, if there are any."""
    n = fit_indices(problem.basis.beta, problem.basis.cutoff)
    delta = problem.basis.fermion.evaluate(problem.hybridisation, n)
    matrices, tensor = np.concatenate([delta, traceless(problem.h_loc[None])]), problem.interaction.tensor
    frame = separating_frame(matrices, tensor)
    separate = len(set(groups_in(frame, matrices))) == len(frame) and conserves_parities(frame, tensor)
    return n, delta, frame if separate else None
