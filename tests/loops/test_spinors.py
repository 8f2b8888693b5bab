"""Whole runs with spin-orbit coupling or a field: their limits, symmetries and identities."""

import numpy as np
import pytest
from exact_vertex import Anderson
from numpy.testing import assert_allclose

import triqs_edf as edf
from triqs_edf import analysis
from triqs_edf.command import main

from support.job_files import write
from support.sample_models import hermitian_table, run, table
from support.spinor_models import SPIN_TURN, T2G, VECTOR_TURN, layer, rashba, with_turned_spins

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")
U, KANAMORI = edf.interactions.hubbard(4.0), edf.interactions.kanamori(3.0, 0.5)
SMALL = {"preset": "accurate", "solver": edf.plugin("ed", bath_sites=2), "n_k": 4}


def small(lattice, interaction=U, density=0.9, impurities=None, **options):
    return run(edf.Model(lattice, interaction, density=density, impurities=impurities), **SMALL | options)


@pytest.fixture(scope="module")
def lopsided():
    """One band without any symmetry."""
    return small(rashba().with_field([0.2, 0.1, 0.3]))


@pytest.fixture(scope="module")
def pair():
    """Two orbitals without spinors, and with."""
    return [small(one, KANAMORI, 1.6) for one in (layer(2), layer(2).with_spin_orbit(1e-12, T2G[:2]))]


def assert_same(plain, spinors, tolerance=1e-6):
    assert spinors.converged and spinors.model.lattice.spinors
    assert_allclose(spinors.lattice.sigma([0, 3]), np.kron(plain.lattice.sigma([0, 3]), np.eye(2)), atol=tolerance)
    assert spinors.mu == pytest.approx(plain.mu, abs=tolerance)
    if plain.alpha_s is not None:
        for name in ("alpha_s", "alpha_c"):
            ours, expected = (one.lattice.solution.info.get(name, one.alpha_s) for one in (spinors, plain))
            assert ours == pytest.approx(expected, abs=tolerance)
        for name in ("chi_s", "chi_c", "chi_spin"):
            assert_allclose(*(getattr(one.lattice, name)([0, 1]) for one in (spinors, plain)), atol=10 * tolerance)


@pytest.mark.parametrize(("density", "extension"), [(0.9, "edf"), (1.0, "bse")])
def test_a_vanishing_field_gives_the_run_without_spinors(density, extension):
    lattice, options = edf.lattices.square(), {"extension": extension, "solver": edf.plugin("ed", bath_sites=3)}
    assert_same(*(small(one, density=density, **options) for one in (lattice, lattice.with_field(1e-9))))


def test_a_vanishing_coupling_does_so_too(pair):
    assert_same(*pair)


@pytest.mark.parametrize(("orbitals", "J"), [(1, 0.0), (2, 0.8), (2, 0.3), (3, 0.5)])
def test_each_form_of_ipt_has_that_limit_and_turns_with_the_spin(orbitals, J):
    lattices = layer(orbitals), *(layer(orbitals).with_field(h) for h in (0, [0, 0, 0.2], VECTOR_TURN @ [0, 0, 0.2]))
    options = {"solver": "ipt", "extension": None}
    plain, zero, along_z, turned = (
        small(x, edf.interactions.kanamori(3, J), 0.8 * orbitals, **options) for x in lattices
    )
    assert_same(plain, zero)
    assert analysis.magnetisation(along_z)[2] > 0.05
    assert_allclose(analysis.magnetisation(turned), VECTOR_TURN @ analysis.magnetisation(along_z), atol=1e-6)


def test_ipt_in_a_field_is_exact_for_the_atom():
    lattice = edf.lattices.from_hoppings({(0, 0): 0.0}).with_field(0.2)
    ours, exact = (run(edf.Model(lattice, U, mu=0.5), 0.5, 1, solver=x, extension=None) for x in ("ipt", "ed"))
    assert_allclose(ours.impurity.sigma([0, 2]), exact.impurity.sigma([0, 2]), atol=1e-4)


@pytest.mark.parametrize(
    "observable",
    [
        analysis.occupations,
        analysis.energy,
        analysis.double_occupancy,
        lambda x: x.model.spin.by_orbital(analysis.spectral_function(x, [-1, 0, 1], k=[[1, 2]]).values),
        lambda x: analysis.dynamic_susceptibility(x, [0.5, 1], q=[[1, 2]]).values,
        lambda x: analysis.nmr(x, lambda q: np.cos(q)),
        lambda x: analysis.transport(x, [0, 1], vertex_corrections=False, tolerance=0.1).conductivity,
    ],
)
def test_observables_have_that_limit(pair, observable):
    assert_allclose(*map(observable, pair), rtol=1e-4, atol=1e-8)


