"""dft_tools' block structure: how the blocks of a solver make up the matrix of a shell."""

from __future__ import annotations

from ast import literal_eval
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.linalg import Array, dagger
from ...errors import InputError
from ..labels import SPINS, by_spin, holds_both, split_spin
from ..reading import GfData, OperatorData
from .content import Spins


@dataclass(frozen=True, eq=False)
class Blocks:
    """`places` takes (block, index) of the solver to (spin, orbital) of the shell, after its transformation.

    `degenerate` holds the sets of blocks that are equal: lists of names, or {name: (v, transposed)} where the
    block is v X v† of a common X.
    """

    places: dict[tuple[str, int], tuple[int, int]]
    degenerate: tuple[Any, ...] = ()

    @classmethod
    def stored(cls, solver_to_sumk: Mapping[str, str], degenerate: Any) -> Blocks:
        """From the map as an archive holds it, with tuples written as text."""
        places = {}
        for solver, sumk in solver_to_sumk.items():
            (block, index), (spin, orbital) = _pair(solver), _pair(sumk)
            if spin is not None:
                places[block, int(index)] = 0 if holds_both(spin) else split_spin(spin)[0] or 0, int(orbital)
        return cls(places, tuple(degenerate or ()))

    @classmethod
    def guessed(cls, function: Mapping[str, GfData], size: int, where: str) -> Blocks:
        """From the names alone. That is safe for one block a spin, and for one block an orbital."""
        places: dict[tuple[str, int], tuple[int, int]] = {}
        for spin, names in enumerate([list(function)] if all(map(holds_both, function)) else by_spin(list(function))):
            labels = [(name, i) for name in names for i in range((function[name].target_shape or (1,))[0])]
            if len(labels) != size or len(names) not in (1, size):
                raise InputError(
                    f"{where} has the blocks {', '.join(function)}, and the archive does not say which of the shell's "
                    f"{size} orbitals they hold. Store that with SK.save(['block_structure'])."
                )
            places |= {label: (spin, orbital) for orbital, label in enumerate(labels)}
        return cls(places)

    @property
    def kept(self) -> list[int]:
        """The orbitals of the shell that the solver has."""
        return sorted({orbital for _, orbital in self.places.values()})

    def orbitals(self) -> dict[str, list[int]]:
        """Those of each block, counted among the ones that are `kept`."""
        found: dict[str, list[int]] = {}
        for label in sorted(self.places, key=lambda label: (self.places[label][0], label)):
            found.setdefault(label[0], []).append(self._place(label)[1])
        return found

    def _place(self, label: tuple[Any, ...]) -> tuple[str, int]:
        if (key := (str(label[0]), int(label[1]))) not in self.places:
            raise InputError(f"The block structure of the archive has no place for the solver's index {label}.")
        spin, orbital = self.places[key]
        return SPINS[spin], self.kept.index(orbital)

    def joined(self, function: Mapping[str, GfData]) -> Spins:
        """One matrix for each spin, over the orbitals that are `kept`."""
        meshes, size = next(iter(function.values())).meshes, len(self.kept)
        blocks = self._averaged({name: g.data.reshape(-1, *(g.target_shape or (1, 1))) for name, g in function.items()})
        if missing := {block for block, _ in self.places} - set(blocks):
            raise InputError(f"The block structure of the archive names the block {min(missing)!r}, which Σ lacks.")
        spins: dict[str, Array] = {}
        for name, values in blocks.items():
            names, rows = zip(*(self._place((name, i)) for i in range(values.shape[-1])), strict=True)
            whole = spins.setdefault(names[0], np.zeros((len(values), size, size), complex))
            whole[:, np.array(rows)[:, None], np.array(rows)] = values
        return {spin: GfData(meshes, spins[spin]) for spin in SPINS if spin in spins}

    def _averaged(self, blocks: dict[str, Array]) -> dict[str, Array]:
        for group in self.degenerate:
            turns = group if isinstance(group, dict) else {n: (np.eye(blocks[n].shape[-1]), False) for n in group}
            common = [_transposed(dagger(v) @ blocks[name] @ v, flag) for name, (v, flag) in turns.items()]
            for name, (v, flag) in turns.items():
                blocks[name] = v @ _transposed(np.mean(common, axis=0), flag) @ dagger(v)
        return blocks

    def relabelled(self, operator: OperatorData) -> OperatorData:
        """The operator on the indices ("up" or "down", orbital)."""
        terms = [(tuple((creates, self._place(label)) for creates, label in factors), c) for factors, c in operator]
        return OperatorData(tuple(terms))


def _pair(text: str) -> tuple[Any, Any]:
    try:
        first, second = literal_eval(text.replace("np.int64", ""))
    except SyntaxError:
        raise ValueError(f"the block structure holds {text!r}") from None
    return first, second


def _transposed(values: Array, flag: bool) -> Array:
    return values.swapaxes(-1, -2) if flag else values
