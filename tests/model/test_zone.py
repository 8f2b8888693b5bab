"""Zones, named points and paths of any cell, and the plots that use them."""

from types import SimpleNamespace

import numpy as np
import pytest

import triqs_edf as edf
from triqs_edf import lattices, plots
from triqs_edf.command import main
from triqs_edf.model.planes import plane_axes
from triqs_edf.plots.zone import Plane

from support.dmft_archives import dft_input, mesh_points, rotation, write

PI, HONEYCOMB, U = np.pi, lattices.honeycomb(), edf.interactions.hubbard(2.0)
STEPS = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 0), (0, 1, -1), (1, 0, -1)]
FCC = lattices.from_hoppings(
    {v: -0.5 for step in STEPS for v in (step, tuple(-i for i in step))}, units=(1 - np.eye(3)) / 2
)


def path_of(lattice, *arguments):
    return edf.analysis.k_path(SimpleNamespace(model=SimpleNamespace(lattice=lattice)), *arguments)


def recut(lattice, matrix, with_units=True):
    """The same lattice, with the vectors `matrix` @ units."""
    vectors = np.rint(lattice.vectors @ np.linalg.inv(matrix)).astype(int).tolist()
    units = matrix @ lattice.units if with_units else None
    return lattices.from_hoppings(dict(zip(map(tuple, vectors), lattice.matrices, strict=True)), units=units)


@pytest.mark.parametrize(
    ("matrix", "with_units"), [([[1, 0], [0, 1]], True), ([[1, 0], [-1, 1]], False), ([[1, 0], [3, 1]], True)]
)
def test_the_honeycomb_path_passes_the_dirac_point_in_any_cell(matrix, with_units):
    lattice = recut(HONEYCOMB, np.array(matrix), with_units)
    path = path_of(lattice)
    assert path.labels == ("Γ", "M", "K", "Γ")
    assert np.abs(lattice.hamiltonian(lattice.points["K"])).max() < 1e-12
    np.testing.assert_allclose(np.diff(path.ticks), [2 * PI / 3**0.5, 2 * PI / 3, 4 * PI / 3])
    np.testing.assert_allclose(np.linalg.norm(Plane.of(lattice).outline(), axis=1), 4 * PI / 3)


def test_the_zone_of_the_face_centred_cube():
    energies = {name: FCC.hamiltonian(k).item().real for name, k in FCC.points.items()}
    assert [energies[name] for name in "ΓXWL"] == pytest.approx([-6, 2, 2, 0], abs=1e-12)
    middle, top = Plane.of(FCC).outline(), Plane.of(FCC, PI).outline()
    np.testing.assert_allclose(np.linalg.norm(middle, axis=1), [5**0.5 * PI] * 8)  # an octagon through the points W
    np.testing.assert_allclose(np.linalg.norm(top, axis=1), [PI] * 4)  # the square face around X


def corners_of(lattice, text):
    """Cartesian, in units of π."""
    path = path_of(lattice, text)
    return np.linalg.solve(lattice.units, path.k[np.isin(path.distance, path.ticks)].T).T / PI


def stacked(third, between):
    """Square planes with the spacing 1, where `third` leads to the next plane."""
    hoppings = {(1, 0, 0): -1.0, (0, 1, 0): -1.0} | dict.fromkeys(between, -0.1)
    hoppings |= {tuple(-i for i in step): value for step, value in hoppings.items()}
    return lattices.from_hoppings(hoppings, units=[[1, 0, 0], [0, 1, 0], third])


RECUTS = [np.eye(3, dtype=int), np.roll(np.eye(3, dtype=int), 1, 0), [[-1, 0, 1], [0, -1, 1], [1, 1, -1]]]
RECUTS += [[[1, 2, 0], [0, 1, 0], [1, -1, -1]]]


