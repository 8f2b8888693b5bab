"""Operators for a TRIQS solver to measure, and what follows from its atomic density matrix."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from ..base.linalg import Array, dagger
from ..formats.triqs_modules import require
from .frame import Frame


def number_operator(frame: Frame, spin: str) -> Any:
    """The TRIQS operator that counts the electrons with the `spin` "up" or "down" in the orbitals of `frame`."""
    operators = require("triqs.operators", "An Operator")
    return sum((operators.n(*label) for label in frame.labels(spin)), operators.Operator())


def expectation(solver: Any, operator: Any) -> complex:
    """Tr ρ O of a TRIQS `operator`, from a `solver` with cthyb's `density_matrix` and `h_loc_diagonalization`."""
    trace = require("triqs.atom_diag", "An expectation value").trace_rho_op
    return complex(trace(solver.density_matrix, operator, solver.h_loc_diagonalization))


def sigma_moments(solver: Any, h_int: Any, frame: Frame) -> tuple[Array, Array]:
    """Σ_0 = ⟨{q_a, c†_b}⟩ and Σ_1 = ⟨{q_a, q†_b}⟩ − Σ_0², with q_a = [c_a, H_int], averaged over spin.

    Both are [a, b] in the orbitals of `frame`, from the density matrix of a `solver` that has run with `h_int`.
    cthyb has these as `Sigma_moments`, but squares Σ_0 element by element and not as a matrix.
    """
    operators, size = require("triqs.operators", "An Operator"), len(frame.rotation)
    means = np.zeros((2, size, size), complex)
    for labels in map(frame.labels, frame.spins):
        fermions = [operators.c(*label) for label in labels]
        q = [c * h_int - h_int * c for c in fermions]
        for block in frame.blocks:
            for a, b in product(range(size)[block], repeat=2):
                for order, right in enumerate(map(operators.dagger, (fermions[b], q[b]))):
                    means[order, a, b] += expectation(solver, q[a] * right + right * q[a]) / len(frame.spins)
    constant, second = (means + dagger(means)) / 2
    return constant, second - constant @ constant
