"""Transport in runs, archives, scans, job files, the command and plots, and over several ranks."""

import csv
from dataclasses import replace

import h5py
import numpy as np
import pytest

import triqs_edf as edf
from triqs_edf.command import main

from support.cell_models import honeycomb
from support.examples import example
from support.mpi_scripts import PRELUDE
from support.sample_models import hubbard, run

HOW = {"preset": "accurate", "solver": edf.plugin("ed", bath_sites=3), "tolerance": 1e-5}
JOB = """
[lattice]
kind = "square"
n_k = 8
[interaction]
U = 4
[state]
density = 0.85
{}
[solver]
bath_sites = 3
[run]
preset = "accurate"
tolerance = 1e-5
"""


def test_a_run_keeps_its_transport_and_adds_it_to_a_finished_archive(tmp_path):
    path, model, request = tmp_path / "run.h5", hubbard(4.0, 0.85), {"omega": np.array([0, 0.5, 2])}
    plain = run(model, **HOW, archive=path)
    result = run(model, **HOW, archive=path, transport=request)
    loaded, direct = edf.load(path), edf.analysis.transport(plain, request["omega"])
    assert plain.transport is None and result.history == plain.history and "rho  " in loaded.summary()
    assert loaded.transport.corrected is True and loaded.transport.summary() == direct.summary()
    np.testing.assert_allclose(loaded.transport.conductivity, direct.conductivity, atol=1e-6)
    np.testing.assert_allclose(
        loaded.transport.current_correlator([0, 4]), direct.current_correlator([0, 4]), atol=1e-6
    )
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["transport/resistivity"], loaded.transport.resistivity)
    assert run(model, **HOW, archive=path, transport=request).identity == result.identity
    assert run(model, **HOW, archive=path).transport.corrected
    assert not run(model, **HOW, archive=path, transport={"vertex_corrections": False}).transport.corrected


def test_positions_that_are_given_later_renew_the_transport_and_end_its_warning(tmp_path):
    def graphene(lattice):
        model = edf.Model(lattice, edf.interactions.hubbard(4.0), density=1.7, impurities=[[0], [1]])
        return run(model, 0.5, 6, solver="ipt", extension=None, archive=tmp_path / "run.h5", transport=True)

    with pytest.warns(edf.DataWarning, match="guessed"):
        guessed = graphene(honeycomb()[0])
    known = graphene(replace(honeycomb()[0], positions=np.array([[0, 0, 0], [0.1, 0.1, 0]])))
    assert guessed.warnings and not known.warnings and known.history == guessed.history
    assert abs(known.transport.f_sum / guessed.transport.f_sum - 1).max() > 0.1


def test_a_scan_has_columns_and_a_picture(tmp_path):
    (tmp_path / "job.toml").write_text(
        JOB.format("[scan]\ntemperature = [0.5, 0.3]") + '[transport]\n[output]\ncsv = "t.csv"'
    )
    assert main(["run", str(tmp_path / "job.toml"), "-q"]) == 0
    scan, rows = edf.load_scan(tmp_path / "job.h5"), list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [float(row["resistivity_yy"]) for row in rows] == pytest.approx(scan["resistivity_xx"])
    assert scan["resistivity_xx"][0] > scan["resistivity_xx"][1] == scan.results[1].transport.resistivity[0, 0]
    assert main(["plot", str(tmp_path / "job.h5"), "resistivity", "--format", "txt"]) == 0
    drawn = np.loadtxt(tmp_path / "job_resistivity.txt")
    np.testing.assert_allclose(drawn[:, 2], [*scan["resistivity_bubble_xx"][::-1], *scan["resistivity_xx"][::-1]])
    assert main(["transport", str(tmp_path / "job.h5")]) == 2
    with pytest.raises(edf.InputError, match="transport=True"):
        edf.plots.resistivity([replace(one, transport=None) for one in scan.results])


def test_the_command_adds_it_to_a_stored_result(tmp_path, capsys):
    (tmp_path / "job.toml").write_text(JOB.format("temperature = 0.3"))
    path = str(tmp_path / "job.h5")
    assert main(["run", str(tmp_path / "job.toml"), "-q"]) == main(["transport", path, "--bubble"]) == 0
    assert "ħ/e² (the bubble)" in capsys.readouterr().out and edf.load(path).transport is None
    assert main(["transport", path, "--units", "si"]) == 2
    assert main(["transport", path, "--save"]) == main(["plot", path, "conductivity", "--format", "txt"]) == 0
    drawn, stored = np.loadtxt(tmp_path / "job_conductivity.txt"), edf.load(path).transport
    np.testing.assert_allclose(drawn[:, 2], [*stored.conductivity[:, 0, 0], *stored.bubble[:, 0, 0]], rtol=1e-7)
    assert edf.plots.conductivity(edf.load(path), window=(0, 30)).axes[0].lines[0].get_xdata()[-1] == 30


def test_the_number_of_ranks_changes_nothing(mpirun):
    text = """
import warnings
warnings.simplefilter("ignore")
result = run(lopsided(real=True), 0.5, 4, transport={"omega": [0, 1.0]})
alone = edf.analysis.transport(result, [0, 1.0]) if world.rank == 1 else None
shared = edf.analysis.transport(result, [0, 1.0], comm=world)
alone = world.bcast(alone and (alone.bubble, alone.dc, alone.current_correlator([0, 1, 9])), 1)
for found in result.transport, shared:
    for ours, theirs in zip((found.bubble, found.dc, found.current_correlator([0, 1, 9])), alone):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)
assert abs(shared.correlator.parts).max(axis=(0, 2, 3)).min() > 0
"""
    finished = mpirun(3, "-c", PRELUDE + text)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")
def test_the_example_of_sr2ruo4_conducts_far_better_in_its_planes(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = example("32_sr2ruo4_resistivity.py", shared / "public/wannier90/sr2ruo4_t2g_hr.dat", "--quick")["scan"]
    assert 50 < scan["resistivity_xx"][1] < scan["resistivity_xx"][0] < 1000
    assert (scan["resistivity_zz"] > 20 * scan["resistivity_xx"]).all()
