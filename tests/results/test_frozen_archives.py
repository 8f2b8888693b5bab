"""Archives of every format version must open whole, and resume, in every later release. Version 1 is commit 1232d30.

Each file holds its own answers: the TRIQS containers that the release which wrote it evaluated.
"""

import lzma

import h5py
import numpy as np
import pytest

import triqs_edf as edf

from support import DATA, frozen_jobs

FINISHED = [
    *((1, name) for name in ("hedin", "extend", "measured", "two_orbitals", "three_orbitals")),
    *((2, name) for name in ("measured", "three_orbitals", "projected", "impurities", "ligands", "from_dmft")),
    *((2, name) for name in ("bse", "projected_orbitals", "box_pairing", "unlike_impurities", "matched", "spinors")),
]


@pytest.fixture
def thawed(tmp_path):
    def thaw(version, name):
        packed = DATA / f"release_{version}" / f"{name}.h5.xz"
        (path := tmp_path / packed.stem).write_bytes(lzma.decompress(packed.read_bytes()))
        return path

    return thaw


def assert_whole(result, group):
    block = "ud" if result.model.lattice.spinors else "up"
    functions = {
        f"Sigma_iw/{block}": result.lattice.impurity.sigma,
        f"G_iw/{block}": result.lattice.impurity.green,
        f"Delta_iw/{block}": result.lattice.impurity.delta,
        **({"chi_spin_wq": result.lattice.chi_spin} if block == "ud" else {}),
        "G_wk": result.lattice.green,
        "Sigma_wk": result.lattice.sigma,
        "chi_s_wq": result.lattice.chi_s,
        "chi_c_wq": result.lattice.chi_c,
    }
    for name, function in functions.items():
        stored = group[f"{name}/data"][()] @ [1, 1j]
        values = function(np.arange(len(stored)) - len(stored) // 2)
        np.testing.assert_allclose(values.reshape(stored.shape), stored, atol=1e-7, rtol=0, err_msg=name)
    for name in ("alpha_s", "mu", "density", "beta", "converged"):
        assert getattr(result, name) == pytest.approx(group[name][()], abs=1e-8)
    for number, mode in enumerate(result.pairing):
        assert mode.eigenvalue == group[f"pairing/{number}/eigenvalue"][()]
    if "gap_wk" in group:
        stored = group["gap_wk/data"][()] @ [1, 1j]
        gap = result.pairing[0].gap(np.arange(len(stored)) - len(stored) // 2)
        np.testing.assert_allclose(gap.reshape(stored.shape), stored, atol=1e-7, rtol=0)
    assert [step.residual for step in result.history] == group["history/residual"][()].tolist()
    assert np.abs(result.vertex.slice(result.vertex.channels[-1], [0, 1], [-1, 0], 1)).max() > 1


@pytest.mark.parametrize(("version", "name"), FINISHED)
def test_a_finished_run_opens_whole_and_can_be_saved_again(thawed, tmp_path, version, name):
    path = thawed(version, name)
    result = edf.load(path)
    result.save(tmp_path / "again.h5")
    with h5py.File(path) as file:
        assert file["format_version"][()] == version
        assert_whole(result, file)
        assert_whole(edf.load(tmp_path / "again.h5"), file)


@pytest.mark.parametrize(("version", "name"), FINISHED)
def test_the_same_call_takes_up_a_finished_run(thawed, version, name):
    thawed(2, "solid_dmft")
    path, job = thawed(version, name), getattr(frozen_jobs, name)
    stored = edf.load(path)
    assert job(path).alpha_s == pytest.approx(stored.alpha_s, abs=1e-5)
    refined = job(path, tolerance=3e-7)
    assert refined.converged
    assert refined.history[: len(stored.history)] == stored.history
    assert refined.alpha_s == pytest.approx(stored.alpha_s, abs=1e-4)


def test_an_archive_that_keeps_the_former_equations_says_so(thawed):
    with pytest.warns(edf.DataWarning, match="computed with equations='paper'.*takes equations='matrix'"):
        result = frozen_jobs.three_orbitals(thawed(1, "three_orbitals"))
    assert any("equations" in str(warning) for warning in result.warnings)
    assert not any("equations" in str(x) for x in frozen_jobs.two_orbitals(thawed(1, "two_orbitals")).warnings)


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_resumes(thawed, version):
    path = thawed(version, "checkpoint")
    stored = edf.load(path)
    resumed = frozen_jobs.checkpoint(path)
    assert stored.stage == "outer"
    assert resumed.converged
    assert resumed.history[: len(stored.history)] == stored.history
    assert resumed.alpha_s == pytest.approx(frozen_jobs.checkpoint(None).alpha_s, abs=1e-5)


def test_a_scan_opens_whole_and_takes_a_new_point(thawed):
    path = thawed(1, "scan")
    stored = edf.load_scan(path)
    assert stored["temperature"].tolist() == [0.6, 0.5, 0.4]
    with h5py.File(path) as file:
        for row, result in zip(stored.rows, stored.results, strict=True):
            assert_whole(result, file[row["group"]])
    longer = edf.scan(frozen_jobs.one_band(), temperature=[0.6, 0.5, 0.4, 0.35], archive=path, **frozen_jobs.SMALL)
    assert longer.converged
    assert [result.identity for result in longer.results[:3]] == [result.identity for result in stored.results]
    assert edf.load_scan(path)["alpha_s"].tolist() == longer["alpha_s"].tolist()


@pytest.mark.parametrize("name", ["grid", "search"])
def test_a_grid_and_a_search_open_whole_and_are_not_run_again(thawed, name):
    path = thawed(2, name)
    stored = edf.load_scan(path)
    with h5py.File(path) as file:
        for row, result in zip(stored.rows, stored.results, strict=True):
            assert_whole(result, file[row["group"]])
    again = getattr(frozen_jobs, name)(path)
    if name == "search":
        assert again.temperature == stored.critical.temperature == pytest.approx(0.3262, abs=1e-4)
        again = again.scan
    assert [result.identity for result in again.results] == [result.identity for result in stored.results]


def test_an_interrupted_run_goes_on_with_its_mixer_and_its_positions(thawed):
    path = thawed(2, "interrupted")
    stored = edf.load(path)
    assert stored.unfinished and stored.model.lattice.positions.tolist() == [[0.5, 0.25, 0.0]]
    assert frozen_jobs.interrupted(path).alpha_s == pytest.approx(frozen_jobs.interrupted(None).alpha_s, abs=1e-5)


def test_a_noisy_run_keeps_its_error_bars(thawed):
    result = edf.load(path := thawed(2, "noisy"))
    with h5py.File(path) as file:
        assert_whole(result, file)
    assert len(result.samples) == len(result.impurity.iterations) == 4
    assert 0 < np.std([sample.solution.alpha_s for sample in result.samples]) < 0.05


def test_a_saved_self_energy_gives_its_stored_values(thawed):
    sigma = edf.analysis.load_self_energy(thawed(2, "self_energy"))
    assert sigma.values.shape == (5, 2, 2, 2) and sigma.values.imag.min() < -0.1
    np.testing.assert_allclose(sigma(sigma.omega, sigma.k), sigma.values, atol=1e-10)


def test_stored_transport_is_what_the_result_gives_today(thawed):
    stored = edf.load(path := thawed(2, "transport"))
    again = edf.analysis.transport(stored, stored.transport.omega)
    for name in "bubble", "dc_bubble", "seebeck", "thermal_conductivity", "f_sum":
        np.testing.assert_allclose(getattr(stored.transport, name), getattr(again, name), rtol=0.02, atol=1e-3)
    np.testing.assert_allclose(stored.transport.current_correlator([0, 5]), again.current_correlator([0, 5]), atol=1e-4)
    assert frozen_jobs.transport(path).identity == stored.identity
