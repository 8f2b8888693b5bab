"""Pairing from a run, a job file and the command; in archives, in pictures, and as a TRIQS Gf."""

import re
import runpy
import sys

import numpy as np
import pytest

import triqs_edf as edf
from triqs_edf import plots
from triqs_edf.analysis import pair_susceptibility, pairing
from triqs_edf.command import main

from support import EXAMPLES
from support.job_files import SMALL, write

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.errors.EdfWarning")
MODEL = edf.Model(edf.lattices.square(tp=-0.2), edf.interactions.hubbard(4.0), density=0.9)
STATE = {"temperature": 0.2, "n_k": 8, "progress": False}
TABLE = """
[pairing]
count = 2
susceptibility = ["d", {name = "bond", vectors = [[1, 0], [-1, 0]], values = [0.5, 0.5]}]
"""


@pytest.fixture(scope="module")
def result():
    return edf.run(MODEL, **STATE, pairing={"count": 2, "susceptibility": "d"})


def test_a_run_carries_what_the_analysis_gives_and_so_does_its_archive(result, tmp_path):
    result.save(tmp_path / "run.h5")
    loaded, n = edf.load(tmp_path / "run.h5"), [-40, -1, 0, 7]
    for modes in (loaded.pairing, pairing(loaded, count=2)):
        for mode, expected in zip(modes, result.pairing, strict=True):
            assert repr(mode) == repr(expected) and mode.degeneracy == expected.degeneracy
            assert mode.gap(n) == pytest.approx(expected.gap(n), abs=1e-6)
    assert loaded.pair_susceptibilities["d"].total == pytest.approx(pair_susceptibility(loaded).total)
    assert "B1g, d_x²−y²" in loaded.summary()
    stored = edf.read_gf(tmp_path / "run.h5", "gap_wk").data
    assert stored.ravel() == pytest.approx(result.pairing[0].gap(range(-8, 8)).ravel())


def test_a_finished_archive_gains_and_changes_its_modes_without_a_new_run(tmp_path):
    path, steps = tmp_path / "run.h5", []
    assert edf.run(MODEL, **STATE, archive=path).pairing == ()
    again = STATE | {"archive": path, "progress": steps.append}
    first = edf.run(MODEL, **again, pairing=True)
    assert edf.run(MODEL, **again, pairing=True).identity == edf.run(MODEL, **again).identity == first.identity
    edf.run(MODEL, **again, pairing={"channel": "triplet", "count": 1})
    assert [mode.label for mode in edf.load(path).pairing] == ["Eu, p_x", "Eu, p_y"]
    assert len(first.pairing) >= 4 and not steps


def test_a_symmetry_that_the_lattice_lacks_loses_no_run(tmp_path):
    with pytest.raises(edf.InputError, match="B1g"):
        edf.run(MODEL, **STATE, archive=tmp_path / "run.h5", pairing={"symmetry": "T2g"})
    assert edf.load(tmp_path / "run.h5").converged


def test_a_job_file_and_the_commands(tmp_path, capsys):
    job = write(tmp_path, SMALL + TABLE)
    archive = str(tmp_path / "job.h5")
    assert main(["run", str(job), "-q"]) == 0
    assert "singlet B1g" in capsys.readouterr().out
    stored = edf.load(archive)
    expected = (pair_susceptibility(stored, "d").total + pair_susceptibility(stored, "extended_s").total) / 4
    assert stored.pair_susceptibilities["bond"].total == pytest.approx(expected)
    assert main(["run", str(job), "-q"]) == 0 and edf.load(archive).identity == stored.identity

    odd = ["pairing", archive, "--frequency", "odd", "--count", "2"]
    assert main(odd) == 0 and edf.load(archive).pairing[0].frequency == "even"
    assert "odd-frequency" in capsys.readouterr().out
    assert main([*odd, "--save"]) == 0 and edf.load(archive).pairing[0].frequency == "odd"
    assert main(["plot", archive, "gap", "--mode", "1"]) == 0 and (tmp_path / "job_gap.png").stat().st_size > 5000
    assert main(["plot", archive, "gap", "--mode", "9"]) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[pairing]\nchanel = 'singlet'", "channel"),
        ("[pairing]\nsymmetry = 'd-wave'", "B1g"),
        ("[pairing]\nsusceptibility = ['d', 'd']", "twice"),
        ("[pairing]\nsusceptibility = 'interlayer'", "even number"),
        ("[pairing]\nsusceptibility = [{name = 'x', vectors = [[1, 0]], values = [1, 2]}]", "for each"),
        ("[pairing]\nsusceptibility = [{name = 'x', vectors = [[0.5, 0]], values = [1]}]", "integers"),
        ("[run]\npairing = true\n[pairing]", "either"),
        ("[run]\npairing = 3", "True"),
    ],
)
def test_a_bad_table_is_refused_before_any_work(tmp_path, capsys, text, message):
    assert main(["run", str(write(tmp_path, SMALL + text))]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "job.h5").exists()


def test_plain_dmft_is_refused_before_any_work():
    with pytest.raises(edf.InputError, match="needs an extension"):
        edf.run(MODEL, **STATE, extension=None, pairing=True)


