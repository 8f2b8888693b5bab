"""Every eigenstate of a sparse Hamiltonian, and thermal averages over them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from triqs_edf.toolkit import Array

from .imaginary_time import time_grid
from .multiplets import Operator

_DENSE = 1e6  # multiplications


@dataclass(frozen=True)
class _Block:
    """States that H couples to no others. The first `occupied` of them have thermal weight."""

    vectors: Array
    occupied: int
    probability: Array  # of each occupied multiplet
    decay: Array  # exp(−τE) as [state, τ], in the few functions of τ that all states share


class Spectrum:
    """The thermal state of H. Its conserved quantities are read from the pattern of zeros.

    A transition is left out if both of its states have a Boltzmann factor below `negligible`.
    """

    def __init__(self, hamiltonian: Operator, degeneracy: Array, beta: float, negligible: float) -> None:
        _, self._label = connected_components(hamiltonian != 0, directed=False)
        self._sizes = np.bincount(self._label)
        order = np.argsort(self._label, kind="stable")
        starts = np.cumsum(self._sizes) - self._sizes
        self._position = np.argsort(order) - starts[self._label]

        spans = [slice(start, start + size) for start, size in zip(starts, self._sizes, strict=True)]
        solved = [np.linalg.eigh(block) for block in self._dense_blocks(hamiltonian)]
        energy = np.concatenate([values for values, _ in solved])
        energy -= energy.min()
        weight = degeneracy[order] * np.exp(-beta * energy)

        self.grid = time_grid(beta, energy.max(), negligible / 100)
        # The floor keeps subnormal numbers, which are slow, out of the matrix products.
        decay = np.exp(-np.minimum(np.outer(energy, self.grid.tau), 200))
        decay, self._to_time = decay @ self.grid.functions.T, self.grid.functions / np.sqrt(weight.sum())
        self._blocks = []
        for span, (_, vectors) in zip(spans, solved, strict=True):
            occupied = int(np.count_nonzero(beta * energy[span] < -np.log(negligible)))
            probability = weight[span][:occupied] / weight.sum()
            self._blocks.append(_Block(vectors, occupied, probability, decay[span]))

    def _dense_blocks(self, hamiltonian: Operator) -> Iterator[Array]:
        entries = hamiltonian.tocoo()
        for label, size in enumerate(self._sizes):
            own, block = np.flatnonzero(self._label[entries.row] == label), np.zeros((size, size), entries.dtype)
            block[self._position[entries.row[own]], self._position[entries.col[own]]] = entries.data[own]
            yield block

    def average(self, singlets: Sequence[Operator]) -> Array:
        """<A_x> of operators that commute with the spin."""
        result = np.zeros(len(singlets), complex)
        for left, right, present, stacked in self._between_blocks(singlets):
            if left is right:
                vectors = left.vectors[:, : left.occupied]
                applied = (stacked @ vectors).reshape(len(present), *vectors.shape)
                result[present] += np.einsum("xri,ri->x", applied, vectors.conj() * left.probability)
        return result

    def correlation(self, tensors: Sequence[Operator], signs: Array | None = None) -> Array:
        """<A_x(τ) A_y†> = Σ_ij exp(−(β − τ)E_i − τE_j) R_x[i, j] R_y[i, j]* / Z as [τ, x, y].

        If A_x† = `signs`[x] A_x, the terms with i and j exchanged follow from τ → β − τ.
        """
        count, rank = len(tensors), len(self._to_time)
        cores = np.zeros(
            (count, count, rank, rank), np.result_type(self._blocks[0].vectors, *(t.dtype for t in tensors))
        )
        for left, right, present, stacked in self._between_blocks(tensors):
            bras, i, j = left.vectors.conj().T, left.occupied, right.occupied
            if signs is not None and not i:
                continue
            applied = (stacked @ right.vectors).reshape(len(present), len(left.vectors), -1)
            if signs is None:
                parts = [(bras[i:] @ applied[:, :, :j], left.decay[i:], right.decay[:j])]
                parts.append((bras[:i] @ applied, left.decay[:i], right.decay))
            else:
                parts = [(bras[:i] @ applied, left.decay[:i], np.vstack([right.decay[:j] / 2, right.decay[j:]]))]
            for elements, rows, columns in parts:
                for x in range(len(present) if elements.size else 0):
                    cores[present[x], present[x:]] += _weighted_sum(elements[x] * elements[x:].conj(), rows, columns)
        first, second = np.triu_indices(count)
        times = (self._to_time[:, None, ::-1] * self._to_time).reshape(rank**2, -1)
        result = np.empty((self.grid.tau.size, count, count), complex)
        result[:, first, second] = (cores[first, second].reshape(len(first), -1) @ times).T
        result[:, second, first] = result[:, first, second].conj()
        return result if signs is None else result + np.outer(signs, signs) * result[::-1].conj()

    def _between_blocks(self, operators: Sequence[Operator]) -> Iterator[tuple[_Block, _Block, Array, Operator]]:
        """Each pair of blocks that matters, the operators that join it, and their stacked matrices."""
        stacked = sparse.vstack(operators, "csr")
        stacked.sum_duplicates()
        entries = stacked.tocoo()
        which, row = np.divmod(entries.row, self._label.size)
        pair = self._label[row].astype(np.int64) * len(self._blocks) + self._label[entries.col]
        order = np.argsort(pair, kind="stable")  # within a pair, the entries stay in the order of their operators
        pair, which, values = pair[order], which[order], entries.data[order]
        rows, columns = self._position[row[order]], self._position[entries.col[order]]
        begins = np.diff(pair * len(operators) + which, prepend=-1) != 0
        slots = np.cumsum(begins)
        for start, end in pairwise(np.flatnonzero(np.diff(pair, prepend=-1, append=-1))):
            left, right = (self._blocks[k] for k in divmod(pair[start], len(self._blocks)))
            if left.occupied or right.occupied:
                own, height, width = slice(start, end), len(left.vectors), len(right.vectors)
                present, where = (
                    which[own][begins[own]],
                    ((slots[own] - slots[start]) * height + rows[own], columns[own]),
                )
                yield left, right, present, _matrix(values[own], where, (len(present) * height, width))


def _matrix(values: Array, where: tuple[Array, Array], shape: tuple[int, int]) -> Operator:
    """A small one is dense, since it takes longer to build a sparse one than to multiply."""
    if shape[0] * shape[1] ** 2 > _DENSE:
        return sparse.coo_matrix((values, where), shape)
    dense = np.zeros(shape, values.dtype)
    dense[where] = values
    return dense


def _weighted_sum(products: Array, rows: Array, columns: Array) -> Array:
    """Σ_ij rows[i, r] products[y, i, j] columns[j, s] as [y, r, s], with the longer sum first."""
    return rows.T @ (products @ columns) if len(rows) < len(columns) else (rows.T @ products) @ columns
