"""The impurities of a cell: which orbitals each holds, in which frame, and with which interaction.

The correlated space is the direct sum of the impurities, in their order, and each in its local frame.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.linalg import Array, dagger
from ..base.options import integer
from ..errors import InputError
from . import interactions
from .interactions import Interaction
from .spin import with_spins

UNITARY = 1e-4  # a frame from a file has few digits; the nearest unitary matrix takes its place


@dataclass(frozen=True, eq=False)
class Impurity:
    """The `orbitals` of one impurity, counted from 0, for a `Model` in which a plain list is not enough.

    `interaction` replaces the model's. The columns of the unitary `frame` are the local orbitals, as in
    dft_tools' `rot_mat`: X_local = frame† X frame. The interaction and the results are in that frame.
    Impurities with the same integer `kind` share one solution, even if they differ by a few percent.
    With spinors, `orbitals` still counts orbitals, and `frame` acts on them or on their spinors.
    """

    orbitals: Any
    interaction: Any = None
    frame: Any = None
    kind: int | None = None

    @property
    def n_orbitals(self) -> int:
        return len(self.orbitals)

    @property
    def as_given(self) -> Impurity:
        """One of a model of spinors, with its orbitals and its interaction as a user gives them."""
        if not isinstance(self.interaction, Interaction) or self.interaction.spin.indices == 1:
            return self
        orbitals, frame = tuple(index // 2 for index in self.orbitals[::2]), self.frame[::2, ::2]
        frame = frame if np.array_equal(with_spins(frame), self.frame) else self.frame
        return Impurity(orbitals, self.interaction.on_orbitals, frame, self.kind)


def checked_impurities(given: Any, interaction: Any, n_orbitals: int, spinors: bool = False) -> tuple[Impurity, ...]:
    """Whatever a user may give, as impurities that each have a tuple of orbitals, an `Interaction` and a frame.

    With `spinors`, all three then have the indices 2a + σ.
    """
    if not _is_list(given) or not len(given):
        raise InputError(f"impurities must be a list of lists of orbitals, such as [[0, 1], [2, 3]]; got {given!r}.")
    entries = [entry.as_given if isinstance(entry, Impurity) else Impurity(entry) for entry in given]
    orbitals = [_orbitals(entry.orbitals, n_orbitals) for entry in entries]
    listed = [orbital for group in orbitals for orbital in group]
    if repeated := sorted({orbital for orbital in listed if listed.count(orbital) > 1}):
        raise InputError(f"Orbital {repeated[0]} is listed twice in impurities; it can belong to one impurity only.")

    found = []
    defaults = _one_for_each(interaction, orbitals, n_orbitals)
    for number, (entry, own, default) in enumerate(zip(entries, orbitals, defaults, strict=True)):
        chosen = default if entry.interaction is None else entry.interaction
        if chosen is None:
            raise InputError(f"Impurity {number} has no interaction: give one to the model, or to this Impurity.")
        sized = interactions._for_orbitals(chosen, len(own), f"impurity {number}")
        kind = None if entry.kind is None else integer("kind", entry.kind)
        whole = spinors and _is_list(entry.frame) and len(entry.frame) == 2 * len(own)
        frame = _frame(entry.frame, len(own) * (1 + whole), number)
        if spinors:
            own, sized = tuple(2 * a + spin for a in own for spin in (0, 1)), sized.on_spinors()
        found.append(Impurity(own, sized, with_spins(frame) if spinors and not whole else frame, kind))
    return tuple(found)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _orbitals(given: Any, n_orbitals: int) -> tuple[int, ...]:
    if not _is_list(given) or not len(given):
        raise InputError(f"Each impurity is a list of its orbitals, as in impurities=[[0], [1]]; got {given!r}.")
    orbitals = tuple(integer("An orbital of an impurity", orbital) for orbital in given)
    if not all(0 <= orbital < n_orbitals for orbital in orbitals):
        raise InputError(f"The impurity {list(orbitals)} does not fit: the orbitals are 0 to {n_orbitals - 1}.")
    return orbitals


def _one_for_each(interaction: Any, orbitals: list[tuple[int, ...]], n_orbitals: int) -> list[Any]:
    """The model's interaction may be a list of them, one for all impurities, or one over the whole cell."""
    if isinstance(interaction, list | tuple) and any(map(_is_interaction, interaction)):
        if len(interaction) != len(orbitals):
            raise InputError(f"There are {len(interaction)} interactions for {len(orbitals)} impurities.")
        return list(interaction)
    if _is_list(interaction):
        interaction = interactions.from_tensor(interaction)
    if interactions.is_operator(interaction):  # it is over the cell if it reaches beyond an impurity
        if interactions.from_triqs(interaction).n_orbitals <= min(map(len, orbitals)):
            return [interaction] * len(orbitals)
        interaction = interactions._for_orbitals(interaction, n_orbitals)
    if isinstance(interaction, Interaction):
        interaction = interaction.on_orbitals
    if not isinstance(interaction, Interaction) or interaction.n_orbitals != n_orbitals:
        return [interaction] * len(orbitals)
    if len(orbitals[0]) == n_orbitals:
        return [interaction]
    blocks = [interaction.tensor[np.ix_(own, own, own, own)] for own in orbitals]
    if sum(map(np.count_nonzero, blocks)) != np.count_nonzero(interaction.tensor):
        raise InputError(
            "The interaction covers the whole cell, and has elements outside the impurities or between two of "
            "them. Give the interaction of one impurity, or join those orbitals in one impurity."
        )
    idle = [tuple(i for i, orbital in enumerate(own) if orbital in interaction.unmentioned) for own in orbitals]
    return list(map(Interaction, blocks, idle))


