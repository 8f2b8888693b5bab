"""Local SU(2) symmetric interactions: H = ½ Σ U_abcd c†_aσ c†_bσ′ c_dσ′ c_cσ, as in TRIQS's U matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.limits import require_orbitals
from ..base.linalg import Array, components
from ..base.options import integer, real
from ..errors import InputError
from ..formats.operators import tensor_of
from .spin import SPINOR, SU2, Spin


@dataclass(frozen=True, eq=False)
class Interaction:
    """The tensor U_abcd of one cell, and the bare vertices that follow from it.

    In a model of spinors its indices are spinors too, and H = ½ Σ U_abcd c†_a c†_b c_d c_c.
    """

    tensor: Array
    unmentioned: tuple[int, ...] = ()  # the orbitals that were added to an Operator to make it fit
    spin: Spin = SU2

    @property
    def n_orbitals(self) -> int:
        return len(self.tensor)

    @cached_property
    def bare(self) -> dict[str, Array]:
        """Λ_r for r = c, s, e, o, as matrices over pairs (ab),(cd): Λ_c = U_c and Λ_s = −U_s. Spinors have "ph"."""
        return self.spin.bare(self.tensor)

    @cached_property
    def on_orbitals(self) -> Interaction:
        """As it was given."""
        return self if self.spin is SU2 else Interaction(self.tensor[::2, 1::2, ::2, 1::2].copy(), self.unmentioned)

    def on_spinors(self) -> Interaction:
        """The same interaction with the indices 2a + σ."""
        require_orbitals(size := 2 * self.n_orbitals)
        tensor = np.einsum("abcd,su,tv->asbtcudv", self.tensor, np.eye(2), np.eye(2)).reshape((size,) * 4)
        return Interaction(tensor, self.unmentioned, SPINOR)

    @cached_property
    def strength(self) -> float:
        """A bound on the level shifts that the interaction causes: U for one band."""
        return float(np.abs(self.on_orbitals.bare["c"]).sum(axis=1).max())

    @cached_property
    def atoms(self) -> Array:
        """A number for each orbital, which is the same for those that the interaction joins."""
        linked = np.abs(self.tensor) > 0
        return components(np.asarray(linked.any(axis=(2, 3)) | linked.any(axis=(1, 3))))

    def hartree_fock(self, density_matrix: Array) -> Array:
        """Σ^HF_ab = Σ_cd (U_c)_ab,cd ρ_cd, with ρ_cd = G_cd(τ = 0⁻) for one spin."""
        return (self.bare[self.spin.channels[0]] @ density_matrix.ravel()).reshape(density_matrix.shape)

    def __repr__(self) -> str:
        return f"<Interaction: {self.on_orbitals.n_orbitals} orbital(s), largest element {np.abs(self.tensor).max():g}>"


@dataclass(frozen=True)
class _AnySize:
    """An interaction that takes its number of orbitals from the lattice, when a `Model` joins them."""

    tensor_for: Callable[[int], Array]


def hubbard(U: float | ArrayLike) -> Interaction | _AnySize:
    """The interaction `U` n↑ n↓ on every orbital, in the lattice's energy unit. A list gives each its own U."""
    if np.ndim(U) == 0:
        return kanamori(real("U", U), 0.0, Up=0.0)
    values = [real("U", value) for value in U]  # type: ignore[union-attr]
    require_orbitals(len(values))
    tensor = np.zeros((len(values),) * 4)
    np.einsum("aaaa->a", tensor)[:] = values
    return from_tensor(tensor)


def kanamori(
    U: float, J: float, Up: float | None = None, Jp: float | None = None, *, n_orbitals: int | None = None
) -> Interaction | _AnySize:
    """The Kanamori interaction with `U` within an orbital and Hund's coupling `J`, in the lattice's energy unit.

    `Up` acts between orbitals and is by default U − 2J. The pair hopping `Jp` is by default J. Without `n_orbitals`, it
    takes the size of each impurity that it acts on.
    """
    U, J = real("U", U), real("J", J)
    Up, Jp = U - 2 * J if Up is None else real("Up", Up), J if Jp is None else real("Jp", Jp)

    def tensor_for(size: int) -> Array:
        require_orbitals(size)
        tensor = np.zeros((size,) * 4)
        for pattern, value in (("abab->ab", Up), ("abba->ab", J), ("aabb->ab", Jp), ("aaaa->a", U)):
            np.einsum(pattern, tensor)[...] = value
        return tensor

    return _AnySize(tensor_for) if n_orbitals is None else from_tensor(tensor_for(integer("n_orbitals", n_orbitals)))


def from_tensor(tensor: ArrayLike) -> Interaction:
    """Any SU(2) symmetric interaction ½ Σ U_abcd c†_as c†_bs′ c_ds′ c_cs, from `tensor`[a, b, c, d] over orbitals."""
    if isinstance(tensor, np.ndarray) and tensor.ndim == 4:
        require_orbitals(len(tensor))
    try:
        array = np.array(tensor, complex)
    except (TypeError, ValueError):
        raise InputError(f"The interaction must be a tensor U[a, b, c, d]; got {type(tensor).__name__}.") from None
    if array.ndim != 4 or len(set(array.shape)) != 1 or not array.size:
        raise InputError(f"The interaction tensor must have four axes of one size; got shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError("The interaction tensor is not finite.")
    array = (array + array.transpose(1, 0, 3, 2)) / 2  # the other part cancels in the operator
    adjoint = array.transpose(2, 3, 0, 1).conj()
    if np.abs(array - adjoint).max() > 1e-10 * np.abs(array).max():
        raise InputError("The interaction is not Hermitian: U[a, b, c, d] must be conj(U[c, d, a, b]).")
    array = (array + adjoint) / 2
    return Interaction(array if array.imag.any() else array.real.copy())


def from_triqs(operator: Any, n_orbitals: int | None = None) -> Interaction:
    """The interaction of a two-body TRIQS `operator`. `n_orbitals` adds orbitals that it does not mention."""
    return from_tensor(tensor_of(operator, n_orbitals))


def is_operator(interaction: Any) -> bool:
    """Whether this is TRIQS's `Operator`, or what `read_operator` returns."""
    return type(interaction).__name__ in ("Operator", "OperatorData")


def _for_orbitals(interaction: Any, n_orbitals: int, holder: str = "the lattice") -> Interaction:
    """Whatever a user may give as an interaction, for a cell or an impurity of this size."""
    if isinstance(interaction, _AnySize):
        interaction = interaction.tensor_for(n_orbitals)
    if is_operator(interaction):
        tensor = from_triqs(interaction, n_orbitals).tensor
        idle = np.flatnonzero(~tensor.any(axis=(1, 2, 3))) if tensor.any() else ()
        interaction = Interaction(tensor, tuple(map(int, idle)))
    if not isinstance(interaction, Interaction):
        interaction = from_tensor(interaction)
    if (interaction := interaction.on_orbitals).n_orbitals != n_orbitals:
        raise InputError(
            f"The interaction has the wrong size: it acts on {interaction.n_orbitals} orbital(s), "
            f"and {holder} has {n_orbitals}."
        )
    return interaction
