"""Cold runs, the sum rule, and the identities and warnings that tell a good vertex from a bad one."""

import numpy as np
import pytest
from scoreboard_orbitals import distance, nonlocal_matrices
from strong_coupling import EXACT, errors, monte_carlo, srvo3, uniform_responses
from tables import read

import triqs_edf as edf
from triqs_edf.toolkit import FormFactorLadder
from triqs_edf_plugins.extensions.edf import plugin as plugin_module
from triqs_edf_plugins.extensions.edf.sum_rule import corrected
from triqs_edf_plugins.shared.dual_loop import solve_dual

from support.cell_models import TWO_BY_ONE, doubled, random_unitary, rotated
from support.sample_models import hubbard, run, table, two_orbital

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")
RULE = edf.plugin("edf", sum_rule=True)


def accurate(model, temperature, n_k=8, sites=3, **options):
    how = {"preset": "accurate", "solver": edf.plugin("ed", bath_sites=sites), "tolerance": 1e-5}
    return run(model, temperature, n_k, **how | options)


def test_a_cold_run_finds_the_solution_of_cooling_and_the_eigenvalue_of_the_exact_vertex():
    model, found = hubbard(8.0, 0.85, tp=-0.2), {}
    for sites in 3, 4:
        cooled = None
        for temperature in 0.07, 0.04, 0.028, 0.02:
            cooled = accurate(model, temperature, 16, sites, start=cooled, pairing={"count": 1})
            found[sites, temperature] = cooled.pairing[0].eigenvalue
        direct = accurate(model, 0.02, 16, sites, pairing={"count": 1})
        assert direct.converged and direct.pairing[0].eigenvalue == pytest.approx(found[sites, 0.02], rel=0.02)
        assert {T: found[sites, T] for T in EXACT} == pytest.approx(EXACT, rel=0.2)
    assert found[3, 0.02] == pytest.approx(found[4, 0.02], rel=0.15)


@pytest.mark.parametrize(("U", "tp", "density", "temperature"), [(8.0, 0.0, 0.98, 0.12), (8.0, -0.2, 0.95, 0.05)])
def test_a_direct_run_ends_where_small_steps_of_cooling_do(U, tp, density, temperature, monkeypatch):
    model, how = hubbard(U, density, tp=tp), {"vertex": edf.plugin("projected", pair_channel=False)}
    direct, cooled = accurate(model, temperature, 16, **how), None
    monkeypatch.setattr(plugin_module, "solve_dual", lambda problem, diagram, _: solve_dual(problem, diagram))
    for factor in 3, 2.3, 1.8, 1.5, 1.3, 1.17, 1.08, 1:
        cooled = accurate(model, factor * temperature, 16, start=cooled, **how)
    assert direct.converged and cooled.converged
    assert (direct.alpha_s, direct.mu) == pytest.approx((cooled.alpha_s, cooled.mu), abs=1e-3)


def test_where_the_solution_of_cooling_ends_the_loop_finds_another_and_says_so():
    result = accurate(hubbard(8.0, 0.85, tp=-0.2), 0.025, 32, vertex=edf.plugin("projected", pair_channel=False))
    assert result.converged and any("settled on another" in str(warning) for warning in result.warnings)


def test_a_cold_run_that_is_resumed_takes_the_same_steps(tmp_path):
    model, how = (
        hubbard(8.0, 0.85, tp=-0.2),
        {"vertex": edf.plugin("projected", pair_channel=False)},
    )
    how["start"] = accurate(model, 0.04, 16, extension=None)
    whole = accurate(model, 0.04, 16, **how)
    for _ in range(20):
        if (parts := accurate(model, 0.04, 16, max_iterations=9, archive=tmp_path / "run.h5", **how)).converged:
            break
    steps = [[step.alpha_s for step in one.history if step.stage == "extension"] for one in (whole, parts)]
    assert steps[0][0] > 1.5 and steps[1] == pytest.approx(steps[0], abs=1e-4)


