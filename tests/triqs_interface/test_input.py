"""Lattices, operators and functions as TRIQS's users write them, against the real TRIQS."""

import numpy as np
import pytest

import triqs_edf as edf

from support import ROOT

pytestmark = [pytest.mark.triqs, pytest.mark.filterwarnings("error::triqs_edf.EdfWarning")]
pytest.importorskip("triqs", reason="TRIQS is not installed; see `make test-triqs`")

from triqs import gf  # noqa: E402
from triqs.lattice import utils  # noqa: E402
from triqs.lattice.super_lattice import TBSuperLattice  # noqa: E402
from triqs.lattice.tight_binding import TBLattice  # noqa: E402
from triqs.operators import n  # noqa: E402

U = edf.interactions.hubbard(3.0)
PLANE, NEIGHBOURS = [(1, 0, 0), (0, 1, 0)], [(1, 0), (-1, 0), (0, 1), (0, -1)]


def alpha_s(model, n_k=8):
    return edf.run(model, beta=2, n_k=n_k, progress=False).alpha_s


def square(hopping, names=None, onsite=None):
    bonds = dict.fromkeys(NEIGHBOURS, -np.asarray(hopping, float)) | ({} if onsite is None else {(0, 0): onsite})
    return TBLattice(PLANE, bonds, [(0, 0, 0)] * len(hopping), names)


def hubbard_on(*orbitals):
    return sum(3.0 * n("up", a) * n("down", a) for a in orbitals)


