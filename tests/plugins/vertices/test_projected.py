"""The vertex `projected`, from its three sources."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import unitary_group

import triqs_edf as edf
from triqs_edf.errors import DataWarning
from triqs_edf_plugins.diagonalisation import finite_model, stored_bath
from triqs_edf_plugins.vertices.projected.fit import assembled
from triqs_edf_plugins.vertices.projected.from_bath import project_bath
from triqs_edf_plugins.vertices.projected.plugin import _scale

from support.exact_impurity import EdWithVertex
from support.sample_models import hermitian_table, hubbard, lopsided, run, table, two_orbital

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.errors.EdfWarning")
LOW = [-1, 0, 1]


def ed(sites):
    return edf.plugin("ed", bath_sites=sites)


def nonlocal_sigma(result):
    return result.lattice.sigma([0])[0] - result.impurity.sigma([0])[0]


def distance(found, exact):
    return np.linalg.norm(found - np.asarray(exact)) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("model", "sites", "alpha_s", "antinode", "node"),
    [
        (hubbard(8.0, 0.8), 3, 0.370, [-0.1192 - 0.0243j], [-0.0116 - 0.0043j]),
        (two_orbital(), 2, 0.799, [-0.0631 - 0.1852j, 0.0717 - 0.0339j], [-0.0147 - 0.0507j, 0.0125 - 0.0135j]),
    ],
    ids=["doped", "two orbitals"],
)
def test_it_gives_the_ladder_of_the_exact_vertex(model, sites, alpha_s, antinode, node):
    """The numbers are from an independent implementation. S2F misses them by 87% and 69%."""
    result = run(model, 0.25, 16, solver=ed(sites), vertex="projected", tolerance=1e-5)
    found = np.einsum("...aa->...a", nonlocal_sigma(result))[[8, 4], [0, 4]]
    assert distance(found, [antinode, node]) < 0.1
    assert result.alpha_s == pytest.approx(alpha_s, abs=0.015)
    assert result.vertex.source == "own_bath" and 0.05 < result.vertex.misfit < 0.3 and not result.vertex.warnings


@pytest.fixture(scope="module")
def complex_impurity():
    """Two orbitals in which nothing commutes, with their exact G2."""
    solver = EdWithVertex(bath_sites=1, n_fermionic=7, n_bosonic=1)
    return run(lopsided(), 1.2, (3, 2), solver=solver, vertex="measured", extension=None).impurity


def by_its_probes(solution):
    """The plugin takes this way only with two sites for each orbital, whose G2 no brute force reaches."""
    problem, bath, scale = solution.problem, stored_bath(solution.state), _scale(solution.problem)
    trials, found = project_bath(problem.basis, problem.interaction.bare, finite_model(problem, bath), bath, 3, scale)
    return assembled(trials, problem.interaction.bare, found, scale, "own_bath")


@pytest.mark.parametrize(
    ("from_the_bath", "probes"), [(by_its_probes, 1), (edf.plugin("projected", source="bath").build, 3)]
)
def test_the_bath_and_the_exact_g2_give_one_projection(complex_impurity, from_the_bath, probes):
    """Susceptibilities on one side and sums over a brute-force G2 on the other fix the order of every index."""
    box = edf.plugin("projected", source="g2", bath_sites=probes, form_factors=3).build(complex_impurity)
    bath = from_the_bath(complex_impurity)
    bare = complex_impurity.problem.interaction.bare
    for r in "cs":
        for m in (0, 1, -1):
            beyond_bare = [v.slice(r, LOW, LOW, m).reshape(-1, 4, 4) - bare[r] for v in (bath, box)]
            assert distance(*beyond_bare) < 0.02
        for found, exact in zip(*(v.local_sums(r, np.array(LOW)) for v in (box, bath)), strict=True):
            assert distance(found, exact) < 0.03


def test_the_gauge_of_the_bath_does_not_enter(complex_impurity):
    state = complex_impurity.state
    other = {
        "bath_energies": state["bath_energies"][::-1],
        "bath_couplings": state["bath_couplings"][:, ::-1] * [1j, -1],
    }
    plugin = edf.plugin("projected", source="bath")
    one, two = (plugin.build(replace(complex_impurity, state=s)) for s in (state, other))
    assert one.slice("s", LOW, LOW, 1) == pytest.approx(two.slice("s", LOW, LOW, 1), abs=1e-6)


def test_the_orbital_basis_does_not_enter():
    model, v = two_orbital(3.0), unitary_group.rvs(2, random_state=3)
    hoppings = hermitian_table({r: v.conj().T @ h @ v for r, h in table(model.lattice).items()})
    tensor = np.einsum("ai,bj,abcd,ck,dl->ijkl", v.conj(), v.conj(), model.interaction.tensor, v, v)
    turned = edf.Model(edf.lattices.from_hoppings(hoppings), tensor, density=model.density)
    plain, other = (run(m, 0.6, 4, solver=ed(2), vertex="projected", cutoff=40.0) for m in (model, turned))
    assert np.abs(nonlocal_sigma(plain)).max() > 0.005
    assert nonlocal_sigma(other) == pytest.approx(v.conj().T @ nonlocal_sigma(plain) @ v, abs=2e-6)
    assert (other.alpha_s, other.vertex.misfit) == pytest.approx((plain.alpha_s, plain.vertex.misfit), abs=1e-5)


@pytest.fixture(scope="module")
def one_band():
    return run(hubbard(5.0, 0.9, tp=-0.2), 0.3, 8, solver=ed(4), vertex="projected")


@pytest.mark.parametrize("shift", [0.0, 1.5])
def test_a_stored_self_energy_gets_it_from_a_small_bath(one_band, shift):
    """A double counting in Σ and μ is no part of the impurity."""
    given = {"sigma": one_band.impurity.sigma(range(300)) + shift, "mu": one_band.mu + shift, "beta": one_band.beta}
    vertex = edf.plugin("projected", bath_sites=3)
    result = edf.extend(one_band.model, n_k=8, vertex=vertex, progress=False, **given)
    assert result.vertex.source == "fitted_bath"
    assert distance(nonlocal_sigma(result), nonlocal_sigma(one_band)) < 0.03
    assert result.alpha_s == pytest.approx(one_band.alpha_s, abs=0.01)


def test_the_compact_basis_holds_it(one_band):
    """M is not analytic in ν. The box takes every ν from the interpolation, where `edf` takes the nodes only."""
    box = edf.plugin("ladder_df", n_fermionic=24)
    dense = run(one_band.model, 0.3, 8, solver=ed(4), vertex="projected", extension=box, start=one_band, tolerance=1e-5)
    assert distance(nonlocal_sigma(one_band), nonlocal_sigma(dense)) < 0.005


def test_an_ordinary_run_gives_no_warning():
    """Left on the full basis, the ripple of Σ would move the weight of G by 1e-3 here."""
    result = run(hubbard(8.0, 0.85), 0.2, 16, solver=ed(3), vertex="projected", tolerance=1e-5)
    assert not [warning for warning in result.warnings if isinstance(warning, edf.BasisWarning)]
    empty = edf.Model(edf.lattices.square(), edf.interactions.hubbard(6.0), mu=-9.0)
    assert not run(empty, 0.2, 4, solver=ed(3), vertex="projected").vertex.warnings


def test_an_archive_keeps_it(one_band, tmp_path):
    one_band.save(tmp_path / "run.h5")
    loaded = edf.load(tmp_path / "run.h5")
    assert (loaded.vertex.misfit, loaded.vertex.source) == (one_band.vertex.misfit, "own_bath")
    assert loaded.lattice.chi_c([3]) == pytest.approx(one_band.lattice.chi_c([3]), abs=1e-12)


@pytest.mark.parametrize("u", [0.0, 1e-3])
def test_weak_coupling_gives_the_bare_vertex(u):
    result = run(hubbard(u, 0.8), 0.3, 4, solver=ed(3), vertex="projected")
    assert result.converged and result.vertex.slice("s", LOW, LOW, 1) == pytest.approx(-u, abs=0.3 * u**2 + 1e-9)


def test_an_atom_gives_its_own_susceptibility():
    atom = edf.Model(edf.lattices.square(t=0.0), edf.interactions.hubbard(2.0), density=1.0)
    result = run(atom, 0.5, 2, solver="ed", vertex="projected")
    assert result.lattice.chi_s([0]) == pytest.approx(1 / (1 + np.exp(-2.0)), abs=1e-6)


def test_a_poor_fit_and_a_poor_bath_and_a_short_box_are_reported(one_band, complex_impurity):
    cases = [
        ({"max_misfit": 0.01}, one_band.impurity, "fit poorly"),
        ({"bath_sites": 2, "max_fit_error": 0.02}, one_band.impurity, "bath of the vertex 'projected' is poor"),
        ({}, replace(complex_impurity, measured={"g2": _static(complex_impurity.measured["g2"])}), "only up to"),
    ]
    for options, solution, words in cases:
        found = edf.plugin("projected", **options).build(solution).warnings
        assert any(isinstance(warning, DataWarning) and words in str(warning) for warning in found)


def _static(g2):
    return {name: block[1:2] for name, block in g2.items()}


def test_what_cannot_work_is_refused_before_the_run():
    six = edf.Model(
        edf.lattices.from_hoppings({(1, 0): -np.eye(6), (-1, 0): -np.eye(6)}), np.zeros((6,) * 4), density=6
    )
    cases = [
        (six, {"vertex": "projected"}, "up to five orbitals"),
        (hubbard(), {"vertex": edf.plugin("projected", source="g2")}, "needs 'g2'"),
        (hubbard(), {"vertex": edf.plugin("projected", bath_sites=40)}, "at most"),
        (hubbard(-2.0), {"vertex": "projected"}, "negative U"),
        (hubbard(), {"vertex": "projected", "extension": edf.plugin("edf", diagrams="parquet")}, "cannot use a vertex"),
    ]
    for model, options, words in cases:
        with pytest.raises(edf.InputError, match=words):
            run(model, solver="ipt", **options)


def test_three_ranks_give_the_same(one_band, mpirun, tmp_path):
    script = (
        "import triqs_edf as edf\n"
        "model = edf.Model(edf.lattices.square(tp=-0.2), edf.interactions.hubbard(5.0), density=0.9)\n"
        "solver = edf.plugin('ed', bath_sites=4)\n"
        "edf.run(model, temperature=0.3, n_k=8, solver=solver, vertex='projected', archive='run.h5', progress=False)\n"
    )
    finished = mpirun(3, "-c", script, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    loaded = edf.load(tmp_path / "run.h5")
    assert nonlocal_sigma(loaded) == pytest.approx(nonlocal_sigma(one_band), abs=1e-5)
    assert loaded.lattice.chi_s([0]) == pytest.approx(one_band.lattice.chi_s([0]), abs=1e-4)
