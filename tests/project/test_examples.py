"""Examples 01 to 19, at a small size."""

import json
import re
import runpy
import shlex
import shutil
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import triqs_edf as edf
from triqs_edf.command import main

from support import DATA, EXAMPLES

# The files that each example leaves, and a pattern for what it prints.
EXPECTED = {
    "01_pseudogap.py": ("pseudogap.h5 pseudogap_spectrum.png", ""),
    "02_job_file.toml": ("square.h5 square_spectrum.png square_susceptibility.png square_vertex.png", ""),
    "03_observables.py": ("", r"leading q / π +\[1\. 1\.\]"),
    "04_own_lattice.py": ("triangular_bands.png", ""),
    "05_scan.py": ("cooling.h5 cooling.csv cooling_alpha_s.png", ""),
    "06_scan.toml": ("doping.h5 doping.csv doping_alpha_s.png", ""),
    "07_hold_the_density.py": ("", r"hold_density +0\.9200 .*\nself_consistent +0\.9200 "),
    "08_wannier90.toml": ("t2g.h5 t2g_bands.png", ""),
    "09_several_impurities.py": ("", r"2, of which 1 solved(.|\n)*bonds (\S+) \2 \2\n"),
    "10_ligand_bands.toml": ("emery.h5 emery_bands.png emery_spectrum.png", ""),
    "11_gallery_vertex.py": ("vertex.png", ""),
    "12_gallery_alpha_s.py": ("alpha_s.png", r"self-consistent.*\[0\.3\d+ +0\.9\d+ *\]"),
    "13_gallery_pseudogap.py": ("pseudogap.png", r"DMFT: A\(0\) = 0\.[2-9].*\n.*EDF: A\(0\) = 0\.[01]"),
    "14_gallery_fermi_arcs.py": ("fermi_arcs.png", r"zone edge 0\.\d+, diagonal 0\.\d+"),
    "15_gallery_ie_ise_cse.py": ("ie_ise_cse.png", r"ED \+ S2F: 0\.\d+"),
    "16_gallery_causality.py": ("causality.png", r"DMFT: .* over k \d.*\n.*\nC3 kept: .* over k -"),
    "17_grid_scan.py": ("grid_chi.png grid_xi.png", ""),
    "18_neel_temperature.toml": ("18_neel_temperature_alpha_s.png", r"Q = \(1, 1, 1\) π\nT_c +0\.[23]"),
    "19_dmft_susceptibility.py": ("", r"0\.2 +bse +1\.\d+ +inf\n0\.2 +edf +0\.9"),
    "30_arpes_and_neutrons.py": ("cuprate_fermi_sheets.png cuprate_neutrons.png", r"hole, 5\d\.\d% of the zone"),
    "31_optical_conductivity.py": ("cuprate_conductivity.png", r"µΩ cm \(the bubble: \d"),
}
# These are tested with their subject.
NEED_DATA = ["32_sr2ruo4_resistivity.py", "33_pnictide.py", "34_nickel_oxide.py", "35_spin_orbit.py"]
ABOUT_A_WARNING = {"16_gallery_causality.py": edf.ContinuationWarning, "19_dmft_susceptibility.py": edf.OrderingWarning}


@pytest.fixture(autouse=True)
def quick_run_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", ["example", "--quick"])


def run_job(name):
    """Run the commands that the job file's comment gives, on a small mesh."""
    text = (EXAMPLES / name).read_text(encoding="utf-8")
    Path(name).write_text(re.sub(r"n_k = \d+", "n_k = 6", text), encoding="utf-8")
    shutil.copy(EXAMPLES / "t2g_hr.dat", ".")
    for command in re.findall(r"^# +triqs-edf (.*)", text, re.MULTILINE):
        assert main(shlex.split(command)) == 0


def test_every_example_is_listed():
    assert sorted(path.name for path in EXAMPLES.glob("[013][0-9]_*")) == [*EXPECTED, *NEED_DATA]


@pytest.mark.filterwarnings("error::triqs_edf.EdfWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_example(name, capsys, request):
    if name.endswith(".toml"):
        request.getfixturevalue("coarse_zone_sums")
        for category in edf.FiniteSizeWarning, edf.ContinuationWarning:  # of the small mesh that this test gives it
            warnings.simplefilter("ignore", category)
        run_job(name)
    else:
        with pytest.warns(ABOUT_A_WARNING[name]) if name in ABOUT_A_WARNING else nullcontext():
            runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    files, printed = EXPECTED[name]
    assert re.search(printed, capsys.readouterr().out)
    for file in map(Path, files.split()):
        assert imread(file).std() > 0.05 if file.suffix == ".png" else file.stat().st_size > 0


@pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")
def test_the_first_example_can_run_twice(coarse_zone_sums):
    for _ in range(2):
        result = runpy.run_path(str(EXAMPLES / "01_pseudogap.py"))["result"]
    assert edf.load("pseudogap.h5").alpha_s == result.alpha_s


def test_the_t2g_file_is_what_its_script_writes_and_is_cubic():
    runpy.run_path(str(EXAMPLES / "write_t2g_hr.py"))
    assert Path("t2g_hr.dat").read_text() == (EXAMPLES / "t2g_hr.dat").read_text()
    k = np.array([[0.3, 0.9, 2.0], [0.9, 0.3, 2.0], [2.0, -0.9, 0.3]])
    bands = np.linalg.eigvalsh(edf.lattices.from_wannier90("t2g_hr.dat").hamiltonian(k))
    np.testing.assert_allclose(bands, bands[[0, 0, 0]], atol=1e-12)


@pytest.mark.filterwarnings("ignore::triqs_edf.FiniteSizeWarning")
@pytest.mark.parametrize(
    ("name", "ie", "ise"),
    [("two orbitals", 0.979, 0.959), ("bilayer", 0.987, 0.887)],
)
def test_the_gallery_s_table_still_holds(name, ie, ise):
    """Our own numbers, from benchmarks/results/paper_ie_ise_cse.csv: this shows a change, not that they are right."""
    paper = runpy.run_path(str(EXAMPLES / "paper.py"))
    model, temperature = paper["MODELS"][name](8), paper["COLDEST"][name][8]
    found = [edf.run(model, temperature=temperature, n_k=16, vertex=vertex).alpha_s for vertex in ("own", "s2f")]
    assert found == pytest.approx([ie, ise], abs=1e-3)


@pytest.mark.filterwarnings("ignore::triqs_edf.FiniteSizeWarning")
@pytest.mark.parametrize(("name", "lattice"), [("two orbitals", "two_orbital"), ("bilayer", "bilayer")])
def test_the_gallery_s_models_are_those_of_the_independent_implementation(name, lattice):
    paper = runpy.run_path(str(EXAMPLES / "paper.py"))
    cases = json.loads((DATA / "expected.json").read_text())
    (case,) = (case for case in cases if (case["lattice"], case["U"]) == (lattice, 8))
    result = edf.run(paper["MODELS"][name](8), temperature=paper["COLDEST"][name][8], n_k=case["n_k"])
    assert result.alpha_s == pytest.approx(case["edf"]["alpha_s"], abs=1e-4)
