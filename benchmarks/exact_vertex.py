"""The exact two-particle Green's function of a small Anderson model, as a noise-free yardstick.

It sums the Lehmann representation over all 24 orderings of the operators, and shares no code with `ed`.
"""

from __future__ import annotations

from collections.abc import Iterator, Set
from dataclasses import replace
from functools import reduce
from itertools import chain, permutations, product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import triqs_edf as edf
from triqs_edf.toolkit import Array, dagger
from triqs_edf_plugins.solvers.ed import ExactDiagonalisation

Operator = dict[int, list[tuple[int, Array]]]  # by the sector on its left: each sector on its right, with the block
STATES_AT_ONCE = 32


class EdWithVertex(ExactDiagonalisation):
    """The solver `ed` for up to about six sites in all, which also gives G2_iw_ph."""

    provides = ExactDiagonalisation.provides | {"g2"}
    n_fermionic = edf.Option(16, "N of the box n, n′ = −N…N−1")
    n_bosonic = edf.Option(7, "M of the box m = −M…M")

    def measure(self, solution: edf.ImpuritySolution, wanted: Set[str]) -> edf.ImpuritySolution:
        solution = super().measure(solution, wanted)
        problem, energies, couplings = solution.problem, solution.info["bath_energies"], solution.info["bath_couplings"]
        delta = couplings / (solution.basis.fermion.iw[:, None, None] - energies) @ dagger(couplings)
        solution = replace(solution, problem=replace(problem, hybridisation=delta))  # G and G2 share one bath
        if "g2" not in wanted:
            return solution
        on_site = problem.h_loc - problem.mu * np.eye(len(couplings))
        levels = np.block([[on_site, couplings], [dagger(couplings), np.diag(energies)]])
        model = Anderson(levels, problem.interaction.tensor, problem.basis.beta)
        return replace(solution, measured={**solution.measured, "g2": model.g2(self.n_fermionic, self.n_bosonic)})


