"""Real archives, and the ways in which reading one by hand goes wrong."""

import numpy as np
import pytest

import triqs_edf as edf

QUIET = {"progress": False}
KANAMORI = edf.interactions.kanamori(3.0, 0.5)


def read(shared, name, **keywords):
    return edf.read_dmft(shared / "public" / name, **QUIET, **keywords)


def test_the_local_green_function_of_srvo3_is_that_of_dft_tools(shared):
    dmft = read(shared, "dft_tools/srvo3_wien2k.h5", interaction=edf.interactions.hubbard(0.0), mu=0.0)
    stored, n = edf.read_gf(shared / "public/dft_tools/srvo3_wien2k_gloc.h5", "Gloc"), [0, 1, 10, 100]
    expected = np.concatenate([stored[f"up_{a}"](n) for a in range(3)], axis=1) * np.eye(3)
    free = edf.run(dmft.model, beta=40, n_k=dmft.n_k, solver="ipt", extension=None, **QUIET)
    for found in (dmft.local_green(n, beta=40)[0], free.lattice.local_green(n)):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    # The file's rotations are not quite unitary, so the stored G tends to (1 − 1.37e-7)/iω. An impurity's must not.
    np.testing.assert_allclose(free.impurity.green(n), expected * (1 + 1.37e-7), rtol=0, atol=1e-8)


def test_srvo3_of_wien2k_unfolds_to_the_bands_of_its_wannier_functions(shared):
    bands = read(shared, "dft_tools/srvo3_wien2k.h5", interaction=KANAMORI).model.lattice
    wannier = edf.lattices.from_wannier90(shared / "public/wannier90/srvo3_t2g_hr.dat")
    k = 2 * np.pi * (np.indices((5, 5, 5)).reshape(3, -1).T + 0.5) / 5
    found, expected = np.linalg.eigvalsh(bands.projected), np.linalg.eigvalsh(wannier.hamiltonian(k))
    assert bands.n_k == (5, 5, 5) and np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.99
    np.testing.assert_allclose(bands.units, 3.8425 * np.eye(3), atol=1e-3)


def test_lavo3_gives_one_result_from_its_archive_and_from_its_hoppings(shared):
    dmft = read(shared, "dft_tools/lavo3_wannier90.h5", interaction=KANAMORI)
    lattice = edf.lattices.from_wannier90(shared / "public/wannier90/lavo3_t2g_hr.dat")
    model = edf.Model(lattice, KANAMORI, density=8.0, impurities=np.arange(12).reshape(4, 3))
    found, expected = (edf.run(one, beta=3, n_k=dmft.n_k, **QUIET) for one in (dmft.model, model))
    assert found.alpha_s == pytest.approx(expected.alpha_s, abs=1e-4)
    np.testing.assert_allclose(found.lattice.sigma([0]), expected.lattice.sigma([0]), atol=2e-4)


def test_lunio3_has_two_kinds_of_nickel(shared):
    dmft = read(shared, "dft_tools/lunio3_vasp.h5", interaction=KANAMORI)
    result = edf.run(dmft.model, beta=5, n_k=dmft.n_k, **QUIET)
    a, b, c, d = (impurity.density for impurity in result.impurities)
    assert result.converged and abs(a - b) + abs(c - d) < 0.02 and abs(a - c) > 0.1
    assert np.linalg.norm(dmft.model.lattice.units, axis=1) == pytest.approx([5.123, 5.509, 7.355], abs=1e-3)


def test_nio_keeps_its_oxygen_bands(shared):
    dmft = read(shared, "dft_tools/nio_dp_wannier90.h5", interaction=KANAMORI)
    result = edf.run(dmft.model, beta=3, n_k=dmft.n_k, solver="ipt", extension=None, **QUIET)
    assert result.converged and (result.model.n_orbitals, result.model.n_correlated) == (8, 5)
    assert 6 < result.impurity.density < 8 and result.density == pytest.approx(12)


def test_solid_dmft_s_srvo3_agrees_with_itself(shared):
    dmft = read(shared, "triqs_archives/v3.2_solid_dmft_svo.h5")
    result = edf.extend(dmft, n_k=3, extension=None, **QUIET)
    assert (dmft.n_k, dmft.warnings) == ((9, 9, 9), ())
    assert result.density == pytest.approx(1, abs=0.02)


LAYERED = edf.lattices.from_hoppings(
    {(0, 0): np.diag([0.0, 0.0, -0.3])}
    | dict.fromkeys([(1, 0), (-1, 0)], np.diag([-1.0, -0.1, -1.0]))
    | dict.fromkeys([(0, 1), (0, -1)], np.diag([-0.1, -1.0, -1.0]))
)


@pytest.fixture(scope="module")
def solved():
    return edf.run(edf.Model(LAYERED, KANAMORI, density=3.6), beta=3, n_k=4, solver="ipt", extension=None, **QUIET)


def by_hand(solved, sigma, mu):
    return edf.extend(edf.Model(LAYERED, KANAMORI), sigma=sigma, mu=mu, beta=3, n_k=4, extension=None, **QUIET)


def test_a_self_energy_in_another_frame_warns(solved):
    sigma = solved.impurity.sigma(np.arange(60))
    assert not by_hand(solved, sigma, solved.mu).warnings
    with pytest.warns(edf.DataWarning, match="another frame"):
        by_hand(solved, sigma[:, ::-1, ::-1], solved.mu)
    with pytest.warns(edf.DataWarning, match="splits the orbitals"):
        by_hand(solved, sigma + np.diag([0.3, 0.3, -0.6]), solved.mu)


def test_a_chemical_potential_without_the_double_counting_warns(solved):
    sigma = solved.impurity.sigma(np.arange(60))
    assert not by_hand(solved, sigma - 2 * np.eye(3), solved.mu - 2).warnings
    with pytest.warns(edf.DataWarning, match="lack the double counting"):
        by_hand(solved, sigma, solved.mu - 2)


@pytest.mark.filterwarnings("ignore::triqs_edf.DataWarning")
def test_the_model_of_srvo3_is_solved_anew_at_the_u_of_its_archive(shared):
    dmft = read(shared, "triqs_archives/v3.2_solid_dmft_svo.h5")
    result = edf.run(dmft.model, beta=20, n_k=dmft.n_k, extension=None, max_iterations=30, **QUIET)
    assert result.converged
    np.testing.assert_allclose(edf.analysis.occupations(result), 1 / 3, atol=1e-3)