def test_the_d_wave_is_drawn_on_the_fermi_surface(result):
    lines = plots.fermi_gap(result).axes[0].collections[-1]
    k, drawn = np.mean(lines.get_segments(), axis=1), np.asarray(lines.get_array())
    assert np.abs((1 / edf.analysis.green_at(result, k, [0])).real).max() < 0.01
    assert abs(np.corrcoef(drawn, np.cos(k[:, 0]) - np.cos(k[:, 1]))[0, 1]) > 0.99


def test_the_bands_of_a_bilayer_are_drawn_with_opposite_signs():
    model = edf.Model(edf.lattices.bilayer(t_perp=2.0), edf.interactions.hubbard(4.0), density=1.9)
    result = edf.run(model, **STATE, vertex="s2f")
    mode = pairing(result, symmetry="A1g", count=1)[0]
    lower, upper = (
        np.asarray(plots.gap(result, mode, band=band).axes[0].collections[0].get_array()) for band in (0, 1)
    )
    assert mode.name == "s±" and (lower * upper < 0).all()


@pytest.mark.parametrize(
    ("name", "picture"), [("25_cuprate_dome", "dome_phase_diagram"), ("26_la3ni2o7", "la3ni2o7_gap")]
)
def test_the_example_jobs_draw_their_pictures(name, picture, tmp_path, monkeypatch):
    """On a small mesh, at one or two warm points, and with the quickest solver."""
    text = (EXAMPLES / f"{name}.toml").read_text("utf-8")
    quick = {r"n_k = \d+": "n_k = 4", '"accurate"': '"fast"', "kelvin = 290": "kelvin = 2000"}
    quick |= {r"temperature = \[.*": "temperature = [0.5, 0.4]", r"density = \[.*": "density = [0.8, 0.9]"}
    for pattern, small in (quick | {r"bath_sites = \d": ""}).items():
        text = re.sub(pattern, small, text)
    monkeypatch.chdir(write(tmp_path, text, f"{name}.toml").parent)
    for line in re.findall(r"^# +triqs-edf (.*)", text, re.MULTILINE):
        assert main(line.split()) == 0
    assert (tmp_path / f"{picture}.png").stat().st_size > 5000


def test_the_nickelate_example_finds_the_d_wave(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example", "--quick"])
    assert runpy.run_path(str(EXAMPLES / "27_nickelate.py"))["modes"][0].symmetry == "B1g"
    assert (tmp_path / "nickelate_gap.png").exists()


ON_EVERY_RANK = """
import numpy as np
import triqs_edf as edf
from mpi4py import MPI
from triqs_edf.responses.pairing import legs, request

steps, entering = [], legs.Legs.entering
legs.Legs.entering = lambda self, y: steps.append(len(y)) or entering(self, y)
model = edf.Model(edf.lattices.square(tp=-0.2), edf.interactions.hubbard(4.0), density=0.9)
for free, options in ((1e10, {"count": 4}), (1e10, {"symmetry": "Eu", "count": 1}), (0, {"count": 4})):
    request.free_on_this_node, steps[:] = lambda: free, []
    result = edf.run(model, beta=4, n_k=8, pairing=options, archive=f"{free}{len(options)}.h5", progress=False)
    assert bool(steps) == bool(free or MPI.COMM_WORLD.rank == 0)
    assert result.identity == edf.load(f"{free}{len(options)}.h5").identity
    for mode, alone in zip(result.pairing, edf.analysis.pairing(result, **options), strict=True):
        assert (mode.channel, mode.symmetry) == (alone.channel, alone.symmetry)
        assert np.allclose([mode.eigenvalue, mode.dual_eigenvalue], [alone.eigenvalue, alone.dual_eigenvalue], 1e-10)
        assert np.allclose(mode.gap([0]), alone.gap([0]), atol=1e-8)
"""


def test_the_ranks_that_have_room_share_the_work_and_all_get_the_serial_modes(mpirun, tmp_path):
    done = mpirun(3, write(tmp_path, ON_EVERY_RANK, "run.py"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.triqs
def test_the_gap_as_a_triqs_gf(result, tmp_path):
    from h5 import HDFArchive

    mode = result.pairing[0]
    mesh = mode.to_triqs(8).mesh  # which also makes Gf known to HDFArchive
    result.save(tmp_path / "run.h5")
    with HDFArchive(str(tmp_path / "run.h5"), "r") as archive:
        stored, eigenvalue = archive["gap_wk"], archive["pairing"][0]["eigenvalue"]
    assert eigenvalue == mode.eigenvalue and stored.mesh == mesh
    for gap in (stored, mode.gap_wk):
        frequencies, momenta = gap.mesh.components
        k = np.array([point.value for point in momenta])
        first = gap.data[len(frequencies) // 2, :, 0, 0]
        assert frequencies.beta == result.beta and first == pytest.approx(mode.gap([0]).ravel())
        assert abs(np.corrcoef(first.real, np.cos(k[:, 0]) - np.cos(k[:, 1]))[0, 1]) > 0.95
