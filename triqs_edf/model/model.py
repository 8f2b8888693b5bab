"""The physical problem, apart from any discretisation or method."""

from __future__ import annotations

from typing import Any

from ..base.options import real
from ..errors import InputError
from . import interactions, lattices


class Model:
    """A lattice, a local interaction, and either the `density` (electrons per cell, both spins) or `mu`.

    `lattice` may be a TRIQS `TBLattice`; `interaction` may be a tensor U[a, b, c, d] or a TRIQS `Operator`.
    A model with neither `density` nor `mu` serves `extend`, which takes μ itself.
    """

    def __init__(self, lattice: Any, interaction: Any, *, density: float | None = None, mu: float | None = None):
        if any(base.__name__ in ("TBLattice", "TightBinding") for base in type(lattice).__mro__):
            lattice = lattices.from_triqs(lattice)
        if not isinstance(lattice, lattices.Lattice):
            raise InputError(f"lattice must come from triqs_edf.lattices, or be a TBLattice; got {lattice!r}.")
        if density is not None and mu is not None:
            raise InputError("Give either density or mu, not both.")
        self.lattice: lattices.Lattice = lattice
        self.interaction = interactions._for_orbitals(interaction, lattice.n_orbitals)
        self.density = None if density is None else real("density", density)
        self.mu = None if mu is None else real("mu", mu)
        if self.density is not None and not 0 < self.density < 2 * self.n_orbitals:
            raise InputError(
                f"density must lie strictly between 0 and {2 * self.n_orbitals}: it counts the electrons "
                f"in one cell, with both spins. Got {density!r}."
            )

    @property
    def n_orbitals(self) -> int:
        return self.lattice.n_orbitals

    def __repr__(self) -> str:
        state = f"mu={self.mu}" if self.density is None else f"density={self.density}"
        return f"Model({self.lattice!r}, {self.interaction!r}, {state})"


def require_model(model: object) -> None:
    """Refuse anything else as the first argument of an entry point."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a triqs_edf.Model; got {model!r}.")
