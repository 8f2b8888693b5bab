"""Resistivity, thermopower and σ(Ω) on the real axis."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import real_axis_ipt
import transport_formulas
from scipy import constants
from scipy.special import expit

import triqs_edf as edf
from triqs_edf.analysis import transport
from triqs_edf.analysis.conduction.correction import continued
from triqs_edf.analysis.real_axis.nodes import real_nodes
from triqs_edf.model.bands import from_projectors

from support.cell_models import SITES, doubled, honeycomb, random_unitary, rotated, with_band
from support.sample_models import hubbard, k_points, lopsided, run, t2g, table, two_orbital

pytestmark = pytest.mark.filterwarnings("error::triqs_edf.EdfWarning")
OMEGA = np.array([0.0, 0.2, 1.0, 3.0])
SMALL = {"preset": "accurate", "solver": edf.plugin("ed", bath_sites=2), "tolerance": 1e-6}
THREE = SMALL | {"solver": edf.plugin("ed", bath_sites=3)}


def quietly(call, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", edf.EdfWarning)
        return call(*arguments, **keywords)


def dmft(model, temperature=0.3, n_k=8, **options):
    return run(model, temperature, n_k, **{"solver": "ipt", "extension": None} | options)


def damped(rate):
    return {"sigma": ([-100.0, 100.0], [-1j * rate] * 2)}


def assert_same(first, second, rtol):
    for name in "conductivity", "bubble", "dc", "seebeck", "thermal_conductivity", "f_sum":
        wanted = getattr(first, name)
        np.testing.assert_allclose(getattr(second, name), wanted, atol=rtol * np.abs(wanted).max(), err_msg=name)
    wanted = first.current_correlator([0, 1, 5], "correction")
    np.testing.assert_allclose(
        second.current_correlator([0, 1, 5], "correction"), wanted, atol=rtol * abs(wanted).max()
    )
    assert first.corrected == second.corrected


@pytest.mark.parametrize(("U", "temperature"), [(2.0, 0.15), (5.0, 0.25)])
def test_the_bubble_is_that_of_ipt_on_the_real_axis(U, temperature):
    omega, sigma = real_axis_ipt.solve(U, temperature, 128)
    steps = np.arange(0, 1000, 5)
    exact = real_axis_ipt.conductivity(omega, sigma, temperature, steps)
    found = transport(dmft(hubbard(U), temperature, 128), 0.01 * steps)
    assert found.dc[0, 0] == pytest.approx(exact[0], rel=0.1) and abs(found.seebeck).max() < 1e-3
    assert abs(found.conductivity[:, 0, 0] - exact).sum() < 0.1 * exact.sum()
    assert found.k_error < 0.01 and not found.corrected and not found.correction.any()


def test_the_bubble_is_that_of_an_independent_program(shared):
    exact = np.genfromtxt(shared / "reference/real_axis_ipt/U6_T0.1.csv", delimiter=",", names=True)
    found = transport(dmft(hubbard(6.0), 0.1, 128), exact["omega"]).conductivity[:, 0, 0]
    assert found[0] == pytest.approx(exact["conductivity"][0], rel=0.1)
    assert abs(found - exact["conductivity"]).sum() < 0.1 * exact["conductivity"].sum()


def test_the_formulas_and_units_are_those_of_other_programs(shared):
    for name, ours, theirs, *_ in (*transport_formulas.kondo_lattice(shared), *transport_formulas.srvo3(shared)):
        assert ours == pytest.approx(theirs, rel=0.02), name


def test_a_weak_damping_gives_boltzmann_s_coefficients():
    result, rate = dmft(hubbard(0.0, 0.6), 0.1, 32), 0.005
    found, k = transport(result, [2 * rate], **damped(rate)), k_points((400, 400))
    x = 10 * (-2 * np.cos(k).sum(axis=-1) - result.mu)
    l0, l1, l2 = (np.mean(4 * np.sin(k[..., 0]) ** 2 * 10 * expit(x) * expit(-x) * x**n) / rate for n in range(3))
    assert found.dc[0, 0] == pytest.approx(l0, rel=0.01) and found.conductivity[0, 0, 0] == pytest.approx(
        l0 / 2, rel=0.01
    )
    assert found.seebeck[0, 0] == pytest.approx(-l1 / l0, rel=0.03) and found.seebeck[0, 0] < 0
    assert found.thermal_conductivity[0, 0] == pytest.approx(0.1 * (l2 - l1**2 / l0), rel=0.02)
    assert found.n_k[0] > 32 and found.resistivity[0, 0] == pytest.approx(1 / l0, rel=0.01)


def test_graphene_has_its_universal_conductivity():
    """It is e²/4ħ, and needs the positions. Without them they are guessed, which here gives the same."""
    lattice = replace(honeycomb()[0], units=np.array([[1, 0], [0.5, 0.75**0.5]]))
    placed = replace(lattice, positions=np.array([[0, 0, 0], [1 / 3, 1 / 3, 0]]))
    known, unknown = (dmft(edf.Model(x, edf.interactions.hubbard(0.0), density=2), 0.02, 12) for x in (placed, lattice))
    found = transport(known, [0.4], **damped(0.04), tolerance=0.05)
    np.testing.assert_allclose(found.conductivity[0], np.eye(2) / 4, atol=0.012)
    with pytest.warns(edf.DataWarning, match="guessed from the hoppings"):
        guessed = transport(unknown, [0.4], **damped(0.04), tolerance=0.05)
    np.testing.assert_allclose(guessed.conductivity, found.conductivity, atol=1e-3)


@pytest.fixture(scope="module")
def doped():
    return run(hubbard(4.0, 0.85, tp=-0.2), 0.3, 12, preset="accurate", tolerance=1e-6)


def test_the_corrected_spectrum_gives_back_the_correlator_and_the_f_sum(doped):
    omega = 0.1 * np.sinh(np.linspace(0, 6.2, 600))
    found, nu = transport(doped, omega), 2 * np.pi * doped.temperature * np.array([1e-9, 1, 2])[:, None]

    def transformed(sigma):
        return np.trapezoid(
            2 / np.pi * sigma[:, 0, 0] * np.where(omega, omega**2 / (omega**2 + nu**2), nu < 1e-6), omega
        )

    assert found.corrected and found.correction_spread < 0.2 and abs(found.f_sum_error).max() < 0.01
    whole, part = (found.current_correlator([1, 2], part)[:, 0, 0] for part in ("total", "correction"))
    np.testing.assert_allclose(transformed(found.conductivity), [found.f_sum[0, 0], *whole], rtol=0.03)
    np.testing.assert_allclose(transformed(found.correction)[1:], part, rtol=0.15)
    bubble = transport(doped, omega, vertex_corrections=False)
    np.testing.assert_allclose(bubble.conductivity, found.bubble)
    assert (bubble.f_sum_error < -0.02).all() and not bubble.current_correlator([1], "correction").any()


def test_a_known_change_of_the_spectrum_is_found_from_its_correlator(doped):
    """The bubble of a Σ with a third more damping stands for the corrected spectrum."""
    nodes, known = real_nodes(doped.lattice.basis, 0.3), transport(doped, [0]).correlator
    sigma = edf.analysis.self_energy(doped, np.linspace(-20, 20, 2001))
    static = sigma.values[[0, -1]].real.mean()
    old, new = (
        transport(doped, nodes, sigma=(sigma.omega, static + factor * (sigma.values - static))).conductivity
        for factor in (1, 1.3)
    )
    nu = 2 * np.pi * doped.temperature * known.m[:, None] + 1e-9
    weights = np.gradient(nodes) / np.pi * np.where(nodes, nodes**2 / (nodes**2 + nu**2), nu < 1e-6)
    change = np.tensordot(weights, new - old, 1)
    found = continued(nodes, old, replace(known, parts=change[None], lacking=change[0]))
    assert not found.doubt and new[:, 0, 0].max() < 0.8 * old[:, 0, 0].max()
    assert abs(found(nodes, old) - new).max() < 0.1 * new.max()
    assert "f-sum" in continued(nodes, old, replace(known, lacking=known.f_sum)).doubt
    assert (
        "no positive"
        in continued(nodes, old, replace(known, parts=-60 * known.parts, lacking=-60 * known.lacking)).doubt
    )


def test_a_correction_that_cannot_be_continued_leaves_the_bubble_and_says_so():
    result = run(hubbard(4.0), 0.25, preset="accurate", tolerance=1e-5)
    with pytest.warns(edf.ContinuationWarning, match="resistivity are the bubble's"):
        found = transport(result, OMEGA)
    assert not found.corrected and np.array_equal(found.dc, found.dc_bubble) and found.warnings
    assert found.current_correlator([1], "correction")[0, 0, 0]


def test_the_orbital_basis_and_the_symmetry_change_nothing():
    model = two_orbital(3.0)
    turned = edf.Model(rotated(model.lattice, random_unitary(2, 1, real=True)), model.interaction, density=2.2)
    first, second, third = (
        quietly(transport, quietly(run, one, 0.4, 6, **SMALL, symmetry=symmetry), OMEGA, tolerance=0.003)
        for one, symmetry in ((model, True), (turned, True), (model, False))
    )
    assert_same(first, second, 0.01)
    assert_same(first, third, 0.01)


def test_the_symmetry_of_orbitals_that_mix_changes_nothing():
    model = edf.Model(t2g(0.2, 0.3), edf.interactions.kanamori(3.0, 0.5), density=2.0)
    first, second = (
        quietly(transport, quietly(run, model, 0.8, 4, symmetry=x), OMEGA, tolerance=0.05) for x in (True, False)
    )
    assert abs(first.correlator.parts[1:]).max(axis=(1, 2, 3)).min() > 1e-4
    assert_same(first, second, 0.005)


def test_positions_that_break_a_symmetry_of_the_hoppings_are_respected():
    half = {(0, 0): np.array([[0.3, 0.6], [0.6, -0.3]])} | dict.fromkeys([(1, 0), (-1, 0), (0, 1), (0, -1)], -np.eye(2))
    model = edf.Model(
        edf.lattices.from_hoppings(half, positions=[[0, 0], [0.8, 0]]), edf.interactions.hubbard(3.0), density=1.8
    )
    first, second = (transport(dmft(model, symmetry=x), OMEGA, **damped(0.2)) for x in (True, False))
    assert first.conductivity[2, 0, 0] > 1.1 * first.conductivity[2, 1, 1]
    assert_same(first, second, 0.005)


def test_another_cell_and_a_band_far_away_change_nothing():
    model, cell = hubbard(4.0, 0.85, tp=-0.2), np.array([[2.0, 0.0], [0.0, 1.0]])
    larger = replace(
        doubled(model.lattice, cell), units=cell, positions=np.pad(SITES @ np.linalg.inv(cell), ((0, 0), (0, 1)))
    )
    models = (
        edf.Model(larger, model.interaction, density=1.7, impurities=[[0], [1]]),
        edf.Model(with_band(model.lattice, 9.0), model.interaction, density=0.85, impurities=[[1]]),
    )
    first = quietly(transport, quietly(run, model, 0.3, 8, **THREE), OMEGA, tolerance=0.002)
    assert first.corrected
    for other, n_k in zip(models, ((4, 8), 8), strict=True):
        assert_same(first, quietly(transport, quietly(run, other, 0.3, n_k, **THREE), OMEGA, tolerance=0.002), 0.02)


def test_a_skewed_cell_gives_the_same_cartesian_tensors():
    model = lopsided(real=True)
    cell = np.array([[1, 0], [1, 1]])
    hoppings = {tuple(np.rint(r @ np.linalg.inv(cell)).astype(int)): h for r, h in table(model.lattice).items()}
    skewed = edf.Model(edf.lattices.from_hoppings(hoppings, units=cell), model.interaction, density=model.density)
    first, second = (transport(dmft(one, 0.4, 16), OMEGA, tolerance=0.002) for one in (model, skewed))
    assert abs(first.dc[0, 1]) > 0.02 * first.dc[0, 0]
    assert_same(first, second, 0.005)


def test_a_material_gets_si_units_and_a_plane_those_of_one_sheet():
    plane = replace(edf.lattices.square(t=0.4), units=3.8 * np.eye(2), energy_unit="eV")
    result = dmft(edf.Model(plane, edf.interactions.hubbard(1.6), density=0.8), 0.1, 16)
    natural, sheet, bulk = (transport(result, [0], **x) for x in ({"units": "natural"}, {}, {"spacing": 6.6}))
    assert (
        sheet.resistivity[0, 0] == pytest.approx(4108.236 * natural.resistivity[0, 0])
        and sheet.units["resistivity"] == "Ω"
    )
    assert (
        bulk.resistivity[0, 0] == pytest.approx(sheet.resistivity[0, 0] * 6.6e-2)
        and bulk.units["resistivity"] == "µΩ cm"
    )
    assert sheet.seebeck[0, 0] == pytest.approx(86.17333 * natural.seebeck[0, 0])
    lorenz = [x.thermal_conductivity[0, 0] * x.resistivity[0, 0] for x in (natural, sheet, bulk)]
    in_si = lorenz[0] * constants.k / constants.e
    assert lorenz[1:] == pytest.approx([in_si, 1e8 * in_si])


def test_an_axis_without_hopping_has_an_infinite_resistivity():
    chains = edf.lattices.from_hoppings({(1, 0): -1, (-1, 0): -1})
    found = quietly(
        transport, quietly(run, edf.Model(chains, edf.interactions.hubbard(2.0), density=0.7), 0.4, (16, 1))
    )
    assert 0 < found.resistivity[0, 0] < 10 and found.resistivity[1, 1] == np.inf and found.n_k[1] == 1
    assert all(np.isfinite(x).all() for x in (found.conductivity, found.seebeck, found.f_sum_error))


@pytest.mark.parametrize("kind", ["Mott", "band"])
def test_an_insulator_conducts_next_to_nothing(kind):
    bands = edf.Model(edf.lattices.two_orbital(0.3, 6.0), edf.interactions.kanamori(1.0, 0.2), density=2)
    result = quietly(run, hubbard(16.0), 0.3, preset="accurate") if kind == "Mott" else quietly(dmft, bands, 0.1)
    with pytest.warns(edf.EdfWarning) as caught:
        found = transport(result)
    assert any("insulator" in str(entry.message) for entry in caught)
    assert 0 <= found.dc[0, 0] < 1e-3 and found.resistivity[0, 0] > 1e3 and found.conductivity.min() > -1e-12
    assert all(np.isfinite(x).all() for x in (found.conductivity, found.seebeck, found.thermal_conductivity))


def test_free_electrons_keep_their_drude_weight_and_say_that_their_dc_is_arbitrary():
    omega = 0.01 * np.sinh(np.linspace(0, 7, 400))
    with pytest.warns(edf.ContinuationWarning, match="next to no damping"):
        found = transport(dmft(hubbard(0.0, 0.7), 0.3, 24), omega)
    assert 2 / np.pi * np.trapezoid(found.conductivity[:, 0, 0], omega) == pytest.approx(found.f_sum[0, 0], rel=0.03)


def test_a_poor_bath_is_named_where_it_spoils_the_resistivity():
    poor, good = (
        quietly(dmft, hubbard(4.0, 0.85), 0.1, 48, solver=edf.plugin("ed", bath_sites=x), tolerance=1e-4)
        for x in (3, 5)
    )
    with pytest.warns(edf.ContinuationWarning, match="scattering rate"):
        assert abs(transport(poor, [0]).dc[0, 0] / transport(good, [0]).dc[0, 0] - 1) > 0.3
    assert not transport(good, [0]).warnings


def test_a_sum_that_has_not_converged_says_so():
    with pytest.warns(edf.ConvergenceWarning, match="max_points"):
        assert transport(dmft(hubbard(2.0, 0.8), 0.1, 16), [0], max_points=50).k_error > 0.01


def test_bands_on_a_mesh_give_the_transport_of_their_hoppings():
    model, shape = hubbard(4.0, 0.85), (8, 8)
    h_k = model.lattice.hamiltonian(k_points(shape).reshape(-1, 2))
    bands = from_projectors(h_k, np.ones_like(h_k), mesh=shape, energy_unit="t")
    results = (quietly(run, edf.Model(x, model.interaction, density=0.85), **SMALL) for x in (model.lattice, bands))
    assert_same(*(quietly(transport, result, OMEGA) for result in results), 0.01)


def test_bad_requests_are_refused(doped):
    listed = from_projectors(np.linspace(-1, 1, 9)[:, None, None], np.ones((9, 1, 1)))
    without = edf.Model(listed, edf.interactions.hubbard(1.0), density=0.8)
    for call, message in [
        (lambda: transport(quietly(dmft, without, n_k=(9, 1, 1))), "velocities"),
        (lambda: dmft(without, n_k=(9, 1, 1), transport=True), "velocities"),
        (lambda: transport(doped, units="si"), "volume of the cell"),
        (lambda: run(doped.model, transport={"units": "si"}), "volume of the cell"),
        (lambda: run(doped.model, transport={"tolerence": 0.1}), "tolerance"),
        (lambda: run(doped.model, transport={"omega": ["a"]}), "omega"),
        (
            lambda: run(edf.Model(edf.lattices.cubic(), 1.0 * np.ones((1,) * 4), density=1), transport={"spacing": 3}),
            "plane",
        ),
        (lambda: transport(doped.model), "result"),
        (lambda: transport(doped, [1j]), "real frequencies"),
        (lambda: transport(doped, sigma=([-5, 5], [1j, 1j])), "not causal"),
        (lambda: transport(doped, sigma=([0, 5], [-1j, -1j])), "both sides"),
        (lambda: transport(doped, sigma=np.zeros(3)), "pair"),
    ]:
        with pytest.raises(edf.InputError, match=message):
            call()
