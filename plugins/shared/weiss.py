"""IPT's Weiss field, whose level is set so that it has the filling of G."""

from __future__ import annotations

import numpy as np

from triqs_edf import ImpurityProblem
from triqs_edf.toolkit import Array, inv


def matched_weiss_field(problem: ImpurityProblem, hartree_fock: Array, filling: Array) -> tuple[Array, Array, bool]:
    """μ0 − μ for each orbital such that G0 = (iω + μ0 − h − Δ − Σ^HF)⁻¹ has the same filling as G; and that G0.

    A faint pull towards μ0 = μ decides the matter for an orbital in a gap, whose filling says nothing.
    """
    basis, inverse = problem.basis, problem.weiss_inverse - hartree_fock
    pull, reach = basis.accuracy / (problem.interaction.strength + 1 / basis.beta), basis.cutoff / 8

    def attempt(shift: Array) -> tuple[Array, Array]:
        g0 = inv(inverse + np.diag(shift))
        return g0, basis.fermion.total(g0).diagonal().real - filling + pull * shift

    shift = np.asarray(problem.state.get("shift", np.zeros(len(filling))))
    g0, excess = attempt(shift)
    for _ in range(100):
        response = -basis.fermion.total(g0 * g0.swapaxes(1, 2)).real
        levels, modes = np.linalg.eigh(response)
        step = -modes @ (excess @ modes / (np.abs(levels) + pull))
        if np.abs(step).max() * basis.beta < 1e-5 or np.abs(excess).max() < 1e-14:
            return shift + step, inv(inverse + np.diag(shift + step)), True
        step *= min(1.0, reach / np.abs(step).max())
        for _ in range(20):
            g0, new_excess = attempt(shift + step)
            if np.abs(new_excess).sum() < np.abs(excess).sum():
                break
            step /= 2
        else:  # the basis cannot resolve the filling any better
            return shift, attempt(shift)[0], bool(np.abs(excess).max() < 100 * basis.accuracy)
        shift, excess = shift + step, new_excess
    return shift, g0, False
