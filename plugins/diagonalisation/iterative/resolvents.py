"""Resolvents on a box of Matsubara frequencies, in a few real functions of the energy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from triqs_edf.toolkit import Array

from .matrix import Matrix, padded


class Functions:
    """1 / (iω − x) = Σ_r `at`(ω)_r f_r(x), for ω = ±πT `multiples` and all |x| < `reach`."""

    def __init__(self, beta: float, multiples: Array, reach: float, accuracy: float) -> None:
        self._omega, self._weights = np.pi / beta * multiples, np.tile(np.sqrt(multiples), 2)
        energies = np.sinh(np.linspace(-1, 1, 300) * np.arcsinh(beta * reach)) / beta
        left, sizes, _ = np.linalg.svd(self._parts(energies).T, full_matrices=False)
        self._rows = left[:, sizes > accuracy * sizes[0]]
        real, imaginary = np.split(self._rows / self._weights[:, None], 2)
        self._table = np.zeros((2 * multiples[-1] + 1, len(self)), complex)
        self._table[multiples], self._table[-multiples] = real + 1j * imaginary, real - 1j * imaginary

    def __len__(self) -> int:
        return self._rows.shape[1]

    def _parts(self, x: Array) -> Array:
        values = 1 / (1j * self._omega - x[..., None])
        return np.concatenate([values.real, values.imag], axis=-1) * self._weights

    def __call__(self, x: Array) -> Array:
        """f_r(x) as [..., r]."""
        return self._parts(x) @ self._rows

    def at(self, multiples: Array) -> Array:
        """The coefficients [..., r] at these multiples of πT. They are zero at 0."""
        return self._table[multiples]


class Resolved(NamedTuple):
    """(iω + E + x − H)⁻¹ |v⟩ for one thermal state of the energy E, in a few `vectors` [row, α]."""

    vectors: Array
    poles: Array  # of H − E
    amplitudes: Array  # [α, pole]

    def coefficients(self, functions: Functions, x: Array) -> Array:
        """[x, α, r]."""
        return self.amplitudes @ functions(self.poles - x[:, None])


def resolved(
    block: Matrix, start: Array, energies: Array, errors: Array, steps: int, functions: Functions
) -> list[Resolved]:
    """For each column of `start`, with its energy and its relative error, by Lanczos's method."""
    (rows, count), steps = start.shape, min(steps, len(start))
    basis, matrix = np.zeros((count, steps, rows), start.dtype), np.zeros((count, steps, steps))
    sizes = norms = np.linalg.norm(start, axis=0)
    vector, last = start, np.zeros_like(start)
    for step in range(steps):
        vector = vector * ((norms > 1e-7) / np.maximum(norms, 1e-7))  # an exhausted space goes on with zeros
        basis[:, step], applied = vector.T, block.times(padded(vector))[:, :count] - norms * last
        matrix[:, step, step] = diagonal = np.einsum("rk,rk->k", vector.conj(), applied).real
        vector, last = applied - diagonal * vector, vector
        norms = np.linalg.norm(vector, axis=0)
        matrix[:, step + 1 : step + 2, step] = norms[:, None]
    levels, states = np.linalg.eigh(matrix)
    poles, amplitudes = levels - energies[:, None], states * states[:, :1] * sizes[:, None, None]
    left, weights, _ = np.linalg.svd(amplitudes @ functions(poles), full_matrices=False)
    kept = [u[:, w > error * w[0]] for u, w, error in zip(left, weights, errors, strict=True)]
    return [Resolved(basis[k].T @ u, poles[k], u.T @ amplitudes[k]) for k, u in enumerate(kept)]
