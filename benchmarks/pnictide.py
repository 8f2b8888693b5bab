"""Kuroki's five-orbital model of LaFeAsO, with one iron atom in the cell.

The numbers are those of K. Kuroki et al., Phys. Rev. Lett. 101, 087004 (2008), as the README of TightBinding.jl
lists them. The orbitals are 3Z² − R², XZ, YZ, X² − Y² and XY. The parent compound has six electrons.
"""

from itertools import product

import numpy as np

import triqs_edf as edf

LEVELS = [10.75, 10.96, 10.96, 11.12, 10.62]  # eV
VECTORS = [(1, 0), (1, 1), (2, 0), (2, 1), (2, 2)]
HOPPINGS = [  # in 0.1 eV, for each vector and the orbitals 11, 12, ..., 15, 22, ..., 55
    [-0.7, -0.8, 0.8, 0, -3.0, -2.1, 1.3, 1.7, -2.5, -2.1, 1.7, 2.5, 1.6, 0, 3.1],
    [0, 0, -1.5, 1.7, 0, 1.5, 0, 0, 1.4, 3.3, 0.2, 0, 1.2, 0, -0.7],
    [-0.4, 0, 0, 0, 0, 0, 0.2, 0, 0, 0, 0, 0, -0.3, 0, -0.2],
    [0.2, 0, 0, 0, -0.2, 0, -0.2, 0.2, 0, -0.3, 0.2, 0.3, -0.3, -0.1, 0],
    [-0.1, 0, -0.3, -0.1, 0, 0, 0, 0, 0, 0.7, 0, 0, -0.3, 0, 0],
]
# Each operation as it acts on a lattice vector, and on the orbitals.
INVERSION = -np.eye(2, dtype=int), np.diag([1, -1, -1, 1, 1])
DIAGONAL_MIRROR = np.array([[0, 1], [1, 0]]), np.diag([1, -1, 1, 1, -1])
Y_MIRROR = np.diag([1, -1]), np.diag([1, -1, -1, -1, 1])[[0, 2, 1, 3, 4]]


def lattice():
    hoppings = {(0, 0): np.diag(LEVELS)}
    for vector, row in zip(VECTORS, HOPPINGS, strict=True):
        upper = np.zeros((5, 5))
        upper[np.triu_indices(5)] = np.array(row) / 10
        matrix = upper + INVERSION[1] @ np.triu(upper, 1).T @ INVERSION[1]
        for used in product((False, True), repeat=3):
            image, turned = np.array(vector), matrix
            for on_vector, on_orbitals in (
                op for op, use in zip((Y_MIRROR, DIAGONAL_MIRROR, INVERSION), used, strict=True) if use
            ):
                image, turned = on_vector @ image, on_orbitals @ turned @ on_orbitals.T
            assert np.allclose(hoppings.setdefault(tuple(image), turned), turned), (vector, used)
    return edf.lattices.from_hoppings(hoppings, energy_unit="eV")
