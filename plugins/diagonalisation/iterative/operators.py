"""The Hamiltonian's terms, and operators as spherical tensors under rotations of the spin."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from math import comb, sqrt

import numpy as np

from triqs_edf.toolkit import Array

from .fock import DOWN, UP, Fermion, Operators, Term


def singlet_terms(coefficients: Array, flavours: Sequence[int]) -> list[Term]:
    """Σ A_ij c†_is c_js for a matrix, or Σ A_abcd c†_as c†_bs′ c_ds′ c_cs for a tensor. s is in `flavours`."""
    terms: list[Term] = []
    for index, spins in product(np.argwhere(coefficients).tolist(), product(flavours, repeat=coefficients.ndim // 2)):
        created = [Fermion(True, site, spin) for site, spin in zip(index, spins, strict=False)]
        removed = [Fermion(False, site, spin) for site, spin in zip(index[len(spins) :], spins, strict=True)]
        terms.append((coefficients[tuple(index)], (*created, *reversed(removed))))
    return terms


@dataclass(frozen=True)
class Tensors:
    """Operators of one rank k that add `electrons` and change the parities by `label`.

    Spins and ranks are doubled here, to be integers: `components[2q]` holds each operator's T_q.
    """

    rank: int
    electrons: int
    label: int
    components: dict[int, Operators]

    @property
    def count(self) -> int:
        return self.components[self.rank].count


@lru_cache(maxsize=32)
def fermions(labels: tuple[int, ...], sites: tuple[int, ...], creates: bool, spinors: bool) -> Tensors:
    """c† or c of sites that have the same label."""
    if spinors:
        plain = Operators(len(labels), [[(1, (Fermion(creates, site, UP),))] for site in sites])
        return Tensors(0, 1 if creates else -1, labels[sites[0]], {0: plain})
    components = {q: Operators(len(labels), [[_spinor(creates, site, q)] for site in sites]) for q in (1, -1)}
    return Tensors(1, 1 if creates else -1, labels[sites[0]], components)


def bilinears(
    labels: Sequence[int], matrices: Array, rank: int, creates: tuple[bool, bool], constants: Array | None = None
) -> Tensors:
    """Σ A_ij (first_i ⊗ second_j) + constant. For c† ⊗ c, T_0 is −(c†_i↑ c_j↑ ± c†_i↓ c_j↓) / √2."""

    def terms(x: int, q: int) -> list[Term]:
        found: list[Term] = [] if constants is None else [(constants[x], ())]
        for (i, j), m in product(np.argwhere(matrices[x]).tolist(), (1, -1)):
            if abs(q - m) == 1:
                (one, first), (other, second) = _spinor(creates[0], i, m), _spinor(creates[1], j, q - m)
                found.append((matrices[x, i, j] * one * other * _clebsch_gordan(1, m, 1, q - m, rank), first + second))
        return found

    projections = range(-rank, rank + 1, 2)
    components = {q: Operators(len(labels), [terms(x, q) for x in range(len(matrices))]) for q in projections}
    i, j = np.argwhere(matrices[0])[0]
    return Tensors(rank, 2 * sum(creates) - 2, labels[i] ^ labels[j], components)


def fluctuations(labels: Sequence[int], matrices: Array, means: Array) -> Tensors:
    """Σ A_ij c†_i c_j − mean, for spinors."""
    each = [[(-mean, ()), *singlet_terms(matrix, [UP])] for matrix, mean in zip(matrices, means, strict=True)]
    i, j = np.argwhere(matrices[0])[0]
    return Tensors(0, 0, labels[i] ^ labels[j], {0: Operators(len(labels), each)})


@cache
def spin_average(spin: int, rank: int) -> dict[int, float]:
    """The w_q for which the one vector Σ_q w_q T_q |S, M′ − q>, with M′ = |S − k|, stands for all T_q |S, M>.

    H does not mix the total spins S′ of these vectors, and is the same for each member of a multiplet. So one
    member for each S′, with the share of the states that S′ has, gives the mean over q and M of <T† f(H) T>.
    """
    lowest = abs(spin - rank)
    shares = {total: (total + 1) / ((spin + 1) * (rank + 1)) for total in range(lowest, spin + rank + 1, 2)}
    return {
        q: sum(sqrt(share) * _clebsch_gordan(spin, lowest - q, rank, q, total) for total, share in shares.items())
        for q in range(-rank, rank + 1, 2)
        if abs(lowest - q) <= spin
    }


def _spinor(creates: bool, site: int, q: int) -> Term:
    """The components q = ±½ are (c†↑, c†↓) or (c↓, −c↑)."""
    spin = UP if (q > 0) == creates else DOWN
    return 1 if creates or q > 0 else -1, (Fermion(creates, site, spin),)


def _clebsch_gordan(j1: int, m1: int, j2: int, m2: int, j: int) -> float:
    """<j1 m1; j2 m2|j, m1 + m2> for doubled arguments, by Racah's sum written with binomials."""
    a, b, c = (j1 + j2 - j) // 2, (j1 - j2 + j) // 2, (j2 - j1 + j) // 2
    below, above = (j1 - m1) // 2, (j2 + m2) // 2
    total = sum((-1) ** z * comb(a, z) * comb(b, below - z) * comb(c, above - z) for z in range(min(below, above) + 1))
    norm = comb(a + b + c + 1, a) * comb(j1, below) * comb(j2, above) * comb(j, (j - m1 - m2) // 2)
    return total * sqrt(comb(j1, a) * comb(j2, a) / norm)
