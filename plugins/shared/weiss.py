"""IPT's Weiss field, whose level is set so that it has the filling of G."""

from __future__ import annotations

import numpy as np

from triqs_edf import ImpurityProblem
from triqs_edf.toolkit import Array, dagger, inv

from .orbitals import site_projectors


def matched_weiss_field(
    problem: ImpurityProblem, hartree_fock: Array, filling: Array, sites: Array | None = None
) -> tuple[Array, Array, bool]:
    """μ0 − μ such that G0 = (iω + μ0 − h − Δ − Σ^HF)⁻¹ has the same filling as G; and that G0.

    `filling` is a number for each orbital, or the density matrix; μ0 − μ has its shape. A matrix is matched on
    each site, and not between sites: there a shift would be a hopping, and gives Σ_ab the wrong sign.
    `sites` holds other projectors to match it on.
    A faint pull towards μ0 = μ decides the matter for an orbital in a gap, whose filling says nothing.
    """
    basis, inverse, size = problem.basis, problem.weiss_inverse - hartree_fock, len(filling)
    if by_orbital := filling.ndim == 1:
        (a, b), on_sites, strength = np.diag_indices(size), np.eye(size), problem.interaction.strength
    else:
        sites = site_projectors(problem.interaction) if sites is None else sites
        strength = float(np.linalg.norm(problem.interaction.on_orbitals.tensor))
        a, b = np.indices((size, size)).reshape(2, -1)
        on_sites = np.einsum("sac,sdb->abcd", sites, sites).reshape(size**2, -1)  # X → Σ P X P
    pull, reach = basis.accuracy / (strength + 1 / basis.beta), basis.cutoff / 8

    def matched(elements: Array) -> Array:
        """Of the elements (a, b): a real number for each orbital, or a Hermitian matrix on each site."""
        if by_orbital:
            return elements.real
        matrix = (on_sites @ elements).reshape(size, size)
        return (matrix + dagger(matrix)) / 2

    def weiss(shift: Array) -> Array:
        return inv(inverse + (np.diag(shift) if by_orbital else shift))

    def attempt(shift: Array) -> tuple[Array, Array]:
        g0 = weiss(shift)
        return g0, matched(basis.fermion.total(g0)[a, b] - filling.ravel()) + pull * shift

    shift = np.asarray(problem.state.get("shift", ()))
    shift = matched(shift.ravel()) if shift.shape == filling.shape else np.zeros_like(filling)
    g0, excess = attempt(shift)
    for _ in range(100):
        response = -basis.fermion.total(g0[:, a[:, None], a] * g0[:, b, b[:, None]])
        levels, modes = np.linalg.eigh(response.real if by_orbital else on_sites @ response @ on_sites)
        step = matched(-modes @ (excess.ravel() @ modes.conj() / (np.abs(levels) + pull)))
        if np.abs(step).max() * basis.beta < 1e-5 or np.abs(excess).max() < 1e-14:
            return shift + step, weiss(shift + step), True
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