def test_turning_the_spin_s_axis_turns_the_components(lopsided):
    turned = small(with_turned_spins(lopsided.model.lattice))
    assert turned.alpha_s == pytest.approx(lopsided.alpha_s, abs=1e-6)
    assert_allclose(turned.lattice.sigma([0]), SPIN_TURN @ lopsided.lattice.sigma([0]) @ SPIN_TURN.conj().T, atol=1e-6)
    assert_allclose(analysis.magnetisation(turned), VECTOR_TURN @ analysis.magnetisation(lopsided), atol=1e-6)
    expected = VECTOR_TURN @ lopsided.lattice.chi_spin([0, 1]) @ VECTOR_TURN.T
    assert_allclose(turned.lattice.chi_spin([0, 1]), expected, atol=1e-6)


def test_the_free_spins_precess_about_the_field():
    """S⁺(τ) = e^{−2hτ} S⁺, so χ_xx − iχ_xy = ⟨S_z⟩ / (2h − iν) at q = 0."""
    result = small(edf.lattices.square().with_field(0.3), edf.interactions.hubbard(0.0), extension="bse")
    chi, spin, nu = result.lattice.chi_spin([1])[0, 0, 0], analysis.magnetisation(result)[2] / 2, 2 * np.pi * 0.3
    assert_allclose([chi[0, 0], chi[0, 1]], spin * np.array([0.6, -nu]) / (0.6**2 + nu**2), atol=1e-7)


def test_kramers_pairs_stay_degenerate_without_being_told_to():
    result = small(layer(2).with_spin_orbit(1.0, T2G[:2]), KANAMORI, 1.6, symmetry=False, tolerance=1e-3)
    values = np.linalg.eigvals(result.lattice.green([0])[0])
    values = np.take_along_axis(values, np.argsort((values * (1 + 0.3j)).real), -1)
    assert_allclose(values[..., ::2], values[..., 1::2], atol=1e-6)
    assert np.abs(values[..., 0] - values[..., 2]).min() > 0.01
    chi = result.lattice.chi_spin([0])[0, 0, 0].diagonal().real
    assert chi[0] == pytest.approx(chi[1], abs=1e-6) and abs(chi[2] / chi[0] - 1) > 0.02


@pytest.mark.parametrize("lattice", [edf.lattices.square(tp=-0.2).with_field(0), rashba().with_field([0.2, 0.1, 0.3])])
def test_the_slope_of_the_magnetisation_is_the_uniform_susceptibility(lattice):
    options, step = {"solver": edf.plugin("ed", bath_sites=3), "n_k": 8}, np.array([0.006, 0, 0.008])
    result = small(lattice, extension="bse", **options)
    moved = run(edf.Model(lattice.with_field(step), U, mu=result.mu), extension=None, start=result, **options)
    expected = 4 * result.lattice.chi_spin([0])[0, 0, 0].real @ step
    slope = analysis.magnetisation(moved) - analysis.magnetisation(result)
    assert np.linalg.norm(slope - expected) < 0.05 * np.linalg.norm(slope)


def test_a_doubled_cell_gives_the_same(lopsided):
    h, zero = table(lopsided.model.lattice), np.zeros((2, 2))
    half = {
        (0, 0): np.block([[h[0, 0], h[1, 0]], [h[-1, 0], h[0, 0]]]),
        (1, 0): np.block([[zero, zero], [h[1, 0], zero]]),
        (0, 1): np.kron(np.eye(2), h[0, 1]),
    }
    lattice = edf.lattices.from_hoppings(hermitian_table(half), spinors=True)
    doubled = small(lattice, density=1.8, impurities=[[0], [1]], n_k=(2, 4))
    assert doubled.alpha_s == pytest.approx(lopsided.alpha_s, abs=1e-6)
    assert_allclose(analysis.magnetisation(doubled), 2 * analysis.magnetisation(lopsided), atol=1e-6)
    assert_allclose(doubled.lattice.chi_spin([1])[0, 0], 2 * lopsided.lattice.chi_spin([1])[0, 0], atol=1e-6)


