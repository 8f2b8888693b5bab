"""The vertex `projected` from one bath site for each orbital, and for shells of four and five orbitals."""

import json

import numpy as np
import pytest
from large_shells import from_cthyb, of_cthyb
from scoreboard_orbitals import diagonal_model, distance, exact_matrices, nonlocal_matrices
from tables import REFERENCE

import triqs_edf as edf
from triqs_edf.loops.job import Job, Settings

from support.cell_models import random_unitary, rotated
from support.examples import example
from support.sample_models import hubbard, run, table, two_orbital

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")
CASES = [case for case in json.loads((REFERENCE / "exact_ladder.json").read_text()) if len(case["orbitals"]) == 2]
ONE_SITE = {
    "solver": edf.plugin("ed", bath_sites=2),
    "vertex": edf.plugin("projected", bath_sites=1),
    "tolerance": 1e-4,
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_one_site_each_gives_the_ladder_of_the_exact_vertex(case):
    result = run(diagonal_model(case), case["temperature"], 16, **ONE_SITE)
    assert distance(exact_matrices(case), result) < 0.2
    assert (
        result.vertex.source == "matched_bath" and result.vertex.mismatch["sigma"] < 0.05 and not result.vertex.doubts
    )


def test_it_does_not_depend_on_the_basis_and_is_archived(tmp_path):
    model, turn = two_orbital(), random_unitary(2, 1, real=True)
    turned = edf.Model(rotated(model.lattice, turn), model.interaction, density=2.2)
    first, second = (run(one, 0.3, **ONE_SITE) for one in (model, turned))
    assert distance(turn @ nonlocal_matrices(first) @ turn.T, second) < 0.01
    second.save(tmp_path / "run.h5")
    assert edf.load(tmp_path / "run.h5").vertex.mismatch == second.vertex.mismatch


def test_a_measured_chi_is_matched_too():
    solver = edf.plugin("ed", bath_sites=2, measure_chi=True)
    plain, told = (run(two_orbital(), 0.25, extension="bse", **ONE_SITE | how) for how in ({}, {"solver": solver}))
    exact = told.impurity.chi_s([0]).reshape(4, 4)
    static = [one.vertex.twice["s"][len(one.lattice.basis.m) // 2] for one in (plain, told)]
    assert "chi_s" not in plain.vertex.mismatch and told.vertex.mismatch["chi_s"] < 0.15
    assert np.trace(static[1] - static[0]).real < -1e-3 * np.trace(exact).real


def test_a_self_energy_that_no_small_model_has_is_named():
    """Three times the weight that this U allows."""
    sigma = 1 + 3 / (0.2j * np.pi * np.arange(1, 1000, 2) + 0.5j)
    how = {"temperature": 0.2, "n_k": 8, "extension": "bse", "vertex": ONE_SITE["vertex"], "progress": False}
    vertex = edf.extend(hubbard(2.0), sigma=sigma, **how).vertex
    assert vertex.mismatch["sigma"] > 0.15 and "misses" in vertex.doubts[0]


def with_spectators(model, levels):
    """With narrow bands at these levels, which feel Kanamori's interaction too."""
    count = len(levels)
    hoppings = {r: np.pad(h, (0, count)) for r, h in table(model.lattice).items()}
    for vector, matrix in hoppings.items():
        matrix[2:, 2:] = -0.1 * np.eye(count) if any(vector) else np.diag(levels)
    full = sum(level < 0 for level in levels)
    return edf.Model(edf.lattices.from_hoppings(hoppings), edf.interactions.kanamori(4.0, 1.0), density=2.2 + 2 * full)


def test_full_and_empty_orbitals_are_frozen(tmp_path):
    """They shift the levels of the other two, by 2U′ − J for the full one, and leave the rest alone."""
    how = {
        "preset": "accurate",
        "temperature": 0.3,
        "n_k": 8,
        "tolerance": 1e-5,
        "progress": False,
        "pairing": {"count": 1},
    }
    dmft, large = (
        run(two_orbital(), solver="ed", extension=None, tolerance=1e-5),
        with_spectators(two_orbital(), [-25, 25, 30]),
    )
    rho = np.zeros((5, 5), complex)
    rho[:2, :2], rho[2, 2] = dmft.impurity.density_matrix, 1
    sigma = np.tile(large.interaction.hartree_fock(rho), (600, 1, 1))
    sigma[:, :2, :2] += dmft.impurity.sigma(range(600)) - dmft.impurity.sigma_constant
    small = edf.extend(dmft.model, sigma=dmft.impurity.sigma(range(600)), mu=dmft.mu, **how)
    whole = edf.extend(large, sigma=sigma, mu=dmft.mu + 3, **how)
    assert len(whole.vertex.pairs) == 4 and whole.alpha_s == pytest.approx(small.alpha_s, abs=3e-3)
    np.testing.assert_allclose(nonlocal_matrices(whole)[:, :2, :2], nonlocal_matrices(small), atol=3e-3)
    assert whole.pairing[0].eigenvalue == pytest.approx(small.pairing[0].eigenvalue, rel=0.03)
    whole.save(tmp_path / "run.h5")
    chi = edf.load(tmp_path / "run.h5").lattice.chi_s([0])[..., :2, :2, :2, :2]
    np.testing.assert_allclose(chi, small.lattice.chi_s([0]), atol=0.02 * abs(chi).max())


def test_without_cthyb_the_preset_takes_the_default_solver_and_says_so():
    result = run(with_spectators(two_orbital(), [25, 30]), 0.5, 4, preset="accurate", tolerance=1e-4)
    assert [result.input[role]["name"] for role in ("solver", "vertex")] == ["ipt_parquet", "projected"]
    assert result.converged and any("cthyb is not installed" in str(warning) for warning in result.warnings)


@pytest.mark.triqs("triqs_cthyb")
def test_with_cthyb_the_preset_takes_it():
    job = Job.checked(with_spectators(two_orbital(), [25, 30]), 2.0, 4, None, None, "edf", Settings(preset="accurate"))
    assert (job.solver.name, job.vertex.name, job.notes) == ("cthyb", "projected", ())


def test_what_is_too_large_is_refused_before_any_work():
    five, six = (with_spectators(two_orbital(), [25] * count) for count in (3, 4))
    for model, how, message in [
        (six, {"preset": "accurate"}, "up to five orbitals"),
        (five, {"solver": "ed"}, "up to three orbitals"),
        (five, {"vertex": edf.plugin("projected", bath_sites=2)}, "at most 1"),
        (five, {"vertex": "projected", "max_memory": 1.0}, "memory"),
    ]:
        with pytest.raises(edf.InputError, match=message):
            edf.run(model, beta=2, n_k=4, progress=pytest.fail, **how)


def test_the_pnictide_s_sigma_gives_the_mu_and_the_occupations_of_cthyb(shared):
    """benchmarks/large_shells.py holds the responses to the same reference, which takes minutes."""
    reference, result = of_cthyb(), from_cthyb(shared, extension=None, progress=False)
    assert result.mu == pytest.approx(reference["mu"][0], abs=2 * reference["sigma_error"])
    assert edf.analysis.occupations(result) == pytest.approx(reference["occupations"], abs=0.01)


def test_the_example_of_the_pnictide_runs(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = example("33_pnictide.py", shared / "public/wannier90/pnictide_5orb_2d_hr.dat", "--quick")["result"]
    assert result.converged and len(list(tmp_path.glob("pnictide_*.png"))) == 3


def test_nickel_oxide_needs_only_the_vertex_of_its_half_filled_orbitals(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = example("34_nickel_oxide.py", shared / "public/dft_tools/nio_dp_wannier90.h5")["result"]
    assert result.converged and result.vertex.pairs.tolist() == [0, 3, 15, 18]
    assert edf.analysis.occupations(result)[:5] == pytest.approx([1, 2, 2, 1, 2], abs=0.1)
