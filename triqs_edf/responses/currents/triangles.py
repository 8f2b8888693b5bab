"""The change of the dual bubble in a field: a loop of two G̃ and one current. It takes most of the time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.fft on first use

from ...base.linalg import Array, along_first, mul
from ...contract.vertices.form_factors import FormFactorVertex
from ...grids.mesh import Mesh
from .shifted import ShiftedBasis

SINGLE = np.complex64  # the shifted basis is far less exact
Lines = dict[tuple[int, int], Array]  # for each two legs


class Change(NamedTuple):
    """X as [ω, R, i, a, b], with C1 to C4 at the frequency of its row and at that of its column."""

    values: Array
    at_row: Sequence[Array]
    at_column: Sequence[Array]

    def between(self, left: int, p: int, right: int, q: int, cells: Array | slice) -> Array:
        """C`left`_p X C`right`_q at these R."""
        x = self.values[:, cells]
        both = np.einsum("wac,wdb->wcdab", self.at_row[left - 1][p], self.at_column[right - 1][q])
        size = x.shape[-1] ** 2
        return (x.reshape(len(x), -1, size) @ both.reshape(len(x), size, size).astype(x.dtype)).reshape(x.shape)


def leg_pairs(vertex: FormFactorVertex) -> list[tuple[int, int]]:
    legs = range(vertex.legs.shape[1])
    return list(product(legs, legs))


def opposites(mesh: Mesh) -> Array:
    """For each point of the whole mesh, the flat index of its negative."""
    return np.asarray(np.ravel_multi_index(tuple(-mesh.k.coordinates), mesh.shape, mode="wrap"))


class Triangles:
    """For the `dual_green` [node, R, a, b]. Only the flat `elements` of a matrix over the states can be nonzero."""

    def __init__(self, vertex: FormFactorVertex, mesh: Mesh, dual_green: Array, elements: Array) -> None:
        self._vertex, self._mesh, self._opposite = vertex, mesh, opposites(mesh)
        self._states = len(vertex.bare["c"])
        self._upper = [(x, y) for x, y in zip(*np.divmod(elements, self._states), strict=True) if x <= y]
        (c1, c2, c3, c4), reflected = vertex.legs[:, :, :, None], dual_green[:, self._opposite]
        self._first = {(p, r): mul(c3[p], reflected, c1[r]) for p, r in leg_pairs(vertex)}
        self._second = {(s, q): mul(c2[s], dual_green, c4[q]) for s, q in leg_pairs(vertex)}
        self._reversible = all(_transposed(*x) for x in ((dual_green, reflected), (c1, c3), (c2, c4)))

    def __call__(self, basis: ShiftedBasis, forward: Change, backward: Change) -> tuple[Array, Array]:
        """D(ν′ + ν, ν′) and D̄(ν′, ν′ + ν) of eq. T7, as [i, irreducible q, ν′, state, state]."""
        at_time, beta, q = self._vertex.basis.fermion.at_time, self._vertex.basis.beta, self._mesh.k.points
        first = {legs: _by_element(at_time(line, beta - basis.tau)) for legs, line in self._first.items()}
        second = {legs: _by_element(at_time(line, basis.tau)) for legs, line in self._second.items()}
        if self._reversible and _transposed(-forward.values[:, self._opposite], backward.values):  # time reversal
            both = self._of(basis, forward, first, second, np.append(q, self._opposite[q]))
            return both[:, : len(q)], -both[:, len(q) :].swapaxes(-1, -2)
        return self._of(basis, forward, first, second, q), self._of(basis, backward, first, second, q)

    def _of(self, basis: ShiftedBasis, change: Change, first: Lines, second: Lines, q: Array) -> Array:
        vertex, shape, fermion = self._vertex, self._mesh.shape, basis.fermion

        def in_time(matrix: Array, left: int, right: int, cells: Array | slice) -> Lines:
            lines = ((x, change.between(left, x[0], right, x[1], cells)) for x in leg_pairs(vertex))
            return {legs: _by_element(along_first(matrix.astype(SINGLE), line)) for legs, line in lines}

        early = in_time(basis.phases[:, None] * fermion.to_mirrored_time, 3, 1, self._opposite)
        late = in_time(fermion.to_time, 2, 4, slice(None))
        factor, (a, b) = np.arange(self._states) // len(vertex.pairs), np.divmod(vertex.pairs, vertex.n_orbitals)
        a, b = np.tile([a, b], vertex.n_factors)
        terms = [vertex.terms[vertex.terms[:, 0] == i, 1:].tolist() for i in factor]
        found = np.zeros((self._states, self._states, len(shape), len(q), len(basis.tau)), SINGLE)
        for (x, y), i in product(self._upper, range(len(shape))):
            in_space = np.zeros((self._mesh.size, len(basis.tau)), SINGLE)
            for (p, u), (r, s) in product(terms[x], terms[y]):
                in_space += early[p, r][i, a[x], a[y]] * second[s, u][b[y], b[x]]
                in_space += first[p, r][a[x], a[y]] * late[s, u][i, b[y], b[x]]
            at_q = scipy.fft.ifftn(
                in_space.reshape(*shape, -1), axes=range(len(shape)), norm="forward", overwrite_x=True
            )
            found[x, y, i] = values = at_q.reshape(in_space.shape)[q]
            if x != y:  # e^{−iντ/2} D(τ, q) is Hermitian
                found[y, x, i] = basis.phases * values.conj()
        by_point = found.reshape(self._states**2, -1, len(basis.tau)).transpose(1, 2, 0)
        return (basis.boson.from_time.astype(SINGLE) @ by_point).reshape(*found.shape[2:], *found.shape[:2])


def _by_element(line: Array) -> Array:
    """[τ, R, ...] as [..., R, τ]."""
    return np.ascontiguousarray(np.moveaxis(line, (0, 1), (-1, -2)), SINGLE)


def _transposed(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second.swapaxes(-1, -2)).max() <= 1e-5 * np.abs(first).max())