def exact_ladder(result, size):
    """Σ̃(iω0, k) from the run's G̃ and the exact vertex of its bath, by plain sums over a box and the mesh."""
    impurity, beta, shape = result.impurity, result.beta, result.n_k
    problem, energies, v = impurity.problem, impurity.info["bath_energies"], impurity.info["bath_couplings"]
    levels = np.block([[problem.h_loc - problem.mu * np.eye(2), v], [v.conj().T, np.diag(energies)]])
    g2 = Anderson(levels, problem.interaction.tensor, beta, 1e-6, spinors=True).g2(size, size - 1)["up_up"]
    n = np.arange(-2 * size, 2 * size)
    g, iw = impurity.green(n), 1j * np.pi / beta * (2 * n[:, None, None] + 1)
    own = np.linalg.inv(iw * np.eye(2) - levels[:2, :2] - impurity.sigma(n) - v / (iw - energies) @ v.conj().T)
    screening = np.eye(2) - (result.lattice.sigma(n) - impurity.sigma(n)[:, None, None]) @ g[:, None, None]
    mirrored = np.eye(2) - g[:, None, None] @ (result.lattice.sigma(n) - impurity.sigma(n)[:, None, None])
    dual = mirrored @ (result.lattice.green(n) @ screening - g[:, None, None])
    rows, sigma = np.arange(size, 3 * size), np.zeros((*shape, 2, 2), complex)
    for m, values in enumerate(g2, 1 - size):
        lines = np.einsum("nac,ndb->nabcd", own[rows], own[rows + m])
        connected = np.einsum("pncdba->nabpcd", values) + beta * np.einsum("nabcd,np->nabpcd", lines, np.eye(2 * size))
        connected -= beta * (m == 0) * np.einsum("nab,pdc->nabpcd", own[rows], own[rows])
        legs = np.linalg.inv(lines.reshape(-1, 4, 4))
        f = -np.einsum("nij,njpk,pkl->nipl", legs, connected.reshape(2 * size, 4, -1, 4), legs, optimize=True)
        for q in np.ndindex(shape):
            shifted = np.roll(dual[rows + m], np.negative(q), (1, 2))
            chi0 = -np.einsum("nxyac,nxydb->nabcd", dual[rows], shifted).reshape(-1, 4, 4) / beta / np.prod(shape)
            rung, bare = np.einsum("nipk,pkl->nipl", f, chi0).reshape(8 * size, -1), f.reshape(8 * size, -1)
            v = rung @ (2 * np.linalg.solve(np.eye(8 * size) + rung, bare) - bare) / 2
            v = v.reshape(2 * size, 2, 2, 2 * size, 2, 2)[size, :, :, size]
            sigma += np.einsum("acbd,xycd->xyab", v, shifted[size]) / beta / np.prod(shape)
    return sigma @ np.linalg.inv(np.eye(2) + g[2 * size] @ sigma)


def test_the_ladder_is_that_of_the_exact_vertex(lopsided):
    ours, exact = lopsided.lattice.sigma([0])[0] - lopsided.impurity.sigma([0]), exact_ladder(lopsided, 8)
    assert np.linalg.norm(ours - exact) < 0.12 * np.linalg.norm(exact)
    assert np.linalg.norm((ours - exact)[..., 0, 1]) < 0.2 * np.linalg.norm(exact[..., 0, 1])


def test_a_given_sigma_may_be_one_block_or_one_for_each_spin():
    result = small(edf.lattices.square().with_field(0.2), solver=edf.plugin("ed", bath_sites=4))
    sigma = result.impurity.sigma(range(100))
    for given in (sigma, {"ud": sigma}, {"up": sigma[:, 0, 0], "down": sigma[:, 1, 1]}):
        extended = edf.extend(result.model, sigma=given, temperature=0.3, n_k=4, extension=None, progress=False)
        assert_allclose(extended.impurity.green([0]), result.impurity.green([0]), atol=1e-4)
    with pytest.raises(edf.InputError, match="2 spinors, and sigma has 1"):
        edf.extend(result.model, sigma=sigma[:, 0, 0], temperature=0.3, n_k=4, preset="accurate")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"preset": "fast", "solver": None},
            "'ipt_parquet' and the vertex 'own' cannot treat spinors.*'ed'.*'projected'",
        ),
        ({"vertex": "s2f"}, "vertex 's2f' cannot treat spinors"),
        ({"extension": "ladder_df"}, "'ladder_df' cannot treat spinors.*extension='bse' or 'edf'"),
        ({"extension": edf.plugin("edf", sum_rule=True)}, "sum_rule"),
        ({"solver": edf.plugin("ed", bath_sites=9)}, "at most 8"),
        ({"pairing": True}, "Pairing needs SU"),
    ],
)
def test_a_method_that_cannot_is_refused_before_any_work(options, message):
    steps, model = [], edf.Model(rashba(), U, density=0.9)
    with pytest.raises(edf.InputError, match=message):
        edf.run(model, beta=2, progress=steps.append, **SMALL | options)
    assert not steps


