"""One word for the method to trust, wherever a method is named."""

import pytest

import triqs_edf as edf
from triqs_edf.command import main

from support.sample_models import hubbard, run

SMALL = {"n_k": 8, "tolerance": 1e-5, "progress": False}
CHOICES = {"solver": "ed"}, {"preset": "accurate"}
JOB = '[lattice]\nkind = "square"\nn_k = 8\n[interaction]\nU = 4\n[state]\ndensity = 0.85\ntemperature = 0.4\n'


def method(result):
    names = [result.input.get(role, {}).get("name") for role in ("solver", "vertex", "extension")]
    return *names, result.input["settings"]["hold_density"]


@pytest.fixture(scope="module")
def accurate():
    return run(hubbard(4.0, 0.85), 0.4, preset="accurate")


def test_it_stands_for_its_keywords_and_shows_them(accurate, tmp_path):
    spelt = run(accurate.model, 0.4, solver="ed", vertex="projected", hold_density=True)
    assert accurate.alpha_s == spelt.alpha_s and accurate.density == pytest.approx(0.85, abs=1e-6)
    accurate.save(tmp_path / "run.h5")
    assert "accurate, a bath of 5 sites, the density held" in edf.load(tmp_path / "run.h5").summary()
    assert (
        method(run(accurate.model, preset="fast"))
        == method(run(accurate.model))
        == ("ipt_parquet", "own", "edf", False)
    )


@pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")
@pytest.mark.parametrize(
    ("keywords", "wanted"),
    [
        ({"solver": "ipt"}, ("ipt", "projected", "edf", True)),
        ({"vertex": "s2f", "hold_density": False}, ("ed", "s2f", "edf", False)),
        ({"extension": None}, ("ed", None, None, False)),
    ],
)
def test_keywords_win(keywords, wanted):
    assert method(run(hubbard(2.0, 0.85), 0.5, preset="accurate", **keywords)) == wanted


def test_a_model_with_a_chemical_potential_keeps_it():
    model = edf.Model(edf.lattices.square(), edf.interactions.hubbard(4.0), mu=1.2)
    assert run(model, 0.4, preset="accurate").mu == 1.2
    with pytest.raises(edf.InputError, match="needs a model with a density"):
        run(model, preset="accurate", hold_density=True)
    with pytest.raises(edf.InputError, match="accurate"):
        run(model, preset="acurate")


def test_extend_a_scan_and_a_search(accurate):
    given = {"sigma": accurate.impurity.sigma(range(300)), "temperature": 0.4}
    extended = edf.extend(accurate.model, **given, preset="accurate", **SMALL)
    assert method(extended) == ("given", "projected", "edf", True)
    assert extended.alpha_s == pytest.approx(accurate.alpha_s, abs=0.01)
    scan = edf.scan(accurate.model, temperature=[0.4], preset="accurate", **SMALL)
    assert scan["alpha_s"][0] == pytest.approx(accurate.alpha_s, abs=1e-4)
    options = {"solver": edf.plugin("ed", bath_sites=3), "extension": "bse", "precision": 0.1, "check_mesh": False}
    search = edf.critical_temperature(hubbard(4.0), "magnetic", temperature=0.3, preset="accurate", **options, **SMALL)
    assert method(search.scan.results[0])[:3] == ("ed", "projected", "bse") and 0.2 < search.temperature < 0.26


@pytest.mark.parametrize(("text", "flags"), [('[run]\npreset = "accurate"\n', []), ("", ["--preset", "accurate"])])
def test_a_job_file_and_the_command(tmp_path, text, flags):
    (tmp_path / "job.toml").write_text(JOB + "[solver]\nbath_sites = 3\n" + text)
    assert main(["run", str(tmp_path / "job.toml"), "-q", *flags]) == 0
    result = edf.load(tmp_path / "job.h5")
    assert method(result) == ("ed", "projected", "edf", True) and "3 sites" in result.summary()


@pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")
def test_the_bath_grows_as_the_temperature_falls(accurate):
    plain, grown = (run(hubbard(8.0, 0.9), 0.008, 32, extension=None, tolerance=1e-3, **how) for how in CHOICES)
    assert [len(one.impurity.info["bath_energies"]) for one in (accurate, plain, grown)] == [5, 5, 6]
    assert grown.impurity.info["bath_fit_error"] < 0.03 < plain.impurity.info["bath_fit_error"]
