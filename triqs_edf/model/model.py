"""The physical problem, apart from any discretisation or method."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.limits import ORBITALS
from ..base.linalg import Array, dagger
from ..base.options import real
from ..errors import InputError
from . import interactions, lattices
from .bands import Bands
from .double_counting import checked_double_counting, potential
from .impurities import Impurity, blocks_of, checked_impurities, direct_sum


class Model:
    """A lattice, a local interaction, and either the `density` (electrons per cell, both spins) or `mu`.

    `lattice` may be a TRIQS `TBLattice`; `interaction` may be a tensor U[a, b, c, d] or a TRIQS `Operator`.
    A model with neither `density` nor `mu` serves `extend`, which takes μ itself.

    `impurities` holds a list of orbitals, or an `Impurity`, for each impurity. The interaction acts on each, or
    is a list with one for each, and the other orbitals have none. By default the whole cell is one impurity.
    `double_counting` is "fll", "amf" or "held", which follow each impurity's occupation, or a number, or a
    list with a number or a matrix for each impurity.

    On a lattice of spinors, `interaction` and `impurities` are still given for the orbitals.
    """

    def __init__(
        self,
        lattice: Any,
        interaction: Any = None,
        *,
        density: float | None = None,
        mu: float | None = None,
        impurities: Any = None,
        double_counting: Any = None,
    ):
        if any(base.__name__ in ("TBLattice", "TightBinding") for base in type(lattice).__mro__):
            lattice = lattices.from_triqs(lattice)
        if not isinstance(lattice, lattices.Lattice):
            raise InputError(f"lattice must come from triqs_edf.lattices, or be a TBLattice; got {lattice!r}.")
        if density is not None and mu is not None:
            raise InputError("Give either density or mu, not both.")
        self.lattice: lattices.Lattice = lattice
        self.lists_impurities = impurities is not None
        size = self.n_orbitals // (1 + lattice.spinors)
        if impurities is None:
            _require_one_spin(lattice, interaction)
            impurities, interaction = [Impurity(range(size), interactions._for_orbitals(interaction, size))], None
        self.impurities = checked_impurities(impurities, interaction, size, lattice.spinors)
        self.blocks = blocks_of(self.impurities)
        self.interaction = _joined_interaction(self.impurities)  # over the correlated space
        self.spin = self.interaction.spin
        self.double_counting = checked_double_counting(double_counting, self.impurities)
        self.density = None if density is None else real("density", density)
        self.mu = None if mu is None else real("mu", mu)
        if self.density is not None and not 0 < self.density < self.capacity:
            raise InputError(
                f"density must lie strictly between 0 and {self.capacity:g}: it counts the electrons "
                f"in one cell, with both spins. Got {density!r}."
            )

    @property
    def n_orbitals(self) -> int:
        """The orbitals of the cell, with those that have no interaction. With spinors each counts twice."""
        return self.lattice.n_orbitals

    @property
    def n_correlated(self) -> int:
        """The orbitals of all impurities."""
        return self.interaction.n_orbitals

    @property
    def n_bands(self) -> float:
        """The bands that hold the density, on average over k."""
        return self.lattice.mean_bands if isinstance(self.lattice, Bands) else self.n_orbitals

    @property
    def capacity(self) -> float:
        """The density at which all bands are full."""
        return self.spin.degeneracy * self.n_bands

    @property
    def projection(self) -> Array:
        """The matrix [correlated, orbital] that takes the cell's orbitals to those of the impurities."""
        listed = [orbital for impurity in self.impurities for orbital in impurity.orbitals]
        return dagger(direct_sum([impurity.frame for impurity in self.impurities])) @ np.eye(self.n_orbitals)[listed]

    @cached_property
    def is_plain(self) -> bool:
        """Whether the cell is one impurity, as it stands and with no double counting."""
        simple = not isinstance(self.lattice, Bands) and self.double_counting is None
        return simple and len(self.impurities) == 1 and np.array_equal(self.projection, np.eye(self.n_orbitals))

    def double_counting_at(self, density_matrix: Array) -> Array | None:
        """The double counting [a, b] on the correlated orbitals, or None, where one spin has this `density_matrix`."""
        if not isinstance(rule := self.double_counting, str):
            return None if rule is None else direct_sum(rule)
        levels = np.zeros(self.n_correlated, complex)
        for impurity, block in zip(self.impurities, self.blocks, strict=True):
            levels[block] = potential(rule, impurity.interaction, self.spin.electrons(density_matrix[block, block]))
        return np.diag(levels)

    def changed(self, interaction: Any = None, **changes: Any) -> Model:
        """This model with another `interaction` on all impurities, or with `changes` of its keywords, like `mu=0`."""
        kept: dict[str, Any] = {"double_counting": self.double_counting}
        if not {"density", "mu"} & set(changes):
            kept |= {"density": self.density, "mu": self.mu}
        if not self.lists_impurities and "impurities" not in changes:
            return Model(self.lattice, self.interaction if interaction is None else interaction, **kept | changes)
        listed = (
            self.impurities if interaction is None else [replace(i.as_given, interaction=None) for i in self.impurities]
        )
        kept["impurities"] = listed
        return Model(self.lattice, interaction, **kept | changes)

    def restricted(self, block: slice = slice(None)) -> Model:
        """A plain model on the correlated orbitals in the slice `block`. It is what a plugin's `check` gets."""
        if self.is_plain:
            return self
        rows, lattice = self.projection[block], self.lattice
        matrices = rows @ lattice.matrices @ dagger(rows)
        part = lattices.Lattice(lattice.vectors, matrices, lattice.units, lattice.energy_unit, spinors=lattice.spinors)
        interaction = interactions.Interaction(self.interaction.tensor[block, block, block, block], spin=self.spin)
        density = None if self.density is None else self.density * len(rows) / self.n_bands
        return Model(part, interaction, density=density, mu=self.mu)

    def __repr__(self) -> str:
        parts = [f"mu={self.mu}" if self.density is None else f"density={self.density}"]
        if self.lists_impurities:
            parts.append(f"impurities={[list(impurity.as_given.orbitals) for impurity in self.impurities]}")
        if isinstance(self.double_counting, str):
            parts.append(f"double_counting={self.double_counting!r}")
        elif self.double_counting is not None:
            parts.append(f"double_counting={[float(np.mean(dc.diagonal().real)) for dc in self.double_counting]}")
        return f"Model({self.lattice!r}, {self.interaction!r}, {', '.join(parts)})"


