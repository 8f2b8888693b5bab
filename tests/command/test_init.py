"""`triqs-edf init`, and flags in any position."""

import re
import shlex
from pathlib import Path

import pytest

import triqs_edf as edf
from triqs_edf.command import TEMPLATES, main

from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shrink():
    for path in Path().glob("*.toml"):
        path.write_text(re.sub(r"(?m)^n_k = \d+", "n_k = 4", path.read_text("utf-8")), "utf-8")


@pytest.mark.parametrize("kind", TEMPLATES)
def test_each_job_runs_with_the_commands_in_its_comment(kind, coarse_zone_sums):
    assert main(["init", kind, "mine.toml"]) == 0
    commands = re.findall(r"(?m)^#   triqs-edf (.*)", Path("mine.toml").read_text("utf-8"))
    assert "run mine.toml" in commands
    shrink()
    for command in commands:
        assert main(shlex.split(command)) == 0
    assert (edf.load_scan if kind == "scan" else edf.load)("mine.h5").converged and list(Path().glob("mine_*.png"))


@pytest.mark.parametrize("kind", TEMPLATES)
def test_every_setting_that_is_offered_can_be_turned_on(kind):
    main(["init", kind])
    job = Path(f"{kind}.toml")
    job.write_text(re.sub(r"(?m)^## ", "", job.read_text("utf-8")), "utf-8")
    shrink()
    for path in sorted(Path().glob("*.toml")):  # the sample comes first
        assert main(["run", "-q", str(path)]) == 0


def test_nothing_is_replaced_unasked(capsys):
    Path("sample_hr.dat").write_text("mine")
    assert main(["init", "material"]) == 2 and "sample_hr.dat exists" in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("sample_hr.dat", "mine")]
    assert main(["init", "--overwrite", "material"]) == main(["init", "material"]) == 0
    assert Path("sample_hr.dat").read_bytes() == (ROOT / "examples/t2g_hr.dat").read_bytes()


def test_flags_work_in_any_position(capsys):
    main(["init"])
    shrink()
    assert main(["-q", "--archive", "a.h5", "run", "model.toml"]) == 0 and "iteration " not in capsys.readouterr().err
    assert main(["plot", "a.h5", "-o", "one", "self_energy", "--format", "svg", "vertex"]) == 0
    assert sorted(path.name for path in Path("one").iterdir()) == ["a_self_energy.svg", "a_vertex.svg"]
    assert main(["show", "a.h5", "--all", "input"]) == 0 and "input/beta" in capsys.readouterr().out
