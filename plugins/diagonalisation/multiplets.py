"""Operators of a few spin-1/2 sites, in a basis of one state per spin multiplet.

H is a spin singlet, so the state |S, M = S> stands for its whole multiplet, and the Wigner-Eckart
theorem gives the sums over M. For eight sites this shrinks the largest block from 4900 to 2352.
A site has the states 0, up, down, both; fermions are ordered by site, up before down.
"""

from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
from scipy import sparse

from triqs_edf.toolkit import Array

Operator: TypeAlias = sparse.csr_matrix

UP, DOWN = 0, 1
_ANNIHILATE = (
    sparse.csr_matrix(([1.0, 1.0], ([0, 2], [1, 3])), shape=(4, 4)),
    sparse.csr_matrix(([1.0, -1.0], ([0, 1], [2, 3])), shape=(4, 4)),
)
_ROOT_HALF = 0.5**0.5
_PARITY = sparse.diags([1.0, -1.0, -1.0, 1.0])


class Multiplets:
    """The multiplets of `n_sites` sites, and the matrices of operators between them.

    `degeneracy[i]` is 2S + 1. The methods whose names end in `_tensor` return reduced matrices R,
    scaled so that for any one spin component A of the operator

        Σ_MM′ <i M|A_x|j M′> <i M|A_y|j M′>* = R_x[i, j] R_y[i, j]*.
    """

    def __init__(self, n_sites: int) -> None:
        self._states, self.degeneracy = _highest_weight_states(n_sites)
        self._c = [[_annihilator(site, spin, n_sites) for spin in (UP, DOWN)] for site in range(n_sites)]
        self.hop = cache(self._hop)
        self.two_body = cache(self._two_body)
        self.fermion_tensor = cache(self._fermion_tensor)
        self.charge_tensor = cache(self._charge_tensor)
        self.spin_tensor = cache(self._spin_tensor)
        self.singlet_pair_tensor = cache(self._singlet_pair_tensor)
        self.triplet_pair_tensor = cache(self._triplet_pair_tensor)
        self._bras, self._kets = cache(self._new_bras), cache(self._new_kets)

    def zero(self) -> Operator:
        return sparse.csr_matrix((self.degeneracy.size,) * 2)

    def _hop(self, a: int, b: int) -> Operator:
        """Σ_s c†_as c_bs."""
        return _without_rounding(self._bras(a, creates=True) @ self._kets(b, (1, 0), (0, 1)))

    def _two_body(self, a: int, b: int, c: int, d: int) -> Operator:
        """Σ_ss′ c†_as c†_bs′ c_ds′ c_cs."""
        return _without_rounding(self.hop(a, c) @ self.hop(b, d) - (b == c) * self.hop(a, d))

    def _fermion_tensor(self, a: int) -> Operator:
        """c_a↑."""
        return self._reduce(self._states.T @ (self._c[a][UP] + self._c[a][DOWN]) @ self._states, components=2)

    def _charge_tensor(self, a: int, b: int) -> Operator:
        """(c†_a↑ c_b↑ + c†_a↓ c_b↓) / √2."""
        matrix = self.hop(a, b).copy()
        matrix.data *= np.sqrt(self.degeneracy[matrix.indices] / 2)
        return matrix

    def _spin_tensor(self, a: int, b: int) -> Operator:
        """(c†_a↑ c_b↑ − c†_a↓ c_b↓) / √2."""
        return self._reduce(
            self._bras(a, creates=True) @ self._kets(b, (_ROOT_HALF, 1), (1, -_ROOT_HALF)), components=3
        )

    def _singlet_pair_tensor(self, a: int, b: int) -> Operator:
        """(c_a↑ c_b↓ − c_a↓ c_b↑) / 2."""
        return self._reduce(self._bras(a, creates=False) @ self._kets(b, (0, 0.5), (-0.5, 0)), components=1)

    def _triplet_pair_tensor(self, a: int, b: int) -> Operator:
        """(c_a↑ c_b↓ + c_a↓ c_b↑) / 2."""
        summed = self._bras(a, creates=False) @ self._kets(b, (_ROOT_HALF, 0.5), (0.5, _ROOT_HALF))
        return self._reduce(summed, components=3)

    def _new_bras(self, a: int, creates: bool) -> Operator:
        """<i|x_a↑ and <i|x_a↓ side by side, where x is c† or c."""
        return sparse.hstack([self._states.T @ (c.T if creates else c) for c in self._c[a]], "csr")

    def _new_kets(self, b: int, *rows: tuple[float, float]) -> Operator:
        """Σ_s′ rows[s][s′] c_bs′|j>, one s above the other. Bras times kets is Σ_ss′ rows[s][s′] <i|x_as c_bs′|j>."""
        c = self._c[b]
        return sparse.vstack([up * c[UP] + down * c[DOWN] for up, down in rows], "csr") @ self._states

    def _reduce(self, summed: Operator, components: int) -> Operator:
        """The reduced matrix, from the sum of an operator's spherical components.

        Between states with M = S only the component q = S − S′ survives, so the sum loses nothing.
        """
        matrix = _without_rounding(summed).tocoo()
        left, right = self.degeneracy[matrix.row], self.degeneracy[matrix.col]
        weight = np.maximum(left, right) / components
        if components == 3:
            same = left == right
            weight[same] *= (left[same] + 1) / (left[same] - 1)  # (S + 1) / S
        matrix.data *= np.sqrt(weight)
        return matrix.tocsr()