def _require_one_spin(lattice: lattices.Lattice, interaction: Any) -> None:
    """Refuse what may be both spins, unless the interaction shows that all of it is orbitals."""
    if lattice.like_spinors is None:
        return
    fitted = interactions._for_orbitals(interaction, lattice.n_orbitals)
    if isinstance(interaction, interactions._AnySize):  # U′ or J has no meaning for one orbital and its two spins
        orbitals = lattice.n_orbitals == 2 and fitted.tensor[0, 1].any()
    else:
        orbitals = not fitted.unmentioned
    if not orbitals:
        raise InputError(
            f"The TBLattice seems to list both spins, as with extend_to_spin=True: {lattice.like_spinors}. Each of "
            f"its {lattice.n_orbitals} indices would get two spins again. Use lattices.from_triqs(lattice, "
            "spinors=True) if it does, or spinors=False if they are distinct orbitals."
        )


def _joined_interaction(impurities: tuple[Impurity, ...]) -> interactions.Interaction:
    parts: list[interactions.Interaction] = [impurity.interaction for impurity in impurities]
    if (count := sum(part.n_orbitals for part in parts)) > ORBITALS:
        raise InputError(f"The impurities of a cell can have at most {ORBITALS} orbitals in all; these have {count}.")
    if len(parts) == 1:
        return parts[0]
    return interactions.Interaction(direct_sum([part.tensor for part in parts], 4), spin=parts[0].spin)


def require_model(model: object) -> None:
    """Refuse anything else as the first argument of an entry point."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a triqs_edf.Model; got {model!r}.")