class Anderson:
    """H = Σ levels_ij c†_iσ c_jσ + ½ Σ U_abcd c†_aσ c†_bσ′ c_dσ′ c_cσ, with the impurity's orbitals first.

    `tensor` may be the number U of one orbital. States whose thermal weight is below `least_weight` are left out.
    With `spinors` each index is a spinor, and there is no σ. G2 is then "up_up".
    """

    def __init__(
        self, levels: Array, tensor: Array | float, beta: float, least_weight: float = 1e-9, spinors: bool = False
    ) -> None:
        tensor = np.reshape(tensor, np.shape(tensor) or (1, 1, 1, 1))
        self.beta, self.size, self._least_weight = beta, len(tensor), least_weight
        spins = [list(chain(*_annihilators(len(levels) // 2)))] if spinors else _annihilators(len(levels))
        hamiltonian = _hamiltonian(np.real_if_close(levels, 1e6), tensor, spins)

        count, self._sector = connected_components(abs(hamiltonian) > 1e-11, directed=False)
        self._states = [np.flatnonzero(self._sector == sector) for sector in range(count)]
        solved = [np.linalg.eigh(hamiltonian[rows][:, rows].toarray()) for rows in self._states]
        lowest = min(values[0] for values, _ in solved)
        self.energy, self._vectors = [values - lowest for values, _ in solved], [vectors for _, vectors in solved]
        self.partition = sum(np.exp(-beta * values).sum() for values in self.energy)
        self._lower = [[self._blocks(c) for c in spin[: self.size]] for spin in spins]
        self._raise = [[self._blocks(c.T.tocsr()) for c in spin[: self.size]] for spin in spins]

    def _blocks(self, matrix: sparse.csr_matrix) -> Operator:
        blocks: Operator = {}
        for left, right in np.unique(self._sector[np.array(matrix.nonzero())], axis=1).T:
            block = matrix[self._states[left]][:, self._states[right]] @ self._vectors[right]
            blocks.setdefault(left, []).append((right, dagger(self._vectors[left]) @ block))
        return blocks

    def g2(self, size: int, last: int) -> dict[str, Array]:
        """⟨c†_i(ω) c_j(ω+ν) c†_k(ω′+ν) c_l(ω′)⟩ as [m, n, n′, i, j, k, l], in TRIQS's convention.

        One orbital has no orbital axes.
        """
        m, n, n_prime = np.meshgrid(np.arange(last + 1), *[np.arange(-size, size)] * 2, indexing="ij")
        odd = [-2 * n - 1, 2 * (n + m) + 1, -2 * (n_prime + m) - 1, 2 * n_prime + 1]  # frequencies in units of πT
        halves = np.zeros((2, *m.shape, *(self.size,) * 4), complex)
        for order in permutations(range(4)):
            frequencies, sign = _Frequencies([odd[i] for i in order], self.beta), np.linalg.det(np.eye(4)[list(order)])
            for spin, a, b, c, d in product(range(len(self._raise)), *[range(self.size)] * 4):
                operators = self._raise[0][a], self._lower[0][b], self._raise[spin][c], self._lower[spin][d]
                halves[spin, ..., a, b, c, d] -= sign * self._ordered([operators[i] for i in order], frequencies)
        mirrored = np.einsum("smnpijkl->smpnlkji", halves[:, :0:-1, ::-1, ::-1].conj())
        whole = np.concatenate([mirrored, halves], axis=1)
        return dict(zip(("up_up", "up_down"), whole if self.size > 1 else whole[..., 0, 0, 0, 0], strict=True))

    def _ordered(self, operators: list[Operator], frequencies: _Frequencies) -> Array:
        """One ordering. The middle resolvent is bosonic, and degenerate levels give it a term of their own at 0."""
        total, sums = np.zeros(frequencies.shape, complex), {}
        for weights, gaps, (first, second, third, fourth) in self._loops(operators):
            early, late = 1 / (frequencies.first + gaps[0]), 1 / (frequencies.last + gaps[2])
            first = weights[:, None] * first
            left, right = _through(early * first, second), _through(late * fourth.T, third.T)
            gap = gaps[1].ravel()
            flat = np.abs(gap) < 1e-7
            for middle, _, rows, columns, _ in frequencies.groups:
                denominator = middle + gap if middle else np.where(flat, np.inf, gap)
                values = (left[rows] * (1 / denominator)) @ right[columns].T
                if not middle and flat.any():
                    left_slope = _through(early[rows] ** 2 * first, second)[:, flat]
                    right_slope = _through(late[columns] ** 2 * fourth.T, third.T)[:, flat]
                    ends = left[rows][:, flat], right[columns][:, flat]
                    values -= ((self.beta * ends[0] + left_slope) @ ends[1].T + ends[0] @ right_slope.T) / 2
                sums[middle] = sums.get(middle, 0) + values
        for middle, points, _, _, where in frequencies.groups if sums else ():
            total[points] = sums[middle][where]
        return total

    def _loops(self, operators: list[Operator]) -> Iterator[tuple[Array, list[Array], list[Array]]]:
        """For some thermal states: their weights, their energies less those of the inner sectors, and the factors."""
        for start, energies in enumerate(self.energy):
            weights = np.exp(-self.beta * energies) / self.partition
            paths: list[list[tuple[int, Array]]] = [[]] if weights[0] > self._least_weight else []
            for operator in operators:
                paths = [[*path, step] for path in paths for step in operator.get(path[-1][0] if path else start, [])]
            for path in (path for path in paths if path[-1][0] == start):
                thermal, blocks = np.flatnonzero(weights > self._least_weight), [block for _, block in path]
                for some in np.array_split(thermal, 1 + len(thermal) // STATES_AT_ONCE):
                    gaps = [energies[some, None] - self.energy[sector] for sector, _ in path[:3]]
                    yield weights[some], gaps, [blocks[0][some], blocks[1], blocks[2], blocks[3][:, some]]


class _Frequencies:
    """The frequencies of the three resolvents in one ordering, grouped by that of the middle one."""

    def __init__(self, odd: list[Array], beta: float) -> None:
        unit, self.shape = 1j * np.pi / beta, odd[0].shape
        first, last, even = odd[0] - odd[0].min(), odd[3].max() - odd[3], odd[0] + odd[1]
        self.first = unit * np.arange(odd[0].min(), odd[0].max() + 1, 2)[:, None, None]
        self.last = -unit * np.arange(odd[3].max(), odd[3].min() - 1, -2)[:, None, None]
        self.groups = []
        for value in np.unique(even):
            points = np.nonzero(even == value)
            rows, columns = first[points] // 2, last[points] // 2
            spans = (slice(index.min(), index.max() + 1) for index in (rows, columns))
            self.groups.append((unit * value, points, *spans, (rows - rows.min(), columns - columns.min())))


def _through(vectors: Array, block: Array) -> Array:
    """[frequency, thermal state, i] times the block [i, j], as [frequency, (thermal state, j)]."""
    return (vectors.reshape(-1, len(block)) @ block).reshape(len(vectors), -1)


def _annihilators(sites: int) -> list[list[sparse.csr_matrix]]:
    """c[spin][site], by Jordan and Wigner."""
    lower, sign, one = np.array([[0.0, 1.0], [0.0, 0.0]]), np.diag([1.0, -1.0]), np.eye(2)
    factors = ([sign] * i + [lower] + [one] * (2 * sites - 1 - i) for i in range(2 * sites))
    c = [reduce(lambda a, b: sparse.kron(sparse.csr_matrix(a), b, "csr"), each) for each in factors]
    for operator in c:
        operator.eliminate_zeros()
    return [c[:sites], c[sites:]]


def _hamiltonian(levels: Array, tensor: Array, spins: list[list[sparse.csr_matrix]]) -> sparse.csr_matrix:
    hamiltonian = sum(value * c[i].T @ c[j] for (i, j), value in np.ndenumerate(levels) for c in spins)
    for (a, b, c, d), (one, other) in product(np.argwhere(tensor), product(spins, repeat=2)):
        hamiltonian = hamiltonian + tensor[a, b, c, d] / 2 * one[a].T @ other[b].T @ other[d] @ one[c]
    return hamiltonian.tocsr()
