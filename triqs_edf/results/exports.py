"""The quantities that a result offers on TRIQS's uniform Matsubara meshes, in Python and in its archive."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.linalg import Array
from ..base.options import integer
from ..contract.lattice_result import LatticeResult
from ..errors import InputError
from ..model.model import Model

LATTICE_BYTES = 2**25  # by default a lattice function gets as many frequencies as fit in this


def archives_chi(model: Model, points: int) -> bool:
    """Whether an archive holds χ. Over all orbitals of a large cell it would cost more than the run itself."""
    return model.is_plain or 16 * max(points, 400) * model.n_orbitals**4 <= LATTICE_BYTES


@dataclass(frozen=True)
class Export:
    """One quantity: how to evaluate it at Matsubara indices, and on which mesh it lives."""

    evaluate: Callable[[LatticeResult, Array], Array]
    on_lattice: bool = False
    statistic: str = "Fermion"

    def data(self, lattice: LatticeResult, n_iw: int | None = None) -> Array:
        """The values in the order of a `MeshImFreq` with `n_iw` non-negative frequencies."""
        n_iw = self._default_size(lattice) if n_iw is None else integer("n_iw", n_iw)
        if n_iw < 1:
            raise InputError(f"n_iw must be at least 1; got {n_iw}.")
        return self.evaluate(lattice, np.arange(-n_iw + (self.statistic == "Boson"), n_iw))

    def _default_size(self, lattice: LatticeResult) -> int:
        into_tail = int(lattice.basis.beta * lattice.basis.cutoff / np.pi) + 8
        if not self.on_lattice:
            return max(1025, min(into_tail, 50_000))
        rank, most = (4, 8) if self.statistic == "Boson" else (2, into_tail)
        fitting = LATTICE_BYTES // (32 * lattice.mesh.size * lattice.hoppings.n_orbitals**rank)
        return max(1, min(most, fitting))


EXPORTS = {
    "G_iw": Export(lambda lattice, n: lattice.impurity.green(n)),
    "Sigma_iw": Export(lambda lattice, n: lattice.impurity.sigma(n)),
    "Delta_iw": Export(lambda lattice, n: lattice.impurity.delta(n)),
    "G_wk": Export(lambda lattice, n: lattice.green(n), on_lattice=True),
    "Sigma_wk": Export(lambda lattice, n: lattice.sigma(n), on_lattice=True),
    "chi_s_wq": Export(LatticeResult.chi_s, on_lattice=True, statistic="Boson"),
    "chi_c_wq": Export(LatticeResult.chi_c, on_lattice=True, statistic="Boson"),
}