JOB = """
[lattice]
kind = "hoppings"
hoppings = [
    {R = [1, 0], H = [[-1, 0.4], [-0.4, -1]]}, {R = [-1, 0], H = [[-1, -0.4], [0.4, -1]]},
    {R = [0, 1], H = [[-1, "-0.4j"], ["-0.4j", -1]]}, {R = [0, -1], H = [[-1, "0.4j"], ["0.4j", -1]]},
]
spinors = true
field = [0.2, 0.1, 0.3]
n_k = 4
[interaction]
U = 4.0
[state]
temperature = 0.3
density = 0.9
[solver]
bath_sites = 2
[run]
preset = "accurate"
"""


def test_a_job_file_on_two_ranks_gives_the_same(lopsided, mpirun, tmp_path):
    done = mpirun(2, "-m", "triqs_edf", "run", write(tmp_path, JOB), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_allclose(
        edf.load(tmp_path / "job.h5").lattice.chi_spin([0, 1]), lopsided.lattice.chi_spin([0, 1]), atol=1e-7
    )


def test_a_job_file_takes_the_coupling(tmp_path):
    lattice = '[lattice]\nkind = "two_orbital"\nspin_orbit = 0.4\norbitals = ["xz", "yz"]\n'
    rest = JOB[JOB.index("n_k") : JOB.index("[solver]")] + '[solver]\nname = "ipt"\n[extension]\nname = "none"\n'
    assert main(["run", str(write(tmp_path, lattice + rest))]) == 0
    expected = edf.lattices.two_orbital().with_spin_orbit(0.4, ["xz", "yz"])
    assert_allclose(edf.load(tmp_path / "job.h5").model.lattice.matrices, expected.matrices)


@pytest.mark.parametrize(("field", "bands"), [(0.0, [0]), (0.2, [0, 1])])
def test_kramers_partners_are_one_sheet_of_the_fermi_surface(field, bands):
    result = small(edf.lattices.square().with_field(field), density=0.6, solver="ipt", extension=None)
    assert [sheet.band for sheet in analysis.fermi_sheets(result)] == bands


def test_the_pictures_name_the_spins(lopsided, coarse_zone_sums):
    labels = [text.get_text() for text in edf.plots.spectrum(lopsided).axes[0].get_legend().get_texts()]
    assert labels[:2] == ["lattice, orbital 0 ↑", "lattice, orbital 0 ↓"]
    assert edf.plots.vertex(lopsided, "s").axes


@pytest.mark.triqs
def test_the_containers_have_one_block(lopsided, tmp_path):
    from h5 import HDFArchive
    from triqs.lattice.tight_binding import TBLattice

    assert list(lopsided.G_iw.indices) == list(analysis.self_energy(lopsided).to_triqs().indices) == ["ud"]
    assert np.trace(lopsided.G_loc_iw["ud"].density()).real == pytest.approx(0.9, abs=1e-5)
    lopsided.save(tmp_path / "run.h5")
    with HDFArchive(str(tmp_path / "run.h5"), "r") as archive:
        assert_allclose(archive["Sigma_iw"]["ud"].data, lopsided.Sigma_iw["ud"].data)
        assert_allclose(archive["chi_spin_wq"].data, lopsided.to_triqs("chi_spin_wq", 1).data)

    expected, order = layer().with_spin_orbit(0.3, T2G), [0, 2, 4, 1, 3, 5]
    hoppings = {tuple(map(int, r)): h[order][:, order] for r, h in table(expected).items()}
    for names, spinors in ([f"{a}_{spin}" for spin in ("up", "dn") for a in T2G], None), (list("012345"), True):
        given = TBLattice(np.eye(3)[:2], hoppings, orbital_positions=[(0, 0, 0)] * 6, orbital_names=names)
        assert_allclose(edf.lattices.from_triqs(given, spinors=spinors).matrices, expected.matrices)


@pytest.mark.triqs("triqs_cthyb")
def test_cthyb_gives_the_sigma_of_ed():
    model = edf.Model(edf.lattices.square().with_field([0, 0.3, 0.1]), U, density=0.9)
    exact = run(model, solver="ed", extension=None, tolerance=1e-4).impurity
    found = edf.plugin("cthyb", n_cycles=40_000).solve(exact.as_guess(state={}))
    assert_allclose(found.sigma([0, 1]), exact.sigma([0, 1]), atol=0.04)
    assert abs(exact.sigma([0])[0, 0, 1]) > 0.2
