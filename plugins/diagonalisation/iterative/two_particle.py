"""The two-particle Green's function on a box, from nested resolvents on each thermal state (doc/vertices.md).

Each order of the four operators gives ⟨O1 R(ω1) O2 R(Ω) O3 R(ω4) O4⟩, as in A. Tanaka, arXiv:1812.04805. The outer
resolvents need a few vectors each, and the inner one is a Chebyshev series between those. Only sums over the spins that
are scalars are formed, so one member of each multiplet is enough.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from itertools import permutations, product

import numpy as np
from scipy.special import expit

from triqs_edf.toolkit import Array, Team

from .ensemble import Ensemble
from .excitations import chebyshev_rule
from .fock import DOWN, UP, Fermion, Operators, Sector
from .matrix import Matrix, padded
from .resolvents import Functions, Resolved, resolved

Pair = tuple[Fermion, Fermion]  # the second acts first
COARSEST = 0.05  # the relative error of the lightest states
# The weights in G↑↑ + G↑↓ and G↑↑ − G↑↓ of each term with the spins of c†, c, c†, c
SPINS = {(s, t, u, v): (direct / 2, exchange / 3 - direct / 6)
    for s, t, u, v in product((UP, DOWN), repeat=4)
    for direct, exchange in [((s, u) == (t, v), (s, t) == (v, u))]
    if direct or exchange
}  # fmt: skip
SPINORS = {(UP, UP, UP, UP): (1.0,)}  # and those in the one G2 of spinors


def _adjoint(one: Fermion) -> Fermion:
    return one._replace(creates=not one.creates)


class TwoParticle:
    """For the first `orbitals` sites, and n = −`size`…`size` − 1. `error` is relative. All ranks of `team` build it."""

    def __init__(self, ensemble: Ensemble, orbitals: int, size: int, error: float, team: Team) -> None:
        self._ensemble, self._orbitals, self._space = ensemble, orbitals, ensemble.hamiltonian.space
        self._beta, self._dtype, reach = ensemble.beta, ensemble.hamiltonian.dtype, ensemble.width
        self._outer = Functions(self._beta, np.arange(1, 2 * size, 2), reach, error / 10)
        self._inner = Functions(self._beta, np.arange(2, 4 * size, 2), reach, error / 10)
        fermions = [Fermion(*x) for x in product((True, False), range(orbitals), self._space.spins)]
        self._shares: Mapping[tuple[int, int, int, int], tuple[float, ...]] = (
            SPINS if DOWN in self._space.spins else SPINORS
        )
        self._operators = {one: Operators(self._space.sites, [[(1, (one,))]]) for one in fermions}
        self._groups: dict[Sector, list[Pair]] = defaultdict(list)  # by what they add to a sector
        for pair in product(fermions, fermions):
            self._groups[self._moved(Sector(0, 0, 0), *pair)].append(pair)
        width = len(self._outer)
        tables = {
            change: np.zeros((len(self._inner) + 1, width * len(pairs), width * len(pairs)), self._dtype)
            for change, pairs in self._groups.items()
        }
        for sector, energies, states, weights in ensemble.pieces():
            errors = np.minimum(error / np.sqrt(ensemble.count) / weights, COARSEST)
            self._add(tables, sector, energies, states, weights, errors)
        self._elements, self._orders = self._sorted({change: team.sum(tables.pop(change)) for change in self._groups})

    def _moved(self, sector: Sector, *fermions: Fermion) -> Sector:
        up, down, label = sector
        for creates, site, spin in fermions:
            step = 1 if creates else -1
            up, down, label = up + step * (spin == UP), down + step * (spin == DOWN), label ^ self._space.labels[site]
        return Sector(up, down, label)

    def _add(
        self, tables: dict[Sector, Array], sector: Sector, energies: Array, states: Array, weights: Array, errors: Array
    ) -> None:
        """Some states of one sector. Each table is [inner function, (pair, outer function), (pair, outer function)]."""
        space, ensemble = self._space, self._ensemble

        @cache
        def matrix(one: Fermion, source: Sector) -> Matrix:
            return space.matrix(self._operators[one], self._moved(source, one), source)

        def applied(one: Fermion, source: Sector, vectors: Array) -> Array:
            return matrix(one, source).times(padded(vectors))[:, : vectors.shape[1]]

        outer: dict[Fermion, list[Resolved]] = {}
        for one in (one for one in self._operators if space.size(self._moved(sector, one))):
            target = self._moved(sector, one)
            steps = ensemble.steps(target, energies, errors).max()
            block, start = ensemble.hamiltonian.block(target), applied(one, sector, states)
            outer[one] = resolved(block, start, energies, errors, steps, self._outer)

        for change, pairs in self._groups.items():
            target = self._moved(sector, *pairs[0])
            present = [(x, pair) for x, pair in enumerate(pairs) if pair[1] in outer and space.size(target)]
            for k, steps in enumerate(ensemble.steps(target, energies, errors) if present else ()):
                inner = [(x, first, second, outer[second][k]) for x, (first, second) in present]
                if not (inner := [entry for entry in inner if entry[-1].amplitudes.size]):
                    continue
                vectors = np.hstack([applied(a, self._moved(sector, b), part.vectors) for _, a, b, part in inner])
                low, high = ensemble.bounds(target)
                block = ensemble.hamiltonian.block(target)
                block = block.single if ensemble.is_light(weights, errors)[k] else block
                moments = block.moments([vectors], low, high, steps)[0]
                nodes, rule = chebyshev_rule(len(moments))
                gaps, parts = low + (high - low) * nodes - energies[k], {x: part for x, *_, part in inner}
                self._expand(tables[change], weights[k] * rule, moments, gaps, parts)

    def _expand(self, table: Array, rule: Array, moments: Array, gaps: Array, parts: dict[int, Resolved]) -> None:
        """Add one state. The inner resolvent has the poles `gaps`, with the weights `rule` @ `moments`.

        At Ω = 0 two levels give the divided difference of p(E) R(ω1, E) R(ω4, E), which they share as their weights p.
        """
        gaps = np.where(abs(gaps) * self._beta < 1e-5, 1e-5 / self._beta, gaps)
        theirs = expit(-self._beta * gaps)
        near, width = np.flatnonzero(theirs > 1e-5), len(self._outer)
        kernel = np.column_stack([self._inner(gaps), (theirs - 1) / gaps, np.diag(theirs / gaps)[:, near]])
        summed = np.tensordot(kernel.T @ rule, moments, 1)
        ends, row = np.zeros((1 + len(near), moments.shape[1], table.shape[1])), 0
        for x, part in parts.items():
            rows = slice(row, row := row + len(part.amplitudes))
            ends[:, rows, x * width : (x + 1) * width] = part.coefficients(self._outer, np.append(0, gaps[near]))
        table += ends[0].T @ summed[: len(table)] @ ends[0]
        table[-1] += np.tensordot(ends[1:], summed[len(table) :] @ ends[1:], ((0, 1), (0, 1)))

    def _sorted(self, tables: dict[Sector, Array]) -> tuple[Array, dict[tuple[int, ...], Array]]:
        """The orbitals (i, j, k, l) that the parities allow, and for each order [s, channel, those, r, r′]."""
        width, labels = len(self._outer), self._space.labels
        places = {pair: (change, x * width) for change, pairs in self._groups.items() for x, pair in enumerate(pairs)}
        elements = [x for x in np.ndindex((self._orbitals,) * 4) if not np.bitwise_xor.reduce([labels[a] for a in x])]
        orders = {}
        for order in permutations(range(4)):
            found: Array = np.zeros(
                (len(self._inner) + 1, len(self._space.spins), len(elements), width, width), self._dtype
            )
            for (number, sites), (spins, shares) in product(enumerate(elements), self._shares.items()):
                first, second, third, fourth = (Fermion(x % 2 == 0, sites[x], spins[x]) for x in order)
                (change, row), column = places[_adjoint(second), _adjoint(first)], places[third, fourth][1]
                block = tables[change][:, None, row : row + width, column : column + width]
                found[:, :, number] += np.array(shares)[:, None, None] * block
            orders[order] = -round(np.linalg.det(np.eye(4)[list(order)])) * found
        return np.array(elements), orders

    def __call__(self, n: Array, m: int) -> Array:
        """G↑↑ + G↑↓ and G↑↑ − G↑↓ of TRIQS's G2_iw_ph at ν_`m`, as [channel, n, n′, i, j, k, l]."""
        odd = 2 * n + 1
        frequencies = [-odd[:, None], odd[:, None] + 2 * m, -odd[None] - 2 * m, odd[None]]  # in units of πT
        total = np.zeros((len(self._space.spins), len(self._elements), len(n), len(n)), complex)
        for order, table in self._orders.items():
            early, late = self._outer.at(frequencies[order[0]].ravel()), self._outer.at(-frequencies[order[3]].ravel())
            middle = frequencies[order[0]] + frequencies[order[1]]
            inner = np.concatenate([self._inner.at(middle), middle[..., None] == 0], axis=-1)
            inner, into = (inner, total) if order[0] < 2 else (inner.swapaxes(0, 1), total.swapaxes(2, 3))
            if order[0] // 2 == order[1] // 2:  # Ω is ±ν
                into += early @ np.tensordot(inner[0, 0], table, 1) @ late.T
            elif order[0] // 2 == order[3] // 2:  # both ends have the same frequency
                ends = np.tensordot(early[:, :, None] * late[:, None], table, ((1, 2), (3, 4)))
                into += np.moveaxis(inner @ ends.reshape(*ends.shape[:2], -1), -1, 0).reshape(total.shape)
            else:
                for s, values in enumerate(table):
                    into += inner[..., s] * np.tensordot(early @ values, late, (3, 1))
        whole = np.zeros((len(total), len(n), len(n), *(self._orbitals,) * 4), complex)
        whole[(..., *self._elements.T)] = np.moveaxis(total, 1, -1)
        return whole
