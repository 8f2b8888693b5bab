"""The Coulomb interaction of a d shell."""

import numpy as np
import pytest

import triqs_edf as edf
from triqs_edf.command import main
from triqs_edf.interactions import slater

from support.dmft_archives import SPINS, Operator, block_gf, dft_input, mesh_points, write


def test_two_electrons_have_the_terms_of_racah():
    """³F, ¹D, ³P, ¹G and ¹S, each with its orbital degeneracy."""
    second = 14 * 0.8 / 1.63
    a, b, c = 4 - 49 * 0.63 * second / 441, second / 49 - 5 * 0.63 * second / 441, 35 * 0.63 * second / 441
    terms = [a - 8 * b, a - 3 * b + 2 * c, a + 7 * b, a + 4 * b + 2 * c, a + 14 * b + 7 * c]
    levels = np.linalg.eigvalsh(slater(4.0, 0.8, "wannier90").tensor.reshape(25, 25))
    np.testing.assert_allclose(levels, np.sort(np.repeat(terms, [7, 5, 3, 9, 1])))


def test_the_order_and_the_spelling_are_the_user_s_and_t2g_is_kanamori_s():
    order = [2, 3, 1, 0, 4]
    named = slater(2.0, 0.5, ["d_z^2", "dzx", "YZ", "xy", "x²−y²"]).tensor
    np.testing.assert_allclose(named, slater(2.0, 0.5, "vasp").tensor[np.ix_(*[order] * 4)], atol=1e-12)
    t2g = slater(2.0, 0.5, ["xy", "xz", "yz"]).tensor
    np.testing.assert_allclose(
        t2g, edf.interactions.kanamori(2 + 4 / 7, t2g[0, 1, 1, 0], n_orbitals=3).tensor, atol=1e-12
    )


@pytest.mark.triqs
@pytest.mark.parametrize("order", ["triqs", "vasp", "wannier90", "wien2k"])
def test_it_is_that_of_triqs(order):
    from triqs.operators.util.U_matrix import U_matrix_slater, spherical_to_cubic

    theirs = U_matrix_slater(2, U_int=4.0, J_hund=0.7, basis="other", T=spherical_to_cubic(2, convention=order))
    np.testing.assert_allclose(slater(4.0, 0.7, order).tensor, theirs, atol=1e-12)


@pytest.mark.parametrize(
    ("orbitals", "message"), [(["xy", "xy"], "twice"), (["xyz"], "d orbital"), ("wannier", "wannier90"), (5, "list")]
)
def test_bad_orbitals_are_refused(orbitals, message):
    with pytest.raises(edf.InputError, match=message):
        slater(2.0, 0.5, orbitals)


def test_a_job_file_takes_it(tmp_path):
    lattice = '[lattice]\nkind = "two_orbital"\nn_k = 4\n[state]\ndensity = 1.5\nbeta = 2\n'
    (tmp_path / "job.toml").write_text(lattice + '[interaction]\nU = 2\nJ = 0.3\norbitals = ["z2", "x2-y2"]')
    assert main(["run", str(tmp_path / "job.toml"), "-q"]) == 0
    stored = edf.load(tmp_path / "job.h5").model.interaction.tensor
    np.testing.assert_allclose(stored, slater(2, 0.3, ["z2", "x2-y2"]).tensor)


@pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")
@pytest.mark.parametrize("order", ["wannier90", "vasp", "wien2k"])
def test_an_archive_s_density_terms_are_completed_to_it(tmp_path, order):
    whole, labels = slater(4.0, 0.7, order, ratio=0.7).tensor, [(spin, a) for spin in SPINS for a in range(5)]
    terms = Operator(
        (whole[x[1], y[1], x[1], y[1]] - (x[0] == y[0]) * whole[x[1], y[1], y[1], x[1]], [x, y, y, x])
        for number, x in enumerate(labels)
        for y in labels[number + 1 :]
    )
    lattice = edf.lattices.from_hoppings(dict.fromkeys([(1, 0), (-1, 0), (0, 1), (0, -1)], -np.eye(5)))
    bands = dft_input(lattice, mesh_points((4, 4, 1)), [5], 5.0)
    sigma = block_gf(5.0, dict.fromkeys(SPINS, np.eye(5) * (19 - 1j / np.arange(1, 200, 2))[:, None, None]))
    stored = {
        "h_int": terms,
        "Sigma_iw": sigma,
        "chemical_potential": 19.0,
        "dc_imp": [dict.fromkeys(SPINS, 0 * np.eye(5))],
    }
    path = write(tmp_path / "run.h5", dft_input=bands, dmft_output=stored)
    with pytest.raises(edf.InputError, match="interaction='slater'"):
        edf.read_dmft(path, progress=False)
    np.testing.assert_allclose(
        edf.read_dmft(path, interaction="slater", progress=False).model.interaction.tensor, whole, atol=1e-9
    )
