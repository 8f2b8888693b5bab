"""`read_dmft` on archives that hold a known solution in the frames and blocks of dft_tools."""

import numpy as np
import pytest

import triqs_edf as edf

from support.dmft_archives import SPINS, block_gf, dft_input, mesh_points, rotation, write
from support.solid_dmft_run import (
    BETA,
    DC,
    KANAMORI,
    MODEL,
    POLE,
    QUIET,
    SHAPE,
    K,
    N,
    local_green,
    read,
    script,
    solid_dmft,
    solution,
)


@pytest.fixture(scope="module")
def solved():
    return solution()


def test_an_archive_gives_the_result_of_the_model_that_it_was_made_from(tmp_path, solved):
    dmft = read(tmp_path, solid_dmft(solved))
    assert (dmft.n_k, dmft.beta, dmft.warnings) == (SHAPE[:2], BETA, ())
    assert "1.7000 electrons, for 1.7000" in dmft.summary() and "U = 2, U′ = 1.4, J = 0.3" in dmft.summary()
    found = edf.extend(dmft, **QUIET)
    expected = edf.extend(MODEL, sigma=solved.impurity.sigma(N), beta=BETA, mu=solved.mu, n_k=SHAPE[:2], **QUIET)
    assert found.alpha_s == pytest.approx(expected.alpha_s, abs=1e-5)
    np.testing.assert_allclose(found.lattice.green([0, 1]), expected.lattice.green([0, 1]), atol=1e-5)


def test_its_model_can_be_solved_anew(tmp_path, solved):
    dmft = read(tmp_path, solid_dmft(solved))
    again = edf.run(dmft.model, beta=BETA, n_k=dmft.n_k, solver="ipt", extension=None, **QUIET)
    assert again.mu == pytest.approx(dmft.mu, abs=1e-5)


def test_it_says_what_it_read(tmp_path, solved, capsys):
    read(tmp_path, solid_dmft(solved), progress=True)
    said = capsys.readouterr().err
    assert all(part in said for part in ("solid_dmft", "chemical_potential_post", "4×3", "2 to 3", "local frame"))


def test_solid_dmft_s_own_frames_replace_the_converter_s(tmp_path, solved):
    groups = solid_dmft(solved, frame=rotation(2, 1))
    groups["DMFT_input"]["rot_mat"], groups["dft_input"]["rot_mat"] = groups["dft_input"]["rot_mat"], [np.eye(2)]
    assert read(tmp_path, groups).warnings == ()
    del groups["DMFT_input"]["rot_mat"]
    with pytest.warns(edf.DataWarning, match="not in the local frame"):
        read(tmp_path, groups)


def test_a_chemical_potential_that_does_not_belong_is_found_out(tmp_path, solved):
    groups = solid_dmft(solved)
    groups["DMFT_results"]["last_iter"]["chemical_potential_post"] += 0.3
    with pytest.warns(edf.DataWarning, match="electrons, and it asks for 1.700"):
        dmft = read(tmp_path, groups)
    with pytest.warns(edf.DataWarning):
        assert dmft.warnings[0].args in [w.args for w in edf.extend(dmft, extension=None, **QUIET).warnings]


def test_an_earlier_iteration_brings_its_own_bands(tmp_path, solved):
    groups = solid_dmft(solved)
    groups["DMFT_results"]["it_2"] = groups["DMFT_results"]["last_iter"] | {"dft_input": groups["dft_input"]}
    groups["dft_input"] = groups["dft_input"] | {"hopping": 2 * groups["dft_input"]["hopping"]}
    assert read(tmp_path, groups, iteration=2).warnings == ()
    with pytest.raises(edf.InputError, match=r"no iteration 3\. It keeps: 2, 7"):
        read(tmp_path, groups, iteration=3)


def test_a_density_density_form_is_refused_with_what_to_pass(tmp_path, solved):
    groups = solid_dmft(solved, density_only=True)
    with pytest.raises(edf.InputError, match=r"density-density.*kanamori\(U=2, J=0.3, Up=1.4\)"):
        read(tmp_path, groups)
    for interaction in ("kanamori", edf.interactions.kanamori(2.0, 0.3)):
        completed = read(tmp_path, groups, interaction=interaction).model.interaction
        np.testing.assert_allclose(completed.tensor, KANAMORI.tensor)


def test_degenerate_blocks_are_averaged_through_their_transformations(tmp_path, solved):
    groups, v, sigma = solid_dmft(solved), rotation(2, 3), solved.impurity.sigma(N)
    noise = 0.01 * np.array([[1, 1j], [-1j, 0]])
    blocks = {"up_0": sigma + noise, "down_0": v @ (sigma - noise).swapaxes(1, 2) @ v.conj().T}
    groups["DMFT_results"]["last_iter"] |= {"Sigma_freq_0": block_gf(BETA, blocks)}
    groups["DMFT_input"]["deg_shells"] = [[{"up_0": (np.eye(2), False), "down_0": (v, True)}]]
    up = read(tmp_path, groups).sigma[0]["up"]
    np.testing.assert_allclose(up(N), sigma[:, ::-1, ::-1], atol=1e-12)


