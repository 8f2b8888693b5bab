"""The current's correlator on the Matsubara axis, by second routes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from tables import REFERENCE

import triqs_edf as edf
from triqs_edf.base.parallel import Team
from triqs_edf.responses.currents.bubble import CellLines
from triqs_edf.responses.currents.corrections import Corrections
from triqs_edf.responses.currents.correlator import correlator
from triqs_edf.responses.currents.shifted import ShiftedBasis
from triqs_edf.responses.currents.velocities import Velocities
from triqs_edf.toolkit import Basis

from support.explicit_currents import from_the_functional, velocities
from support.sample_models import hermitian_table, hubbard, k_points, lopsided, run

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")


def accurate(model, temperature, n_k, sites=2, **options):
    how = {"solver": edf.plugin("ed", bath_sites=sites), "vertex": edf.plugin("projected", pair_channel=False)}
    return run(model, temperature, n_k, **{"preset": "accurate", "tolerance": 1e-6} | how | options)


def velocities_of(result):
    return Velocities(result.model, result.lattice.mesh.symmetry)


def whole(result):
    return correlator(result.lattice, velocities_of(result), result.lattice.ladder().vertex, Team.alone())


@pytest.mark.parametrize("m", [0, 1, 40])
def test_the_shifted_basis_sums_a_product_of_two_green_functions(m):
    shifted, (a, b) = ShiftedBasis(Basis(20.0, 10.0), m), (0.13, -2.4)
    iw, inu = 1j * np.pi * (2 * shifted.fermion.indices + 1) / 20, 2j * np.pi * m / 20
    values, (first, second) = 1 / (iw - a) / (iw + inu - b), 1 / (1 + np.exp(20 * np.array([a, b])))
    assert shifted.fermion.total @ values == pytest.approx((first - second) / (inu + a - b), rel=2e-3)
    late, early = (np.exp(-x * shifted.tau) / (1 + np.exp(-20 * x)) for x in (b, a))
    in_time = (shifted.phases * late - early) / (inu + a - b)
    np.testing.assert_allclose(shifted.fermion.to_time @ values, in_time, atol=2e-3 * abs(in_time).max())


@pytest.fixture(scope="module", params=[False, True], ids=["complex", "real"])
def two_orbitals(request):
    model = lopsided(real=request.param)
    lattice = replace(model.lattice, positions=np.array([[0.0, 0.0, 0.0], [0.2, -0.3, 0.0]]))
    return accurate(edf.Model(lattice, model.interaction, density=model.density), 0.5, (3, 2))


def test_the_bubble_is_the_sum_over_frequencies(two_orbitals):
    n, lattice = np.arange(-3000, 3000), two_orbitals.lattice
    v = velocities(two_orbitals.model.lattice, k_points(two_orbitals.n_k).reshape(-1, 2))
    first, second = (lattice.green(x).reshape(len(n), -1, 2, 2) for x in (n, n + 2))
    summed = -np.einsum("kiab,wkbc,kjcd,wkda->ij", v, first, v, second, optimize=True).real / len(v)
    found = correlator(lattice, velocities_of(two_orbitals), None, Team.alone())
    np.testing.assert_allclose(lattice.basis.boson.evaluate(found.bubble, [2])[0], (summed + summed.T) / 2, atol=1e-3)


@pytest.mark.parametrize("m", [0, 2])
def test_the_corrections_of_two_orbitals_are_the_second_derivative_of_the_functional(two_orbitals, m):
    lines, direction = CellLines(two_orbitals.lattice, velocities_of(two_orbitals)), np.array([0.8, 0.6])
    _, crossed, two_ladders = np.array(Corrections(lines, two_orbitals.vertex, dual=True)(m)) @ direction @ direction
    assert crossed + two_ladders == pytest.approx(from_the_functional(two_orbitals, m, direction), rel=0.01)
    assert min(abs(crossed), abs(two_ladders)) > 0.03 * abs(crossed + two_ladders)


def test_the_local_correction_of_a_current_inside_the_impurity_is_that_of_chi():
    """Along x only the bond between the two orbitals carries a current, so that is an operator with a known χ."""
    half = {(0, 0): np.array([[0.3, 0.7], [0.7, -0.3]]), (0, 1): np.diag([-1.0, -0.6])}
    lattice = edf.lattices.from_hoppings(hermitian_table(half), positions=[[0, 0], [0.4, 0]])
    model = edf.Model(lattice, edf.interactions.kanamori(3.0, 0.4, Jp=0.0), density=1.8)  # pair hopping is a current
    result = accurate(model, 0.4, (1, 16), extension="bse")
    found, v, m = whole(result), velocities(lattice, np.zeros((1, 2)))[0, 0], np.arange(3)
    exact = 2 * np.einsum("ba,mabcd,cd->m", v, result.lattice.unchecked_chi("c", m)[:, 0, 0], v).real
    bubble = result.lattice.basis.boson.evaluate(found.bubble, m)[:, 0, 0].real
    np.testing.assert_allclose(found.correction(m)[:, 0, 0], exact - bubble, rtol=0.01)
    assert not found.parts[1:].any() and found.correction(m)[0, 0, 0] == pytest.approx(found.lacking[0, 0], rel=0.1)


def test_the_corrections_restore_the_f_sum_rule():
    result = accurate(hubbard(6.0, 0.9, tp=-0.2), 0.25, 24, sites=3)
    found = whole(result)
    bubble, rule = result.lattice.basis.boson.evaluate(found.bubble, [0])[0, 0, 0].real, found.f_sum[0, 0]
    assert bubble + found.lacking[0, 0] == pytest.approx(rule, rel=1e-3)
    assert bubble < 0.95 * rule and bubble + found.parts[:, 0, 0, 0].sum() == pytest.approx(rule, rel=0.01)


def test_between_its_frequencies_the_correction_is_interpolated():
    result = accurate(hubbard(6.0, 0.9), 0.2, 8, sites=3)
    found, direct = whole(result), Corrections(CellLines(result.lattice, velocities_of(result)), result.vertex, True)
    for m in 4, 11, 60:
        assert m not in found.m
        np.testing.assert_allclose(found.correction(np.array([-m]))[0], sum(direct(m)), atol=0.01 * found.parts.max())


@pytest.mark.parametrize(
    "row", json.loads((REFERENCE / "dqmc_dynamics.json").read_text()), ids=lambda x: x["density"][0]
)
def test_the_correlator_agrees_with_determinant_monte_carlo(row):
    result = run(hubbard(row["U"], row["density"][0]), 1 / row["beta"], 8, preset="accurate", tolerance=1e-5)
    found = edf.analysis.transport(result, [0.0]).current_correlator([1])[0, 0, 0]
    assert found == pytest.approx(row["current"][1][0], rel=0.15 if row["density"][0] == 1 else 0.12)
