"""The Anderson model of spinors, against other codes, and in the frames that make it affordable."""

from itertools import product

import numpy as np
import pytest
from exact_vertex import Anderson
from numpy.testing import assert_allclose

import triqs_edf as edf
from triqs_edf.base.basis import Basis
from triqs_edf.model.spin import SPINOR
from triqs_edf.toolkit import dagger
from triqs_edf_plugins.diagonalisation import AndersonModel, Bath, Precision, finite_model, fitted_bath

from support.anderson_models import M, N, normal
from support.spinor_models import T2G, layer, with_turned_spins

PAIR = edf.interactions.kanamori(2.0, 0.4, Jp=0.3, n_orbitals=2).on_spinors().tensor


def random_parts(seed, tensor, sites):
    rng, size = np.random.default_rng(seed), len(tensor)
    levels = 0.3 * normal(rng, size, size)
    return (
        levels + dagger(levels) - 1.5 * np.eye(size),
        tensor,
        Bath(rng.normal(size=sites), 0.3 * normal(rng, size, sites)),
    )


@pytest.mark.parametrize("sites", [3, 4])
def test_both_engines_agree(sites):
    parts = random_parts(sites, PAIR, sites)
    full, model = (AndersonModel(6.0, *parts, Precision(1e-10, 1e-10), in_full=x, spin=SPINOR) for x in (True, False))
    assert_allclose(model.sigma(N), full.sigma(N), atol=1e-7)
    assert_allclose(model.chi_ph(M), full.chi_ph(M), atol=1e-7)
    for name in ("density", "double_occupancy", "interaction_energy"):
        assert_allclose(getattr(model, name), getattr(full, name), atol=1e-8)


def test_the_two_particle_function_is_that_of_the_lehmann_sum():
    parts = random_parts(1, edf.interactions.hubbard([3.0]).on_spinors().tensor, 2)
    model, n = AndersonModel(3.0, *parts, Precision(1e-9, 1e-9), spin=SPINOR), np.arange(-3, 2)
    exact, ours = Anderson(model.one_body, parts[1], 3.0, spinors=True).g2(3, 1)["up_up"], model.two_particle(3, 1e-8)
    for m in (0, 1):
        assert_allclose(ours(n, m)[0], exact[1 + m, :-1, :-1], atol=1e-6)


@pytest.mark.triqs
@pytest.mark.parametrize("in_full", [True, False])
def test_green_s_function_is_that_of_atom_diag(in_full):
    from triqs.atom_diag import AtomDiag, atomic_g_iw
    from triqs.operators import Operator, c, c_dag
    from triqs.operators.util.hamiltonians import h_int_kanamori

    model = AndersonModel(6.0, *random_parts(2, PAIR, 4), Precision(1e-10, 1e-10), in_full=in_full, spin=SPINOR)
    places = {(spin, a): ("ud", 2 * a + s) for (s, spin), a in product(enumerate(("up", "down")), range(2))}
    between, whole = 1 - np.eye(2), Operator()
    for (i, j), value in np.ndenumerate(model.one_body):
        whole += value * c_dag("ud", i) * c("ud", j)
    whole += h_int_kanamori(["up", "down"], 2, 0.8 * between, 2 - 0.8 * between, 0.4, map_operator_structure=places)
    for a, b in ((0, 2), (2, 0)):  # that has J′ = J
        whole -= 0.1 * c_dag("ud", a) * c_dag("ud", a + 1) * c("ud", b + 1) * c("ud", b)
    theirs = atomic_g_iw(AtomDiag(whole, [("ud", i) for i in range(8)]), 6.0, [("ud", 8)], 20)["ud"].data
    assert_allclose(model.site_green(np.arange(-20, 20)), theirs, atol=1e-7)


def problem_of(lattice):
    """The first of a DMFT loop."""
    model, basis = edf.Model(lattice, edf.interactions.kanamori(2.0, 0.3), mu=0.0), Basis(4.0, 30)
    iw, k = basis.fermion.iw[:, None, None] * np.eye(6), np.indices((6, 6)).reshape(2, -1).T * np.pi / 3
    delta = iw - lattice.onsite - np.linalg.inv(np.linalg.inv(iw[:, None] - lattice.hamiltonian(k)).mean(axis=1))
    return edf.ImpurityProblem(basis, model.interaction, 4.0, lattice.onsite, delta, 0 * lattice.onsite, 0 * delta)


@pytest.mark.parametrize("turn", [lambda lattice: lattice, with_turned_spins])
@pytest.mark.parametrize(("field", "strength", "classes"), [(0.0, 0.3, 2), (0.1, 0.3, 2), (0.1, 0.0, 6)])
def test_a_tetragonal_shell_is_real_and_keeps_its_parities_along_any_axis(turn, field, strength, classes):
    problem = problem_of(turn(layer().with_spin_orbit(strength, T2G).with_field(field)))
    model = finite_model(problem, fitted_bath(problem, 1)[0])
    assert len(set(model._labels)) == classes and np.isrealobj(model._engine._interaction.data)
    assert np.isrealobj(model._engine._spectrum._blocks[-1].vectors)
