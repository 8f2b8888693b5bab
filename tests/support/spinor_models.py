"""Lattices with spin-orbit coupling that several test files use."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

import triqs_edf as edf
from triqs_edf.model.spin import PAULI

from .sample_models import hermitian_table

T2G = ["xz", "yz", "xy"]
AXIS = np.array([0.4, -0.7, 1.1])
SPIN_TURN = expm(-0.5j * np.tensordot(AXIS, PAULI, 1))
VECTOR_TURN = expm(np.cross(np.eye(3), AXIS))  # the same rotation


def layer(orbitals=3):
    """xz, yz and xy in a plane, or the first two."""
    half = {(0, 0): [0, 0, -0.2], (1, 0): [-1, -0.2, -0.9], (0, 1): [-0.2, -1, -0.9]}
    return edf.lattices.from_hoppings(hermitian_table({r: np.diag(h[:orbitals]) for r, h in half.items()}))


def rashba(strength=0.4):
    half = {(1, 0): -np.eye(2) + 1j * strength * PAULI[1], (0, 1): -np.eye(2) - 1j * strength * PAULI[0]}
    return edf.lattices.from_hoppings(hermitian_table(half), spinors=True)


def with_turned_spins(lattice):
    turn = np.kron(np.eye(lattice.n_orbitals // 2), SPIN_TURN)
    return replace(lattice, matrices=turn @ lattice.matrices @ turn.conj().T)
