import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import triqs_edf as edf
from triqs_edf import plots


def solve(lattice, u=4.0, density=1.0, **keywords):
    model = edf.Model(lattice, edf.interactions.hubbard(u), density=density)
    return edf.run(model, **{"n_k": 8, "temperature": 0.4, "progress": False, **keywords})


@pytest.fixture(scope="module")
def result():
    """Hopping is stronger along the first axis, so that a transposed picture shows."""
    hoppings = {(1, 0): -1.0, (-1, 0): -1.0, (0, 1): -0.4, (0, -1): -0.4}
    return solve(edf.lattices.from_hoppings(hoppings, energy_unit="eV"), u=2.0, density=0.8)


def picture(figure):
    """The values of a colour map, as [x, y]."""
    return np.asarray(figure.axes[0].collections[0].get_array()).T


def test_maps_show_the_result_the_right_way_round(result):
    weight = -result.lattice.green([0])[0, ..., 0, 0].imag / np.pi
    np.testing.assert_allclose(picture(plots.fermi_surface(result))[80::20, 80::20], weight[:5, :5])
    chi = result.lattice.chi_c([1])[0, ..., 0, 0, 0, 0].real
    np.testing.assert_allclose(picture(plots.susceptibility(result, "c", m=1))[:-1, :-1], chi)
    n = np.arange(-3, 3)
    vertex = result.vertex.slice("s", n, n, 2)[..., 0, 0, 0, 0].real + 2.0
    np.testing.assert_allclose(picture(plots.vertex(result, "s", m=2, count=3)), vertex)


def test_lines_show_the_result(result):
    antinode, node, impurity = (line.get_ydata() for line in plots.self_energy(result, count=2).axes[0].lines)
    sigma = result.lattice.sigma([0, 1])[..., 0, 0].imag
    np.testing.assert_allclose([antinode, node], [sigma[:, 4, 0], sigma[:, 2, 2]])
    np.testing.assert_allclose(impurity, result.impurity.sigma([0, 1]).ravel().imag)
    shown = np.concatenate([line.get_ydata() for line in plots.convergence(result).axes[0].lines[:-1]])
    np.testing.assert_allclose(shown, [step.residual for step in result.history])


def test_free_spectra_lie_on_the_thin_bands():
    free = solve(edf.lattices.square(tp=-0.2), u=0.0, density=0.8, extension=None)
    figure = plots.bands(free, "G X M", window=(-6, 6))
    ridge = np.linspace(-6, 6, 601)[picture(figure).argmax(axis=1)]
    np.testing.assert_allclose(ridge, figure.axes[0].lines[0].get_ydata(), atol=0.011)
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["Γ", "X", "M"]


def test_axes_carry_the_lattice_s_unit(result, coarse_zone_sums):
    ax = plots.spectrum(result, window=(-1, 2)).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == (r"$\omega$ (eV)", r"$A(\omega)$ (1/eV)", (-1, 2))
    assert "4642 K" in ax.get_title()


def test_a_plot_goes_into_given_axes_and_marks_a_run_that_did_not_converge(result):
    figure = Figure()
    ax = figure.subplots()
    assert plots.self_energy(dataclasses.replace(result, stage="extension"), ax=ax) is figure
    assert [text.get_text() for text in ax.texts] == ["not converged"]


def test_alpha_s_finds_what_was_varied_and_keeps_bad_points_off_the_line(tmp_path):
    strong, weak, failed = (solve(edf.lattices.square(), u) for u in (3.0, 2.0, 4.0))
    results = [strong, None, weak, dataclasses.replace(failed, stage="extension")]
    ax = plots.alpha_s(results).axes[0]
    assert ax.get_xlabel() == "$U$ (t)"
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[2, weak.alpha_s], [3, strong.alpha_s]])
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[4, failed.alpha_s]])
    assert plots.save(results, tmp_path) == [tmp_path / "alpha_s.png"]


def test_save_writes_all_that_applies_to_a_loaded_result(tmp_path, coarse_zone_sums):
    solve(edf.lattices.cubic(), n_k=4, temperature=0.8, extension=None).save(tmp_path / "run.h5")
    written = plots.save(edf.load(tmp_path / "run.h5"), tmp_path / "new", prefix="a_", format="svg")
    names = ["fermi_surface", "spectrum", "bands", "self_energy", "convergence"]
    names += ["photoemission", "energy_map", "fermi_sheets", "real_self_energy"]
    assert [path.name for path in written] == [f"a_{name}.svg" for name in names]
    assert sorted((tmp_path / "new").iterdir()) == sorted(written)
    assert all(path.read_text().rstrip().endswith("</svg>") for path in written)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"names": ["convergence", "band"]}, "Did you mean 'bands'"),
        ({"names": ["convergence", "alpha_s"]}, "needs a scan"),
        ({"format": "pgn"}, "Unknown picture format"),
        ({"names": "bands", "options": {"bands": {"window": (2, 1)}}}, "the lower one first"),
        ({"names": "vertex", "options": {"vertex": {"orbitals": (0, 0, 1, 1)}}}, "from 0 to 0"),
    ],
)
def test_a_bad_request_writes_nothing(result, tmp_path, keywords, message):
    with pytest.raises(edf.InputError, match=message):
        plots.save(result, tmp_path, **keywords)
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_is_named(result, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(edf.InputError, match=r"Cannot write .*file"):
        plots.save(result, tmp_path / "file", "convergence")
