"""The projection from the whole vertex of a finite model, for a bath that is too small to probe it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from triqs_edf import ImpurityProblem, ImpuritySolution
from triqs_edf.toolkit import Array, dagger

from ...diagonalisation import AndersonModel, Bath
from ...shared.amputation import amputated, in_our_order
from .fit import Projection, Trials
from .from_box import project_box

ERROR = 3e-3  # of G2
REACH, SMALLEST, LARGEST = 0.6, 6, 48  # the box ends at this share of Ω, with so many positive frequencies


def model_memory(orbitals: int) -> float:
    """Bytes on each rank, for a box of the usual size."""
    return 2e6 * orbitals**4


def box_size(beta: float, scale: float) -> int:
    return int(np.clip(np.ceil(REACH * scale * beta / (2 * np.pi)), SMALLEST, LARGEST))


@dataclass(eq=False)
class _Slices:
    """F of `solution` on its `box`, from a function `g2` of n and m. The last ±ν is kept."""

    solution: ImpuritySolution
    g2: Callable[[Array, int], Array]
    box: tuple[int, int]

    def __post_init__(self) -> None:
        self._known: dict[int, dict[str, Array]] = {}

    def slice(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        """On the window of `m`, for which that of −m is the mirror image."""
        if abs(m) not in self._known:
            own, green, beta = n if m >= 0 else -1 - n[::-1], self.solution.green, self.solution.basis.beta
            blocks = (in_our_order(x[None], len(self.solution.sigma_constant)) for x in self.g2(own, abs(m)))
            self._known = {abs(m): amputated(*blocks, green(own), green(own + abs(m))[None], np.abs([m]), beta)}
        f = self._known[abs(m)][channel][0]
        return f if m >= 0 else dagger(f[::-1, ::-1].swapaxes(0, 1))


def project_model(
    problem: ImpurityProblem, model: AndersonModel, probes: Bath, count: int, scale: float
) -> tuple[Trials, dict[str, Projection]]:
    """The trial functions of `model`, and its vertex on them, by the `probes` of another bath."""
    basis, orbitals, size = problem.basis, len(problem.h_loc), box_size(problem.basis.beta, scale)
    levels, couplings = np.hsplit(model.one_body[:orbitals], [orbitals])
    delta = Bath(model.one_body.diagonal().real[orbitals:], couplings).delta(basis.fermion.iw.imag)
    own = ImpuritySolution(
        replace(problem, mu=0.0, h_loc=levels, hybridisation=delta), model.hartree_fock, model.sigma(basis.n)
    )
    chi = {r: x(basis.m).reshape(len(basis.m), orbitals**2, -1) for r, x in (("c", model.chi_c), ("s", model.chi_s))}
    return project_box(own, _Slices(own, model.two_particle(size, ERROR), (size, size)), probes, count, chi)