def test_a_self_consistent_run_keeps_its_density():
    result = accurate(hubbard(4.0, 0.878), 0.25, sites=4, self_consistent=True)
    assert result.converged and np.abs(result.impurity.info["bath_energies"]).max() < 6
    assert result.density == pytest.approx(0.878, abs=1e-5) and result.lattice.solution.info["local_dual_green"] < 1e-4


def test_the_correction_adds_its_strength_to_the_inverse_of_chi():
    result, m = accurate(two_orbital(3.0), 0.6, 4, 2, extension="bse"), np.array([0, 1, 4])
    vertices = result.vertex, corrected(result.vertex, result.impurity, 0.3)
    plain, weaker = (
        FormFactorLadder(result.lattice, one).susceptibilities(result.lattice.grid, ["s"], m)["s"] for one in vertices
    )
    total = np.eye(2).ravel()
    np.testing.assert_allclose(1 / (total @ weaker @ total), 1 / (total @ plain @ total) + 0.3, rtol=1e-5)


def test_the_rule_is_pauli_s_principle():
    def total(result):
        m = np.arange(300)
        local = sum(result.lattice.unchecked_chi(r, m).real.reshape(300, -1).mean(axis=1) for r in "cs")
        return result.temperature * (2 * local.sum() - local[0] + 2 * local[-1] * 299**2 / 299.5)

    plain, kept = (accurate(hubbard(6.0, 0.95), 0.3, extension=extension) for extension in ("edf", RULE))
    assert total(kept) == pytest.approx(0.95 * (1 - 0.95 / 2), abs=1e-3) and total(plain) > 1.02 * total(kept)


def test_with_the_rule_a_mott_insulator_agrees_with_monte_carlo_and_without_it_the_run_says_so():
    U, temperature, n_k, _, _, wanted = list(monte_carlo())[3]
    plain = accurate(hubbard(U), temperature, n_k)
    assert errors(plain, wanted)[2] > 2 and any("sum_rule" in str(warning) for warning in plain.warnings)
    kept = accurate(hubbard(U), temperature, n_k, sites=4, extension=RULE, self_consistent=True, tolerance=1e-4)
    assert kept.converged and np.abs(errors(kept, wanted)).max() < 0.15
    assert not any("sum_rule" in str(warning) for warning in accurate(hubbard(4.0), 0.25, 12).warnings)


def test_the_rule_depends_on_neither_the_cell_nor_the_basis_and_is_archived(tmp_path):
    model, pair = hubbard(6.0, 0.9), two_orbital(4.0)
    cell = edf.Model(doubled(model.lattice, TWO_BY_ONE), model.interaction, density=1.8, impurities=[[0], [1]])
    turned = edf.Model(rotated(pair.lattice, random_unitary(2, 1, real=True)), pair.interaction, density=2.2)
    for first, second in (
        (accurate(model, 0.3, extension=RULE), accurate(cell, 0.3, (4, 8), extension=RULE)),
        (accurate(pair, 0.4, 4, 2, extension=RULE), accurate(turned, 0.4, 4, 2, extension=RULE)),
    ):
        assert second.lattice.solution.info["lambda"] == pytest.approx(first.lattice.solution.info["lambda"], rel=0.02)
        assert second.alpha_s == pytest.approx(first.alpha_s, abs=2e-3)
    first.save(tmp_path / "run.h5")
    np.testing.assert_allclose(
        edf.load(tmp_path / "run.h5").lattice.chi_s([0, 1]), first.lattice.chi_s([0, 1]), atol=1e-9
    )


def test_the_rule_needs_the_projected_vertex():
    with pytest.raises(edf.InputError, match="projected"):
        run(hubbard(), extension=RULE)


