"""From an impurity problem to the finite Anderson model that stands for it."""

from typing import Any

import numpy as np

from triqs_edf import ImpurityProblem
from triqs_edf.toolkit import Array

from .bath import Bath, fit_bath, fit_indices
from .frames import conserves_parities, groups_in, separating_frame, traceless
from .model import AndersonModel
from .precision import Precision
from .spinor_frames import aligned_frame, block_frame


def fitted_bath(problem: ImpurityProblem, sites_per_orbital: int, previous: Bath | None = None) -> tuple[Bath, float]:
    """The bath closest to the problem's Δ, the same on every rank, and the relative error of the fit."""
    n, delta, frame, _ = problem.team.on_root(lambda: _to_fit(problem))
    return fit_bath(problem.basis.beta, n, delta, sites_per_orbital, previous, frame, problem.team)


def hopping(problem: ImpurityProblem) -> float:
    """V in Δ → V² / iω, for the orbital where it is largest. It does not change in the DMFT loop."""
    return float(np.linalg.norm(problem.basis.fermion.first_moment(problem.hybridisation), 2) ** 0.5)


def orbitals_mix(problem: ImpurityProblem) -> bool:
    """Whether single electrons move between the orbitals in every basis, which makes the blocks of H larger."""
    return problem.team.on_root(lambda: _to_fit(problem)[3])


def spinor_frame(problem: ImpurityProblem) -> Array:
    """The spinors, as columns, in which h and Δ have the smallest blocks, and are real if they can be."""
    return problem.team.on_root(lambda: np.asarray(_to_fit(problem)[2]))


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
    tensor, spin = problem.interaction.tensor, problem.interaction.spin
    return AndersonModel(problem.basis.beta, levels, tensor, bath, precision, problem.team, spin=spin)


def _to_fit(problem: ImpurityProblem) -> tuple[Array, Array, Array | None, bool]:
    """Matsubara indices, Δ there, the orbitals to fit it in if that matters, and whether the orbitals mix."""
    n = fit_indices(problem.basis.beta, problem.basis.cutoff)
    delta = problem.basis.fermion.evaluate(problem.hybridisation, n)
    matrices, tensor = np.concatenate([delta, traceless(problem.h_loc[None])]), problem.interaction.tensor
    if problem.interaction.spin.indices == 2:
        aligned = aligned_frame(matrices, tensor)
        return n, delta, block_frame(matrices, aligned), len(set(groups_in(aligned, matrices))) < len(aligned)
    frame = separating_frame(matrices, tensor)
    separate = len(set(groups_in(frame, matrices))) == len(frame) and conserves_parities(frame, tensor)
    return n, delta, frame if separate else None, not separate