def _is_interaction(value: Any) -> bool:
    """As opposed to a number or a row of a tensor."""
    if not _is_list(value):
        return not np.isscalar(value)
    try:
        return np.ndim(value) == 4
    except ValueError:
        return False


def _frame(given: Any, size: int, number: int) -> Array:
    try:
        frame = np.eye(size, dtype=complex) if given is None else np.array(given, complex)
    except (TypeError, ValueError):
        frame = np.empty(0)
    if frame.shape != (size, size) or not np.abs(dagger(frame) @ frame - np.eye(size)).max() < UNITARY:
        raise InputError(f"The frame of impurity {number} must be a unitary {size}×{size} matrix.")
    if np.abs(dagger(frame) @ frame - np.eye(size)).max() > 1e-14:
        frame = nearest_unitary(frame)
    return frame if frame.imag.any() else frame.real.copy()


def nearest_unitary(matrices: Array) -> Array:
    """The unitary factor of the polar decomposition."""
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def blocks_of(impurities: Sequence[Impurity]) -> list[slice]:
    """Where each impurity lies in the correlated space."""
    ends = np.cumsum([impurity.n_orbitals for impurity in impurities]).tolist()
    return [slice(end - impurity.n_orbitals, end) for impurity, end in zip(impurities, ends, strict=True)]


def direct_sum(blocks: Sequence[Array], axes: int = 2) -> Array:
    """The arrays along one diagonal of their last `axes` axes, with zeros elsewhere."""
    size, start = sum(block.shape[-1] for block in blocks), 0
    whole = np.zeros((*blocks[0].shape[:-axes], *(size,) * axes), np.result_type(*blocks))
    for block in blocks:
        place: tuple[Any, ...] = (..., *[slice(start, start + block.shape[-1])] * axes)
        whole[place] = block
        start += block.shape[-1]
    return whole


def turned(values: Array, rotation: Array, legs: str = "+-") -> Array:
    """`values` with `rotation` R on each of its last axes that `legs` marks with +, and R* on each marked −.

    The default is R X R†. An interaction has "++--", and a susceptibility or a vertex "+--+".
    """
    for leg in legs[::-1]:  # each pass turns the last axis, and puts it before the others
        values = np.moveaxis(np.tensordot(values, rotation if leg == "+" else rotation.conj(), (-1, 1)), -1, -len(legs))
    return values
