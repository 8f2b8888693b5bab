"""The plots of what experiments measure, and the numbers behind any plot."""

import numpy as np
import pytest

from triqs_edf import analysis, plots
from triqs_edf.command import main

from support.sample_models import hubbard, run


@pytest.fixture(scope="module")
def doped():
    return run(hubbard(4.0, 0.85, tp=-0.2), 0.25, 12)


def table(figure):
    return np.loadtxt(plots.numbers(figure).splitlines())


def test_the_numbers_of_a_map_are_those_of_the_analysis(doped):
    path = analysis.k_path(doped, count=20)
    figure = plots.structure_factor(doped, path, window=(-1, 2))
    _, x, y, values = table(figure).T.reshape(4, len(path.k), -1)
    np.testing.assert_allclose(x[:, 0], path.distance, rtol=1e-8)
    np.testing.assert_allclose(values.T, analysis.structure_factor(doped, y[0], path).values, rtol=1e-6, atol=1e-12)
    assert "X at 3.14159" in plots.numbers(figure)


def test_the_numbers_of_curves_and_of_dots(doped):
    rows = table(plots.real_self_energy(doped, {"X": [np.pi, 0]}, window=(-2, 2)))
    _, omega, imaginary, _ = rows[rows[:, 0] == 0].T
    assert set(rows[:, 0]) == {0, 1}
    np.testing.assert_allclose(imaginary, analysis.self_energy(doped, omega, k=[np.pi, 0]).values.imag.ravel(), 1e-6)
    rates = table(plots.fermi_sheets(doped, "scattering_rate"))[:, 3]
    assert rates.max() == pytest.approx(analysis.fermi_sheets(doped)[0].scattering_rate.max(), rel=0.01)


def test_every_plot_has_numbers(tmp_path, coarse_zone_sums):
    result = run(hubbard(3.0, 0.85), pairing=True)
    written = plots.save(result, tmp_path, format="csv")
    assert len(written) == len(plots.NAMES) - 8  # those of scans, of neutrons and of transport
    for path in written:
        assert np.isfinite(np.loadtxt(path, delimiter=",")[:, 1:3]).all(), path.name


def test_nmr_over_the_temperature(doped):
    results = [run(doped.model, 0.5, 12), doped]
    rows = table(plots.nmr(results, 2.0))
    wanted = np.array([analysis.nmr(result) for result in results[::-1]])
    np.testing.assert_allclose(rows[:, 1], [0.25, 0.5] * 2)
    np.testing.assert_allclose(rows[:, 2], [*4 * wanted[:, 1], *2 * wanted[:, 0]], rtol=1e-5)


def test_the_command_hands_each_plot_its_flags(doped, tmp_path, capsys, coarse_zone_sums):
    doped.save(archive := tmp_path / "run.h5")
    names = "photoemission", "energy_map", "dynamic_susceptibility"
    flags = [
        "--window",
        "-2",
        "1",
        "--resolution",
        "0.3",
        "--energy",
        "-0.5",
        "--channel",
        "c",
        "--format",
        "txt",
        "--path",
        "G-X",
    ]
    assert main(["plot", str(archive), *names, *flags]) == 0
    wanted = (
        plots.photoemission(doped, "G X", window=(-2, 1), resolution=0.3),
        plots.energy_map(doped, -0.5, resolution=0.3),
        plots.dynamic_susceptibility(doped, "G X", "c", window=(0, 1)),
    )
    for name, figure in zip(names, wanted, strict=True):
        np.testing.assert_allclose(np.loadtxt(tmp_path / f"run_{name}.txt"), table(figure), atol=1e-5)
    for window in ("1 -1", "300 400", "0 inf"):
        assert main(["plot", str(archive), "photoemission", "--window", *window.split()]) != 0
    assert "outside the spectrum" in capsys.readouterr().err
