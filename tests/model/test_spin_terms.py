"""Lattices with a field or spin-orbit coupling, and the models on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import triqs_edf as edf
from triqs_edf.model.bands import from_projectors
from triqs_edf.model.slater import NAMES, angular_momentum

from support.sample_models import k_points
from support.spinor_models import T2G, layer


def atom(size):
    return edf.lattices.from_hoppings({(0, 0): np.zeros((size, size))})


@pytest.mark.parametrize(
    ("orbitals", "levels"),
    [
        (T2G, [-0.5] * 4 + [1] * 2),
        (["xy", None, "yz", "xz"], [-0.5] * 4 + [0] * 2 + [1] * 2),
        (T2G + T2G, [-0.5] * 8 + [1] * 4),
        ("wannier90", [-1.5] * 4 + [1] * 6),
        ("wien2k", [-1.5] * 4 + [1] * 6),
    ],
)
def test_the_coupling_gives_the_levels_of_the_total_angular_momentum(orbitals, levels):
    coupled = atom(len(levels) // 2).with_spin_orbit(0.2, orbitals=orbitals)
    assert_allclose(np.linalg.eigvalsh(coupled.onsite), 0.2 * np.array(levels), atol=1e-12)


@pytest.mark.parametrize("orbitals", ["wannier90", "wien2k"])
def test_slater_s_interaction_conserves_the_angular_momentum_in_the_same_orbitals(orbitals):
    tensor, one = edf.interactions.slater(4.0, 0.8, orbitals).tensor.reshape(25, 25), np.eye(5)
    for component in angular_momentum(orbitals):
        total = np.kron(component, one) + np.kron(one, component)
        assert_allclose(total @ tensor, tensor @ total, atol=1e-12)


@pytest.mark.triqs
def test_the_angular_momentum_is_that_of_triqs():
    from triqs.operators.util.U_matrix import spherical_to_cubic

    turn = spherical_to_cubic(2, convention="triqs")
    assert_allclose(angular_momentum(NAMES)[2], turn.conj() @ np.diag(np.arange(-2, 3)) @ turn.T, atol=1e-12)


def test_the_ruthenate_s_file_has_the_same_term(shared):
    onsite = edf.lattices.from_wannier90(shared / "public/wannier90/sr2ruo4_spinor_hr.dat", spinors=True).onsite
    assert_allclose(onsite - np.diag(onsite.diagonal()), atom(3).with_spin_orbit(0.104, T2G).onsite, atol=1e-3)


def test_fields_add_up_and_lower_the_spin_along_them():
    assert_allclose(edf.lattices.square().with_field(0.1).onsite, np.diag([-0.1, 0.1]))
    assert_allclose(atom(1).with_field(0.1).with_field([0, 0.2, 0]).onsite, [[-0.1, 0.2j], [-0.2j, 0.1]])


def test_bands_from_a_mesh_take_both_terms_as_their_hoppings_do():
    energies, states = np.linalg.eigh(layer().hamiltonian(k_points((4, 4))).reshape(-1, 3, 3))
    bands = from_projectors(energies[:, None] * np.eye(3), states, mesh=(4, 4))
    ours, expected = (one.with_field([0.1, 0, 0.2]).with_spin_orbit(0.3, T2G) for one in (bands, layer()))
    assert_allclose(ours.projected, expected.hamiltonian(k_points((4, 4))).reshape(-1, 6, 6), atol=1e-12)
    assert_allclose(ours.hamiltonian([0.3, 0.7]), expected.hamiltonian([0.3, 0.7]), atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda one: one.with_field([1, 2]), "list of three"),
        (lambda one: one.with_field(1j), "field"),
        (lambda one: one.with_field(float("nan")), "field"),
        (lambda one: one.with_spin_orbit(0.1, ["xz", "yz"]), "each of the 3 orbitals"),
        (lambda one: one.with_spin_orbit(0.1, ["xz", "yz", "px"]), "d orbital"),
        (lambda one: one.with_spin_orbit(0.1, ["z2", "x2-y2", None]), "no spin-orbit coupling"),
        (lambda one: edf.Model(one.with_field(0), edf.interactions.hubbard([1] * 6), mu=0), "wrong size"),
        (lambda one: edf.Model(one.with_field(0), edf.interactions.hubbard(1), density=6), "between 0 and 6"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(edf.InputError, match=message):
        change(layer())


def test_impurities_and_their_frames_are_given_for_the_orbitals():
    frame, potential = np.array([[0.6, 0.8], [-0.8, 0.6]]), np.diag([1.0, 2.0])
    given = {"impurities": [edf.Impurity([2, 0], frame=frame)], "double_counting": [potential], "density": 3}
    plain, model = (
        edf.Model(one, edf.interactions.kanamori(3, 0.5), **given) for one in (layer(), layer().with_field(0))
    )
    for one in (model, model.changed(mu=0), model.changed(edf.interactions.kanamori(3, 0.5))):
        assert_allclose(one.projection, np.kron(plain.projection, np.eye(2)))
        assert_allclose(one.double_counting[0], np.kron(potential, np.eye(2)))
        assert_allclose(one.interaction.on_orbitals.tensor, plain.interaction.tensor)
