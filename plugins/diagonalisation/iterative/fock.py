"""The Fock space as products of a string of up and one of down electrons, and operators on it.

A state is an integer whose bit i is site i with spin up, and whose bit i + sites is that with spin down.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from triqs_edf.toolkit import Array

from . import kernels
from .matrix import Matrix, padded

UP, DOWN = 0, 1


class Fermion(NamedTuple):
    """c† or c."""

    creates: bool
    site: int
    spin: int


Term = tuple[complex, tuple[Fermion, ...]]


class Sector(NamedTuple):
    """The states with these numbers of electrons. The bits of `label` are their conserved parities."""

    up: int
    down: int
    label: int

    def raised(self, times: int = 1) -> Sector:
        """Where S⁺ leads."""
        return Sector(self.up + times, self.down - times, self.label)


class Operators:
    """Sums of products of c† and c, which must all change the sector in the same way."""

    def __init__(self, sites: int, operators: Sequence[Iterable[Term]]) -> None:
        masks, coefficients, starts = [], [], [0]
        self.count, self.elements_per_bra = len(operators), 0
        for terms in operators:
            merged: dict[tuple[int, ...], complex] = defaultdict(complex)
            for coefficient, fermions in terms:
                sign, key = _as_masks(sites, fermions)
                merged[key] += sign * coefficient
            kept = sorted((key for key, value in merged.items() if value), key=lambda key: key[2])
            masks += kept
            coefficients += [merged[key] for key in kept]
            starts.append(len(masks))
            self.elements_per_bra += len({key[2] for key in kept})
        self.terms = np.array(masks, np.int64).reshape(-1, 4), np.array(coefficients, complex), np.array(starts)
        self.is_complex = bool(self.terms[1].imag.any())


def _as_masks(sites: int, fermions: tuple[Fermion, ...]) -> tuple[int, tuple[int, ...]]:
    """A sign, or 0, and the bits of a bra that the product tests, needs set, flips, and takes its sign from."""
    sign, tested, required, flipped, signed = 1, 0, 0, 0, 0
    for creates, site, spin in fermions:
        bit = 1 << (site + spin * sites)
        needed = (bit if creates else 0) ^ (flipped & bit)
        if tested & bit and required & bit != needed:
            sign = 0
        sign *= (-1) ** (flipped & (bit - 1)).bit_count()
        tested, required, flipped, signed = tested | bit, required | needed, flipped ^ bit, signed ^ (bit - 1)
    return sign * (-1) ** (signed & required).bit_count(), (tested, required, flipped, signed & ~tested)


class FockSpace:
    """`labels[i]` has a bit set for each conserved parity that an electron on site i changes."""

    spins: tuple[int, ...] = UP, DOWN

    def __init__(self, labels: tuple[int, ...]) -> None:
        self.labels, self.sites = labels, len(labels)
        bits = np.arange(2**self.sites)[:, None] >> np.arange(self.sites) & 1
        self._electrons, self._label = bits.sum(axis=1), np.bitwise_xor.reduce(bits * labels, axis=1)
        self._kinds = np.unique(self._label).tolist()
        self._strings = {
            (electrons, label): np.flatnonzero((self._electrons == electrons) & (self._label == label))
            for electrons in range(self.sites + 1)
            for label in self._kinds
        }
        self._rank = np.empty(2**self.sites, np.int64)
        for strings in self._strings.values():
            self._rank[strings] = np.arange(len(strings))
        self._raise, self._lower = (
            Operators(self.sites, [[(1, (Fermion(True, i, new), Fermion(False, i, old))) for i in range(self.sites)]])
            for new, old in ((UP, DOWN), (DOWN, UP))
        )

        self.kept = None if self.sites * len(self.spins) < 19 else 8  # how many of a kind of matrix may stay in memory
        self.size = lru_cache(None)(self._size)
        self._exchange = lru_cache(None)(self._new_exchange)
        self._layout = lru_cache(self.kept)(self._new_layout)
        self._spin_flip = lru_cache(self.kept and 2 * self.kept)(self.matrix)
        # What every iteration of a loop asks for again. A large space has no room for it.
        self.shared_matrix = lru_cache(0 if self.kept else 4096)(self.matrix)
        self.shared_random_states = lru_cache(0 if self.kept else 512)(self.random_states)

    def sectors(self) -> list[Sector]:
        """Those that hold states of highest weight."""
        every = (Sector(up, down, label) for up, label in self._strings for down in range(up + 1))
        return [sector for sector in every if self.multiplets(sector)]

    def twice_spin(self, sector: Sector) -> int:
        """2 S of its states of highest weight, which is 2 S_z."""
        return sector.up - sector.down

    def sector(self, electrons: int, twice_spin: int, label: int) -> Sector:
        """Where the states of highest weight with this spin lie."""
        return Sector((electrons + twice_spin) // 2, (electrons - twice_spin) // 2, label)

    def multiplets(self, sector: Sector) -> int:
        """The number of its states with S = S_z."""
        return self.size(sector) - self.size(sector.raised())

    def matrix(self, operators: Operators, target: Sector, source: Sector) -> Matrix:
        """With the rows (state of `target`, operator)."""
        bras, offset = self._layout(target)[0], self._layout(source)[1]
        most = len(bras) * operators.elements_per_bra
        starts = np.zeros(len(bras) * operators.count + 1, np.uint32)
        elements = np.empty(most, np.uint32), np.zeros(most), np.zeros(most * operators.is_complex)
        used = kernels.matrix_elements(operators.terms, bras, (offset, self._rank), (starts, *elements))
        columns, real, imaginary = (part[:used].copy() for part in elements)
        return Matrix((starts, columns, real, imaginary))

    def states(self, sector: Sector) -> Array:
        """In the order of a vector's rows."""
        return self._layout(sector)[0]

    def lowering(self, sector: Sector) -> Matrix:
        """S⁻ on the states of this sector."""
        return self._spin_flip(self._lower, sector.raised(-1), sector)

    def keep_highest_weight(self, sector: Sector, vectors: Array) -> None:
        """Remove the parts with S > S_z, on which S⁻S⁺ = (S − S_z)(S + S_z + 1), from `padded` vectors."""
        above = sector.raised()
        for excess in range(min(sector.down, self.sites - sector.up), 0, -1):
            raised = self._spin_flip(self._raise, above, sector).times(vectors)
            self.lowering(above).times(raised, -1 / (excess * (self.twice_spin(sector) + excess + 1)), add_to=vectors)

    def random_states(self, sector: Sector, count: int, seed: int, dtype: np.dtype) -> Array:
        """`padded` vectors of highest weight, which depend on nothing but the arguments."""
        shape = self.size(sector), count * dtype.itemsize // 8
        vectors = padded((np.random.default_rng([seed, *sector]).random(shape) - 0.5).view(dtype))
        self.keep_highest_weight(sector, vectors)
        return vectors

    def exchanged(self, order: tuple[int, ...], sector: Sector) -> Sector:
        """Where the sector goes when each site i becomes site order[i]."""
        pairs = (
            zip(self._of_kind(sector.up, kind), self._of_kind(sector.down, kind ^ sector.label), strict=False)
            for kind in self._kinds
        )
        up, down = self._label[self._exchange(order)[0][list(next(chain.from_iterable(pairs)))]]  # of any one state
        return sector._replace(label=int(up ^ down))

    def exchanged_states(self, order: tuple[int, ...], sector: Sector, vectors: Array) -> Array:
        """The same for its vectors."""
        strings, signs = self._exchange(order)
        down, up = np.divmod(self.states(sector), 2**self.sites)
        rows, moved = self._layout(self.exchanged(order, sector))[1][strings[up]], np.empty_like(vectors)
        moved[rows + self._rank[strings[down]]] = (signs[up] * signs[down])[:, None] * vectors
        return moved

    def _new_exchange(self, order: tuple[int, ...]) -> tuple[Array, Array]:
        """The new string for each old one, and the sign of sorting it."""
        bits, new = np.arange(2**self.sites)[:, None] >> np.arange(self.sites) & 1, np.array(order)
        crossings = ((bits @ np.triu(new[:, None] > new)) * bits).sum(axis=1)
        return bits @ (1 << new), 1 - 2 * (crossings % 2)

    def _of_kind(self, electrons: int, label: int) -> Array:
        return self._strings.get((electrons, label), np.zeros(0, np.int64))

    def _size(self, sector: Sector) -> int:
        up, down, label = sector
        return sum(len(self._of_kind(up, kind)) * len(self._of_kind(down, kind ^ label)) for kind in self._kinds)

    def _new_layout(self, sector: Sector) -> tuple[Array, Array]:
        """The states, and for each up string the position of its first one."""
        states, offset, start = [], np.zeros(2**self.sites, np.int64), 0
        for kind in self._kinds:
            ups, downs = self._of_kind(sector.up, kind), self._of_kind(sector.down, kind ^ sector.label)
            offset[ups] = start + len(downs) * np.arange(len(ups))
            states.append((ups[:, None] | downs << self.sites).ravel())
            start += len(ups) * len(downs)
        return np.concatenate(states), offset


class SpinorSpace(FockSpace):
    """Each site is a spinor, and holds one electron. It counts as spin up, and each state is a multiplet by itself."""

    spins = (UP,)

    def sectors(self) -> list[Sector]:
        return [Sector(up, 0, label) for (up, label), strings in self._strings.items() if len(strings)]

    def twice_spin(self, sector: Sector) -> int:
        return 0

    def sector(self, electrons: int, twice_spin: int, label: int) -> Sector:
        return Sector(electrons, 0, label)


@lru_cache(maxsize=2)
def fock_space(labels: tuple[int, ...], spinors: bool = False) -> FockSpace:
    """The shared space for these parities; it does not depend on the Hamiltonian."""
    return SpinorSpace(labels) if spinors else FockSpace(labels)
