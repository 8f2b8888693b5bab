"""The dual pair vertex for a ladder with product form factors, which acts as a product in (τ, R).

    Γ̃_ad,bc(k, k′) = [½ ΔF_c + w ΔF_s]_abcd(ω, −ω′, ν = ω′ − ω; q = k′ − k) + the local vertex

with w = −3/2 for the singlet and ½ for the triplet. The legs of the form factors are taken into the pair field,
which becomes a matrix over (leg, orbital).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...base.basis import Frequencies
from ...base.linalg import Array, components
from ...base.parallel import Team
from ...contract.dual import Rungs
from ...contract.vertices import Vertex
from ...grids.fourier import chunks
from .legs import Legs, pair_layout
from .local import LocalVertex, frequency_sum, in_channel, local_vertex
from .sectors import Group

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of the pair field that the exchange joins."""

    rows: Array
    columns: Array
    values: Array  # [R, row, column, τ]


class ProductVertex:
    """Γ̃ from ΔM_r(ν, q) as `exchanges`[r], in the layout of `rungs.pairs`. The ranks of `team` share the R."""

    def __init__(
        self,
        group: Group,
        rungs: Rungs,
        exchanges: dict[str, Array],
        local: Vertex,
        real: bool,
        team: Team | None = None,
    ) -> None:
        self._team = team = team or Team.alone()
        self._cells = np.array_split(np.arange(len(group.r.points)), team.size)[team.rank]
        fermion = rungs.vertex.basis.fermion
        self._group, self._rungs, self._local, self.real = group, rungs, local, real
        self._waiting = {pauli: in_channel(exchanges, pauli) for pauli in (1, -1)}  # until the channel is first used
        self.n = fermion.index[fermion.positive]
        self.weights = np.gradient(self.n.astype(float))
        self.quadrature = 2 * frequency_sum(fermion)[fermion.positive].real
        self._rows = fermion.positive if real else slice(None)
        self._legs = Legs(rungs.vertex, self._rows)
        self._to_time, self._from_time = _time_matrices(fermion, real)
        self._channels: dict[int, tuple[list[Block], LocalVertex]] = {}

    def serving(self, work: Callable[[], T]) -> T:
        """The value of `work`, on every rank. The root does it, and the others take their part of each call."""

        def then_dismiss() -> T:
            try:
                return work()
            finally:
                self._team.broadcast(None)

        while not self._team.is_root and (call := self._team.broadcast(None)):
            self._team.collect(self._on_own_cells(*call))
        return self._team.on_root(then_dismiss)

    def __call__(self, y: Array, pauli: int) -> Array:
        parts = self._team.collect(self._on_own_cells(*self._team.broadcast((y, pauli))))
        x = np.concatenate(parts) if parts[1:] else parts[0]
        on_site = np.concatenate([y[0, ..., ::-1].conj(), y[0]], axis=-1) if self.real else y[0]
        x[0] += self._channels[pauli][1](on_site)[..., self._rows]
        return x

    def _on_own_cells(self, y: Array, pauli: int) -> Array:
        if not len(self._cells):
            return y[:0]
        if pauli not in self._channels:
            self._channels[pauli] = self._exchange(pauli), local_vertex(self._local, pauli)
        blocks, field = self._channels[pauli][0], self._legs.entering(y[self._cells[0] : self._cells[-1] + 1])
        flat = np.ascontiguousarray(field).reshape(*field.shape[:2], -1, field.shape[-1])
        in_time = _along_last(flat.view(float) if self.real else flat, self._to_time)
        exchanged = np.zeros_like(in_time)
        for block in blocks:
            exchanged[:, :, block.rows] = np.einsum("rijt,rcjt->rcit", block.values, in_time[:, :, block.columns])
        return self._legs.leaving(_along_last(exchanged, self._from_time).view(complex).reshape(field.shape))

    def _exchange(self, pauli: int) -> list[Block]:
        """V(β − τ, −R) on this rank's irreducible R, as matrices between the elements of the pair field."""
        pairs, vertex = self._rungs.pairs, self._rungs.vertex
        v_wq = self._waiting.pop(pauli)
        v_tr: Array = np.empty(
            (len(pairs.mesh.r.points), len(pairs.elements), len(vertex.basis.tau)), pairs.transform.dtype
        )
        for times, piece in pairs.transform.to_time(v_wq, overwrite=True):
            v_tr[..., -1 - pairs.grid.spread.time_order[times]] = np.moveaxis(piece, 0, -1)
        v_tr = v_tr.real if self.real else v_tr
        del v_wq

        orbits, symmetry = pairs.mesh.r, pairs.mesh.symmetry
        cells = self._group.r.opposite[self._group.r.points[self._cells]]
        opposite, operation = np.divmod(orbits.operation[cells], len(symmetry))  # V(−R) = V(R)†
        images, signs = symmetry.on_elements(1)
        position = np.zeros(pairs.n_states**2, int)
        position[pairs.elements] = np.arange(len(pairs.elements))

        def values(elements: Array) -> Array:
            first, second = np.divmod(elements, pairs.n_states)
            wanted = operation[:, None], np.where(opposite[:, None], second * pairs.n_states + first, elements)
            found = v_tr[orbits.owner[cells, None], position[images[wanted]]] * signs[wanted][..., None]
            return found if np.isrealobj(found) else np.where(opposite[:, None, None], found.conj(), found)

        element, row, column = pair_layout(vertex, pairs.elements)
        width = (vertex.legs.shape[1] * vertex.n_orbitals) ** 2
        linked = np.eye(width, dtype=bool)
        linked[row, column] = True
        labels, blocks = components(linked), []
        for label in np.unique(labels[row]):
            inside = labels[row] == label
            (rows, i), (columns, j) = (np.unique(x[inside], return_inverse=True) for x in (row, column))
            block = np.zeros((len(cells), len(rows), len(columns), v_tr.shape[-1]), v_tr.dtype)
            for some in chunks(len(i), block[:, 0, 0].size):
                block[:, i[some], j[some]] = values(element[inside][some])
            blocks.append(Block(rows, columns, block))
        return blocks


def _along_last(values: Array, matrix: Array) -> Array:
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


def _time_matrices(fermion: Frequencies, real: bool) -> tuple[Array, Array]:
    """To time and back, from the right. If `real`, frequency runs over the real and imaginary parts at ω > 0."""
    forward, backward = fermion.to_time_matrix.T, fermion.from_time_matrix.T
    if not real:
        return forward, backward
    half = forward[fermion.positive]
    forward = 2 * np.stack([half.real, -half.imag], axis=1).reshape(forward.shape)
    return forward, np.ascontiguousarray(backward[:, fermion.positive]).view(float)