@pytest.mark.parametrize("matrix", RECUTS)
@pytest.mark.parametrize("between", [[], [(0, 0, 1), (-1, 0, 1), (0, -1, 1), (-1, -1, 1)]])
def test_the_path_of_a_body_centred_lattice_stays_in_the_plane(matrix, between):
    lattice = recut(stacked([0.5, 0.5, 1.65], between), np.array(matrix))
    np.testing.assert_allclose(corners_of(lattice, "G M X Z")[1:], [[1, 0, 0], [1, 1, 0], [0, 0, 2 / 3.3]], atol=1e-12)


@pytest.mark.parametrize("matrix", RECUTS)
@pytest.mark.parametrize("between", [[], [(0, 0, 1)]])
def test_the_names_of_a_tetragonal_lattice_do_not_depend_on_its_cell(matrix, between):
    lattice = recut(stacked([0, 0, 2], between), np.array(matrix))
    expected = [[1, 0, 0], [1, 1, 0], [0.5, 0.5, 0], [0, 1, 0], [0, 0, 0.5], [1, 1, 0.5]]
    np.testing.assert_allclose(corners_of(lattice, "X M S Y Z R"), expected, atol=1e-12)


def test_any_sparse_table_of_hoppings_has_its_points():
    """Chains and planes along any direction, in any cell."""
    random = np.random.default_rng(0)
    for _ in range(60):
        steps = [step for step in random.integers(-2, 3, (random.integers(1, 4), 3)) if step.any()]
        hoppings = {(0, 0, 0): 0.1} | {tuple(sign * step): -1.0 for step in steps for sign in (1, -1)}
        lattice = lattices.from_hoppings(hoppings, units=np.diag(1 + random.random(3)))
        assert abs(np.linalg.det(plane_axes(lattice, lattice.units))) == pytest.approx(1)


def test_the_path_of_photoemission_for_sr2ruo4(shared):
    lattice = lattices.from_wannier90(shared / "public/wannier90/sr2ruo4_t2g_hr.dat")
    corners = corners_of(lattice, "G X M G") * np.linalg.norm(lattice.units[1] + lattice.units[2])
    np.testing.assert_allclose(corners[1:3], [[1, 1, 0], [1, 0, 0]], atol=1e-9)


def test_a_name_that_the_zone_lacks_warns_with_the_corner():
    with pytest.warns(edf.DataWarning, match=r"has no M\. The path takes M = \(0.5, 0.5, 0\)"):
        path_of(FCC, "G L M G")
    with pytest.warns(edf.DataWarning, match=r"X = \(0.5, 0, 0\).*Give units"):
        path_of(recut(FCC, np.eye(3), with_units=False), "G X")


def test_a_chain_and_a_rectangle_have_their_own_paths():
    assert path_of(lattices.chain()).labels == ("Γ", "X")
    rectangle = lattices.from_hoppings(dict.fromkeys([(1, 0), (-1, 0), (0, 1), (0, -1)], -1), units=np.diag([2, 1]))
    assert path_of(rectangle).labels == tuple("ΓXMYΓ")