class Spinors(Multiplets):
    """The same for `n_sites` spinors. Each Fock state is a multiplet by itself, and no matrix needs reducing."""

    def __init__(self, n_sites: int) -> None:
        pairs = (_annihilator(site // 2, site % 2, (n_sites + 1) // 2) for site in range(n_sites))
        states = np.flatnonzero(np.arange(4 ** ((n_sites + 1) // 2)) % 4 < (2 if n_sites % 2 else 4))
        c = [one[states][:, states] for one in pairs]  # an odd number leaves the last spin down empty
        self.degeneracy, self.fermion_tensor = np.ones(2**n_sites, int), cache(c.__getitem__)
        self.hop = self.charge_tensor = cache(lambda a, b: _without_rounding(c[a].T @ c[b]))
        self.two_body = cache(self._two_body)


@lru_cache(maxsize=4)
def multiplets(n_sites: int, spinors: bool = False) -> Multiplets:
    """The shared basis for this number of sites; it does not depend on the Hamiltonian."""
    return Spinors(n_sites) if spinors else Multiplets(n_sites)


def _annihilator(site: int, spin: int, n_sites: int) -> Operator:
    operator = _ANNIHILATE[spin]
    for _ in range(site):
        operator = sparse.kron(_PARITY, operator, "csr")
    return sparse.kron(operator, sparse.identity(4 ** (n_sites - site - 1)), "csr")


def _highest_weight_states(n_sites: int) -> tuple[Operator, Array]:
    """The states |S, S> as columns in Fock space, and their 2S + 1, by adding one site at a time."""
    empty, up, down, both = (sparse.identity(4, format="csc")[:, [k]] for k in range(4))
    states, size = sparse.identity(1, format="csc"), np.array([1])
    lower = sparse.csr_matrix((1, 1))
    for _ in range(n_sites):
        spinful, old = states[:, size > 1], size[size > 1]
        opposed = sparse.kron(spinful @ sparse.diags(old - 1.0), down) - sparse.kron(lower @ spinful, up)
        columns = [sparse.kron(states, site) for site in (empty, both, up)]
        states = sparse.hstack([*columns, opposed @ sparse.diags(1 / np.sqrt(old * (old - 1.0)))], "csc")
        size = np.concatenate([size, size, size + 1, old - 1])
        lower = sparse.kronsum(down @ up.T, lower, "csr")
    return _without_rounding(states), size


def _without_rounding(matrix: Operator) -> Operator:
    """Drop elements that are zero but for rounding: they would join blocks that never couple."""
    matrix = sparse.csr_matrix(matrix)
    matrix.data[abs(matrix.data) < 1e-12] = 0
    matrix.eliminate_zeros()
    return matrix