HUBBARD = {"interaction": edf.interactions.hubbard(2.0)}


@pytest.mark.filterwarnings("ignore::triqs_edf.DataWarning")
@pytest.mark.parametrize("width", [1, 10])
def test_equivalent_shells_share_the_self_energy_of_a_script(tmp_path, width):
    groups = script(block_gf(BETA, dict.fromkeys(SPINS, POLE)), sizes=(1, 1))
    dmft = edf.read_dmft(write(tmp_path / "run.h5", width, **groups), **HUBBARD, **QUIET)
    expected = local_green((POLE[0] - DC) * np.eye(2), 0.5)
    np.testing.assert_allclose(np.ravel(dmft.local_green([0])), expected.diagonal())


@pytest.mark.filterwarnings("ignore::triqs_edf.DataWarning")
def test_an_orbital_that_the_solver_dropped_keeps_its_double_counting_and_gets_no_sigma(tmp_path):
    frame = rotation(2, 5)
    groups = script(block_gf(BETA, {f"{spin}_0": POLE for spin in SPINS}), frames=[frame])
    groups["user_data"]["block_structure"] = {"solver_to_sumk": [{repr((f"{s}_0", 0)): repr((s, 1)) for s in SPINS}]}
    sigma = frame @ np.diag([-DC, POLE[0, 0, 0] - DC]) @ frame.conj().T
    expected = (frame.conj().T @ local_green(sigma, 0.5) @ frame)[1, 1]
    dmft = read(tmp_path, groups, **HUBBARD)
    assert dmft.local_green([0])[0].item() == pytest.approx(expected)
    assert edf.extend(dmft, extension=None, **QUIET).impurity.green([0]).item() == pytest.approx(expected, abs=1e-5)


def test_a_p_shell_is_spared_and_ligands_bring_a_double_counting(tmp_path):
    group = dft_input(edf.lattices.emery(), K, [1, 2], 5.0, kinds=[0, 1], bloch=False)
    group["corr_shells"][1]["l"] = 1
    model = read(tmp_path, {"dft_input": group}, **HUBBARD).model
    free = edf.Model(edf.lattices.emery(), edf.interactions.hubbard(0.0), density=5.0, impurities=[[0]])
    copper = edf.run(free, beta=40, n_k=SHAPE[:2], solver="ipt", extension=None, **QUIET).impurity.density
    assert [one.orbitals for one in model.impurities] == [(0,)]
    assert model.double_counting[0].item() == pytest.approx(2.0 * (copper - 0.5), abs=1e-5)
    both = read(tmp_path, {"dft_input": group}, interaction=[HUBBARD["interaction"]] * 2, double_counting=0).model
    assert [one.orbitals for one in both.impurities] == [(0,), (1, 2)]


def test_wannier_functions_outside_the_shells_become_orbitals(tmp_path):
    emery = edf.lattices.emery()
    dmft = read(tmp_path, {"dft_input": dft_input(emery, mesh_points((5, 5, 1)), [1], 5.0, bloch=False)}, **HUBBARD)
    np.testing.assert_allclose(dmft.model.lattice.hamiltonian([0.3, 1.1]), emery.hamiltonian([0.3, 1.1]), atol=1e-12)
    with pytest.raises(edf.InputError, match="holds bands but no self-energy"):
        edf.extend(dmft)


def polarised(groups):
    groups["DMFT_input"] |= {"general_params": {"magnetic": True}, "deg_shells": [[]]}
    green = {"up_0": POLE * np.eye(2), "down_0": 2 * POLE * np.eye(2)}
    groups["DMFT_results"]["last_iter"]["Gimp_freq_0"] = block_gf(BETA, green)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda g: g["dft_input"].update(SP=1), "spin-polarised"),
        (polarised, "spin-polarised solution"),
        (lambda g: g["DMFT_input"]["general_params"].update(h_int_type=["dynamic"]), "retarded"),
        (lambda g: g["DMFT_input"].pop("h_int"), "holds no interaction.*2 d orbitals"),
        (lambda g: g["DMFT_results"]["last_iter"].pop("DC_pot"), "not its double counting"),
        (lambda g: g.pop("dft_input"), "no archive of dft_tools"),
        (lambda g: g["dft_input"].pop("proj_mat"), "damaged.*proj_mat"),
        (lambda g: g["dft_input"].update(bz_weights=np.ones(5)), "do not fit together"),
        (lambda g: g["dft_input"].update(rot_mat=[np.ones((2, 2))]), "unitary"),
    ],
)
def test_what_cannot_be_right_is_refused_by_name(tmp_path, solved, spoil, message):
    groups = solid_dmft(solved)
    spoil(groups)
    with pytest.raises(edf.InputError, match=message):
        read(tmp_path, groups)