@pytest.mark.parametrize(
    ("model", "field", "sites"),
    [(hubbard(8.0, 0.85), [1], 4), (two_orbital(3.0), [1, 1], 2), (two_orbital(3.0), [1, -1], 2)],
)
def test_the_uniform_susceptibility_is_the_response_of_dmft_to_a_shift_of_the_levels(model, field, sites):
    result, hoppings = accurate(model, 0.4, sites=sites, extension="bse", tolerance=1e-7), table(model.lattice)

    def weighted_density(shift):
        lattice = edf.lattices.from_hoppings(hoppings | {(0, 0): hoppings.get((0, 0), 0) + shift * np.diag(field)})
        shifted = edf.Model(lattice, model.interaction, mu=result.mu)
        return edf.analysis.occupations(accurate(shifted, 0.4, sites=sites, extension=None, tolerance=1e-7)) @ field

    chi = np.einsum("a,aabb,b", field, result.lattice.unchecked_chi("c", [0])[0, 0, 0], field).real
    assert (weighted_density(-0.01) - weighted_density(0.01)) / 0.02 == pytest.approx(2 * chi, rel=0.05)


@pytest.mark.parametrize(("U", "temperature"), [(4.0, 0.4), (8.0, 0.8)])
def test_the_uniform_spin_susceptibility_is_the_response_of_dmft_to_a_field(U, temperature):
    """At half filling a particle-hole transformation of one spin turns U into −U, and the field into a shift of μ."""
    result = accurate(hubbard(U), temperature, sites=4, extension="bse", tolerance=1e-7)
    mirrored = edf.Model(result.model.lattice, edf.interactions.hubbard(-U), mu=-U / 2 + 0.01)
    moment = accurate(mirrored, temperature, sites=4, extension=None, tolerance=1e-7).density - 1
    assert moment / 0.01 == pytest.approx(2 * result.lattice.chi_s([0])[0, 0, 0].real.item(), rel=0.02)


def test_srvo3_obeys_the_identities_and_gets_no_warning(shared):
    """The responses of DMFT to the three fields are those of `benchmarks/strong_coupling.py identities`."""
    result = srvo3(shared, extension="bse")
    responses = [float(row["response"]) for row in read("strong_identities")]
    assert uniform_responses(result) == pytest.approx(responses, rel=0.1) and not result.warnings


def test_the_self_energy_of_hubbard_i_gets_the_vertex_of_its_atom():
    """Deep in the Mott insulator α_s is Heisenberg's 4t²/UT."""
    atomic, how = 6 + 36 / (0.2j * np.pi * np.arange(1, 1000, 2)), {"n_k": 16, "extension": "bse", "preset": "accurate"}
    own = run(hubbard(12.0), 0.2, **how)
    for sigma, of_the_atom in (atomic, True), (own.impurity.sigma(range(500)), False):
        result = edf.extend(own.model, sigma=sigma, temperature=0.2, progress=False, **how)
        assert any("Hubbard-I" in str(warning) for warning in result.warnings) == of_the_atom
        assert (result.vertex.source == "atom") == of_the_atom and result.alpha_s == pytest.approx(5 / 3, rel=0.1)


@pytest.mark.parametrize(("U", "temperature", "warned"), [(12.0, 0.17, True), (8.0, 0.12, True), (8.0, 0.25, False)])
def test_two_sites_are_named_where_they_miss_the_nonlocal_self_energy(U, temperature, warned):
    model, of_two = hubbard(U, 0.85), edf.plugin("projected", bath_sites=2)
    exact = nonlocal_matrices(accurate(model, temperature, 16, sites=4))
    for result in accurate(model, temperature, 16, sites=2), accurate(model, temperature, 16, sites=4, vertex=of_two):
        assert any("Two bath sites" in str(warning) for warning in result.warnings) == warned
        assert distance(exact, result) > 0.3 if warned else distance(exact, result) < 0.15


def test_a_wrong_self_energy_is_named_at_weak_coupling_too():
    exact = nonlocal_matrices(accurate(hubbard(3.0), 0.125, 16))
    for solver, warned in ("ipt_parquet", True), ("ipt", False):
        result = accurate(hubbard(3.0), 0.125, 16, solver=solver)
        assert any("not that of its own Δ" in str(warning) for warning in result.warnings) == warned
        assert distance(exact, result) > 0.3 if warned else distance(exact, result) < 0.15
