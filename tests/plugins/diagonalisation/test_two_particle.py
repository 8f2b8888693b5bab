"""G2 from nested resolvents, against the sum over all eigenstates of another program."""

import numpy as np
import pytest
from exact_vertex import Anderson

import triqs_edf as edf
from triqs_edf_plugins.diagonalisation import AndersonModel, Bath, Precision

from support.cell_models import random_unitary

KANAMORI = edf.interactions.kanamori(3.0, 0.6, Jp=0.4, n_orbitals=2).tensor
ROTATION, SYMMETRIC = random_unitary(2, 3, real=True), edf.interactions.kanamori(3.0, 0.6, n_orbitals=2).tensor
MODELS = {
    "an atom": ([[-2.0]], 4 * np.ones((1,) * 4), [], np.zeros((1, 0))),
    "one orbital": ([[-1.5]], 4 * np.ones((1,) * 4), [-1.0, 0.1, 1.3], [[0.8, 0.5, 0.9]]),
    "turned orbitals": (ROTATION @ np.diag([-3.0, -2.2]) @ ROTATION.T, SYMMETRIC, [0.3, -0.4], ROTATION * [0.9, 0.6]),
    "complex mixing": ([[-3.0, 0.3j], [-0.3j, -2.2]], KANAMORI, [0.3, -0.4], [[0.9, 0.2], [0.3j, 0.6]]),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_is_the_lehmann_sum(name):
    levels, tensor, energies, couplings = map(np.array, MODELS[name])
    model = AndersonModel(4.0, levels, tensor, Bath(energies, couplings), Precision(1e-7, 1e-7))
    exact, ours = Anderson(model.one_body, tensor, 4.0, least_weight=1e-6).g2(3, 2), model.two_particle(7, 1e-4)
    for m in 0, 2, -1:
        equal, opposite = (exact[key][m + 2] for key in ("up_up", "up_down"))
        wanted = np.array([equal + opposite, equal - opposite])
        found = ours(np.arange(-3, 3), m).reshape(wanted.shape)
        np.testing.assert_allclose(found, wanted, atol=1e-3 * np.abs(wanted).max())