@pytest.mark.parametrize(
    "text",
    ["G (1/2, 0) (-1/4, 1/4)", "G 0.5,0 -0.25,.25", "G-(pi, 0)-[-pi/2 π/2]", "gamma A=(1/2,0,0) B = (−0.25, 0.25)"],
)
def test_corners_by_their_coordinates(text):
    path = path_of(lattices.square(), text)
    np.testing.assert_allclose(path.k[np.isin(path.distance, path.ticks)], [[0, 0], [PI, 0], [-PI / 2, PI / 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [("G (1/2)", "needs 2 coordinates"), ("G (3.14, 0)", "For radians"), ("G (1/0, 0)", "Cannot read"), ("G K", "'K'")],
)
def test_a_bad_corner_is_named(text, message):
    with pytest.raises(edf.InputError, match=message):
        path_of(lattices.square(), text)


def solve(model, n_k, **keywords):
    return edf.run(model, beta=3, n_k=n_k, progress=False, **keywords)


@pytest.fixture(scope="module")
def honeycomb():
    return solve(edf.Model(HONEYCOMB, U, density=1.8, impurities=[[0], [1]]), 6)


def test_a_map_is_in_cartesian_axes(honeycomb):
    image = plots.fermi_surface(honeycomb).axes[0].collections[0]
    edges = np.asarray(image.get_coordinates())
    x, y = ((edges[100, 30] + edges[101, 31]) / 2).tolist()
    turned = np.array([x / 2 - y * 0.75**0.5, x * 0.75**0.5 + y / 2])  # by 60°
    green = edf.analysis.green_at(honeycomb, HONEYCOMB.units @ turned, [0])[0, 0]
    assert image.get_array()[100, 30] == pytest.approx(-np.trace(green).imag / PI, rel=1e-6)


def test_sigma_and_chi_along_a_path(honeycomb):
    line, dots = plots.susceptibility_path(honeycomb, "G M").axes[0].lines
    chi = np.linalg.eigvalsh(np.einsum("...aabb->...ab", honeycomb.lattice.chi_s([0])[0]))[..., -1]
    np.testing.assert_allclose(np.sort(dots.get_ydata()), np.sort(chi[0, :4]))
    np.testing.assert_allclose(np.interp(dots.get_xdata(), *line.get_data()), dots.get_ydata(), rtol=1e-3)
    imaginary, _, bond = plots.self_energy_path(honeycomb, "G K").axes[0].lines
    sigma = honeycomb.lattice.sigma([0])[0]
    np.testing.assert_allclose(imaginary.get_ydata()[[0, -1]], sigma[[0, 4], [0, 2], 0, 0].imag)
    assert bond.get_ydata()[0] > 0.01 and bond.get_ydata()[-1] < 1e-8  # three equal bonds cancel at K


def entries(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_only_a_square_lattice_of_one_site_has_a_node(honeycomb, coarse_zone_sums):
    assert entries(plots.self_energy(honeycomb)) == ["Γ", "M", "K", "impurity"]
    emery = solve(edf.Model(lattices.emery(), U, density=5.0, impurities=[[0]], double_counting=1.0), 4)
    assert entries(plots.self_energy(emery)) == ["antinode (π, 0)", "node (π/2, π/2)", "impurity, orbital 0"]
    assert entries(plots.spectrum(emery)) == ["lattice, orbital 0", "lattice, orbitals 1, 2", "impurity"]
    assert plots.vertex(emery, count=2).axes[0].collections[0].get_array().shape == (4, 4)


def test_the_command_takes_the_plane_of_a_cut(tmp_path):
    solve(edf.Model(FCC, U, density=1.0), 4).save(tmp_path / "fcc.h5")
    assert main(["plot", str(tmp_path / "fcc.h5"), "susceptibility", "--k3", "pi/2", "--format", "svg"]) == 0
    assert "0.5π" in (tmp_path / "fcc_susceptibility.svg").read_text(encoding="utf-8")


def test_projectors_that_mix_with_other_bands_are_drawn_on_their_mesh(tmp_path):
    group = dft_input(lattices.emery(), mesh_points((4, 4, 1), [0.5, 0.5, 0]), [2], 5.0, frames=[rotation(2, 0)])
    dmft = edf.read_dmft(write(tmp_path / "dft.h5", dft_input=group), interaction=U, progress=False)
    result = solve(dmft.model, dmft.n_k, solver="ipt", extension=None)
    picture = plots.fermi_surface(result).axes[0].collections[0].get_array()
    expected = -np.trace(result.lattice.green([0])[0], axis1=-1, axis2=-2).imag / PI
    np.testing.assert_allclose(picture[100::40, 100::40].T, expected[:2, :2])
    with pytest.raises(edf.InputError, match="between the points of the mesh"):
        plots.save(result, tmp_path, "bands")