@pytest.mark.parametrize(
    ("names", "hoppings"),
    [
        (["up", "do"], [1, 1]),
        (["a_up", "a_dn", "b_up", "b_dn"], [1, 1, 0.5, 0.5]),
        (["up_0", "up_1", "down_1", "down_0"], [1, 0.5, 0.5, 1]),
        (["up", "up", "do", "do"], [1, 0.5, 1, 0.5]),
    ],
)
def test_a_lattice_that_names_both_spins_keeps_one(names, hoppings):
    lattice = edf.Model(square(np.diag(hoppings), names), U, density=1.0).lattice
    np.testing.assert_allclose(lattice.hamiltonian([0, 0]), -4 * np.diag([1, 0.5][: len(names) // 2]))


def test_named_spins_that_differ_are_spinors():
    lattice = edf.Model(square(np.eye(2), ["do", "up"], np.diag([0.1, -0.1])), U, density=1.0).lattice
    assert lattice.spinors
    np.testing.assert_allclose(
        lattice.hamiltonian([0.3, 1]), edf.lattices.square().with_field(0.1).hamiltonian([0.3, 1])
    )


@pytest.mark.parametrize("interaction", [U, edf.interactions.kanamori(3.0, 0.5), hubbard_on(0, 1)])
def test_extend_to_spin_is_refused_until_it_is_declared(interaction):
    table, size = utils.extend_wannier90_to_spin(dict.fromkeys(NEIGHBOURS, -np.diag([1.0, 0.5])), 2)
    both = TBLattice(PLANE, table, [(0, 0, 0)] * size, list(map(str, range(size))))
    for lattice in (both, edf.lattices.from_triqs(both)):
        with pytest.raises(edf.InputError, match=r"both spins.*spinors=True"):
            edf.Model(lattice, interaction, density=1.0)
    assert edf.Model(edf.lattices.from_triqs(both, spinors=True), interaction, density=1.0).n_orbitals == 2
    assert edf.Model(edf.lattices.from_triqs(both, spinors=False), interaction, density=1.0).n_orbitals == 4


def test_degenerate_orbitals_pass_where_their_names_or_the_interaction_show_them():
    twins = square(np.eye(2))
    for lattice, interaction in [
        (twins, hubbard_on(0, 1)),
        (twins, edf.interactions.kanamori(3.0, 0.5)),
        (square(np.eye(2), ["xz", "yz"]), U),
    ]:
        assert edf.Model(lattice, interaction, density=1.0).n_orbitals == 2


def test_a_chain_is_the_built_in_chain():
    chain = TBLattice(units=[(2, 0, 0)], hoppings={(1,): [[-1.0]], (-1,): [[-1.0]]})
    found, wanted = (alpha_s(edf.Model(x, U, density=1.0), (16, 1)) for x in (chain, edf.lattices.chain()))
    assert found == pytest.approx(wanted, abs=1e-10)


def test_hoppings_from_wannier90_get_their_symmetry_back(tmp_path):
    clean = edf.lattices.from_wannier90(ROOT / "examples/t2g_hr.dat")
    noise = np.random.default_rng(0).integers(-1, 2, clean.matrices.shape) * 1e-6 * (clean.matrices != 0)
    printed = np.round(clean.matrices.real * 1.0123457 + noise + noise[::-1].swapaxes(1, 2), 6)
    lattice = TBLattice(np.eye(3).tolist(), dict(zip(map(tuple, clean.vectors), printed, strict=True)), [(0, 0, 0)] * 3)
    k = np.array([[0.3, 0.9, 2.0], [0.9, -2.0, 0.3]])
    for tolerance, cubic in ((None, True), (0, False)):
        bands = np.linalg.eigvalsh(edf.lattices.from_triqs(lattice, tolerance=tolerance).hamiltonian(k))
        assert (np.abs(bands[0] - bands[1]).max() < 1e-12) == cubic
    typed = square(np.diag([1, 1.000001]), ["a", "b"])
    assert edf.lattices.from_triqs(typed).hamiltonian([0, 0])[1, 1] == pytest.approx(-4.000004, abs=1e-12)


@pytest.mark.parametrize(
    ("operator", "impurities", "idle"),
    [(hubbard_on(0), None, "1, 2"), (hubbard_on(0, 2), None, "1"), (hubbard_on(0), [[1, 2]], "2")],
)
def test_orbitals_that_an_operator_leaves_out_are_named(operator, impurities, idle):
    model = edf.Model(square(np.diag([1, 0.8, 0.6])), operator, density=2.5, impurities=impurities)
    with pytest.warns(edf.ModelWarning, match=rf"leaves the orbitals \[{idle}\] without"):
        edf.run(model, beta=2, n_k=4, extension=None, progress=False)


def test_an_operator_over_the_cell_is_cut_into_its_impurities():
    cell, wanted = TBSuperLattice(square([[1.0]]), [(2, 0), (0, 1)]), edf.Model(edf.lattices.square(), U, density=0.9)
    for operator in (hubbard_on(0, 1), hubbard_on(0)):
        model = edf.Model(cell, operator, density=1.8, impurities=[[0], [1]])
        assert alpha_s(model, (4, 8)) == pytest.approx(alpha_s(wanted), abs=1e-5)
    with pytest.raises(edf.InputError, match="between two of them"):
        edf.Model(cell, hubbard_on(0, 1) + sum(n(s, 0) * n(t, 1) for s in SPINS for t in SPINS), impurities=[[0], [1]])


SPINS = ("up", "down")


@pytest.fixture(scope="module")
def doped():
    model = edf.Model(edf.lattices.square(), edf.interactions.hubbard(4.0), mu=1.4)
    return edf.run(model, beta=2, n_k=8, solver=edf.plugin("ed", bath_sites=3), vertex="hedin", progress=False)


@pytest.mark.parametrize("convert", [lambda g: g, gf.make_gf_dlr, lambda g: gf.make_gf_dlr_imtime(gf.make_gf_dlr(g))])
def test_a_dlr_sigma_without_its_hartree_term_asks_for_it(doped, convert):
    sigma = gf.Gf(mesh=gf.MeshDLRImFreq(beta=2, statistic="Fermion", w_max=30, eps=1e-12), target_shape=[1, 1])
    hartree, options = doped.impurity.sigma_constant, {"n_k": 8, "extension": None, "progress": False}
    sigma.data[:] = doped.impurity.sigma([w.index for w in sigma.mesh]) - hartree
    with pytest.warns(edf.DataWarning) as caught:
        edf.extend(doped.model, sigma=convert(sigma), **options)
    assert any("moments=" in str(warning.message) for warning in caught)
    whole = edf.extend(doped.model, sigma=convert(sigma), moments=[hartree], **options)
    assert whole.impurity.density == pytest.approx(doped.impurity.density, abs=1e-6)


def test_a_susceptibility_on_a_fermionic_mesh(doped):
    def extended(mesh, values):
        chi = {name: gf.Gf(mesh=mesh, data=values(name) + 0j) for name in ("chi_c", "chi_s")}
        return edf.extend(doped.model, sigma=doped.Sigma_iw, n_k=8, vertex="hedin", progress=False, **chi).alpha_s

    def in_time(name):
        return doped.impurity.basis.boson.at_time(doped.impurity.measured[name], np.linspace(0, 2, 2001)).ravel()

    assert extended(gf.MeshImTime(2, "Fermion", 2001), in_time) == pytest.approx(doped.alpha_s, abs=1e-3)
    with pytest.raises(edf.InputError, match="chi_c must be bosonic; its mesh is fermionic"):
        extended(gf.MeshImFreq(2, "Fermion", 16), lambda _: np.ones(32))
