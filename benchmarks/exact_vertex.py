"""The exact two-particle Green's function of a small Anderson model, as a noise-free yardstick.

It sums the Lehmann representation over all 24 orderings of the operators.
"""

from __future__ import annotations

from collections.abc import Iterator, Set
from dataclasses import replace
from functools import reduce
from itertools import permutations

import numpy as np

import triqs_edf as edf
from triqs_edf.base.linalg import Array
from triqs_edf_plugins.solvers.ed import ExactDiagonalisation

Operator = dict[int, tuple[int, Array]]  # by the sector on its left: the sector on its right, and the block


class EdWithVertex(ExactDiagonalisation):
    """The solver `ed` for one band and a few bath sites, which also gives G2_iw_ph."""

    provides = ExactDiagonalisation.provides | {"g2"}
    n_fermionic = edf.Option(16, "N of the box n, n′ = −N…N−1")
    n_bosonic = edf.Option(7, "M of the box m = −M…M")

    def measure(self, solution: edf.ImpuritySolution, wanted: Set[str]) -> edf.ImpuritySolution:
        solution = super().measure(solution, wanted)
        energies, couplings = (np.ravel(solution.state[f"bath_{name}"]) for name in ("energies", "couplings"))
        delta = 1 / (solution.basis.fermion.iw[:, None] - energies) @ np.abs(couplings) ** 2
        problem = replace(solution.problem, hybridisation=delta[:, None, None])  # so that G and G2 share one bath
        solution = replace(solution, problem=problem)
        if "g2" not in wanted:
            return solution
        levels = np.diag([problem.h_loc.real.item() - problem.mu, *energies])
        levels[0, 1:] = levels[1:, 0] = np.abs(couplings)
        model = Anderson(levels, problem.interaction.strength, problem.basis.beta)
        return replace(solution, measured={**solution.measured, "g2": model.g2(self.n_fermionic, self.n_bosonic)})


class Anderson:
    """H = Σ levels_ij c†_iσ c_jσ + U n_0↑ n_0↓, diagonalised in each sector of N↑ and N↓."""

    def __init__(self, levels: Array, u: float, beta: float) -> None:
        sites, self.beta = len(levels), beta
        lower, sign = np.array([[0.0, 1.0], [0.0, 0.0]]), np.diag([1.0, -1.0])
        c = [reduce(np.kron, [sign] * i + [lower] + [np.eye(2)] * (2 * sites - 1 - i)) for i in range(2 * sites)]
        number = np.array([np.diag(x.T @ x) for x in c])
        hamiltonian = np.diag(u * number[0] * number[sites])
        for (i, j), value in np.ndenumerate(np.kron(np.eye(2), levels)):
            if value:
                hamiltonian += value * c[i].T @ c[j]

        labels = (100 * number[:sites].sum(axis=0) + number[sites:].sum(axis=0)).astype(int)
        self._states = {label: np.flatnonzero(labels == label) for label in np.unique(labels).tolist()}
        solved = {label: np.linalg.eigh(hamiltonian[np.ix_(rows, rows)]) for label, rows in self._states.items()}
        lowest = min(values[0] for values, _ in solved.values())
        self.energy = {label: values - lowest for label, (values, _) in solved.items()}
        self._vectors = {label: vectors for label, (_, vectors) in solved.items()}
        self.partition = sum(np.exp(-beta * values).sum() for values in self.energy.values())
        self.up = [self._blocks(c[0].T, -100), self._blocks(c[0], 100)]
        self.down = [self._blocks(c[sites].T, -1), self._blocks(c[sites], 1)]

    def _blocks(self, matrix: Array, shift: int) -> Operator:
        states, vectors = self._states, self._vectors
        return {
            k: (k + shift, vectors[k].T @ matrix[np.ix_(states[k], states[k + shift])] @ vectors[k + shift])
            for k in states
            if k + shift in states
        }

    def g2(self, size: int, last: int) -> dict[str, Array]:
        """⟨c†(ω) c(ω+ν) c†(ω′+ν) c(ω′)⟩ as [m, n, n′], in TRIQS's convention."""
        m, n, n_prime = np.meshgrid(np.arange(last + 1), *[np.arange(-size, size)] * 2, indexing="ij")
        odd = [-2 * n - 1, 2 * (n + m) + 1, -2 * (n_prime + m) - 1, 2 * n_prime + 1]  # frequencies in units of πT
        blocks = {}
        for name, operators in (("up_up", self.up + self.up), ("up_down", self.up + self.down)):
            half = sum(
                -np.linalg.det(np.eye(4)[list(order)])
                * self._ordered([operators[i] for i in order], [odd[i] for i in order])
                for order in permutations(range(4))
            )
            blocks[name] = np.concatenate([np.conj(half)[:0:-1, ::-1, ::-1], half])
        return blocks

    def _ordered(self, operators: list[Operator], odd: list[Array]) -> Array:
        """One ordering. The middle resolvent is bosonic, and degenerate levels give it a term of their own at 0."""
        reach = max(np.abs(values).max() for values in odd)
        z = 1j * np.pi / self.beta * np.arange(-reach, reach + 1, 2)[:, None]
        even, where = np.unique(odd[0] + odd[1], return_inverse=True)
        total = np.zeros((len(even), len(z), len(z)), complex)
        for weight, gaps, (first, second, third, fourth) in self._loops(operators):
            resolvents = 1 / (z + gaps[0]), 1 / (z + gaps[2])
            left, right = weight * (resolvents[0] * first) @ second, (resolvents[1] * fourth) @ third.T
            flat = np.abs(gaps[1]) < 1e-7
            middle = np.where((even[:, None] == 0) & flat, np.inf, 1j * np.pi / self.beta * even[:, None] + gaps[1])
            total += ((left / middle[:, None]).reshape(-1, len(flat)) @ right.T).reshape(total.shape)
            if flat.any():
                left_slope = weight * (resolvents[0] ** 2 * first) @ second[:, flat]
                right_slope = (resolvents[1] ** 2 * fourth) @ third[flat].T
                left, right = left[:, flat], right[:, flat]
                total[even == 0] -= ((self.beta * left + left_slope) @ right.T + left @ right_slope.T) / 2
        return total[where.reshape(odd[0].shape), (odd[0] + reach) // 2, (reach - odd[3]) // 2]

    def _loops(self, operators: list[Operator]) -> Iterator[tuple[float, list[Array], list[Array]]]:
        """For each thermal state: its weight, its energy less those of the three inner sectors, and the factors."""
        for start, energies in self.energy.items():
            sectors, blocks = [start], []
            while len(blocks) < 4 and sectors[-1] in operators[len(blocks)]:
                sector, block = operators[len(blocks)][sectors[-1]]
                sectors, blocks = [*sectors, sector], [*blocks, block]
            weights = np.exp(-self.beta * energies) / self.partition
            for i in np.flatnonzero((weights > 1e-9) & (len(blocks) == 4)):
                gaps = [energies[i] - self.energy[sector] for sector in sectors[1:4]]
                yield weights[i], gaps, [blocks[0][i], blocks[1], blocks[2], blocks[3][:, i]]
