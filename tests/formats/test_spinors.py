"""A Wannier90 file that lists both spins must not pass for twice the orbitals."""

import numpy as np
import pytest

import triqs_edf as edf
from triqs_edf.command import main
from triqs_edf.errors import InputError

from support.sample_models import hermitian_table

ONE, X, Y, Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
ORBITALS = {(0, 0): np.array([[0.3, 0.1], [0.1, -0.2]]), (1, 0): np.diag([-1, -0.5]), (0, 1): np.diag([-0.4, -1])}


def write(folder, half):
    """An _hr.dat file with these hoppings, and their partners at −R."""
    table = {**{(-x, -y): np.conj(h).T for (x, y), h in half.items()}, **half}
    size = len(half[1, 0])
    rows = [
        f"{x} {y} 0 {m + 1} {n + 1} {h[m, n].real:.6f} {h[m, n].imag:.6f}"
        for (x, y), h in table.items()
        for n, m in np.ndindex(size, size)
    ]
    path = folder / "seed_hr.dat"
    path.write_text("\n".join(["a test", str(size), str(len(table)), "1 " * len(table), *rows]))
    return path


@pytest.mark.parametrize("with_spin", [lambda h: np.kron(h, ONE), lambda h: np.kron(ONE, h)])
def test_paired_bands_are_refused_and_one_spin_can_be_kept(tmp_path, with_spin):
    both = {r: with_spin(h) for r, h in ORBITALS.items()}
    both[0, 0][0, 0] += 2e-4  # as localisation leaves it
    path = write(tmp_path, both)
    with pytest.raises(InputError, match=r"doubly degenerate.*spinors=True.*spinors=False"):
        edf.lattices.from_wannier90(path)
    assert edf.lattices.from_wannier90(path, spinors=False).n_orbitals == 4
    kept, k = edf.lattices.from_wannier90(path, spinors=True), [0.3, 1.1]
    expected = edf.lattices.from_wannier90(write(tmp_path, ORBITALS))
    np.testing.assert_allclose(kept.hamiltonian(k), expected.hamiltonian(k), atol=1.1e-4)


@pytest.mark.parametrize(
    ("half", "evidence"),
    [
        ({(1, 0): -ONE + 0.2j * Y, (0, 1): -ONE - 0.2j * X}, "Kramers pairs"),
        ({r: np.kron(h, ONE) + (r == (0, 0)) * 0.2 * np.kron(Y, X + Z) for r, h in ORBITALS.items()}, "degenerate"),
    ],
    ids=["Rashba", "on the atom"],
)
@pytest.mark.parametrize("in_blocks", [False, True])
def test_spin_orbit_coupling_is_noticed_and_read_in_either_order(tmp_path, half, evidence, in_blocks):
    order = np.arange(len(half[1, 0])).reshape(-1, 2).T.ravel() if in_blocks else slice(None)
    path = write(tmp_path, {r: h[order][:, order] for r, h in half.items()})
    with pytest.raises(InputError, match=evidence):
        edf.lattices.from_wannier90(path)
    lattice, k = edf.lattices.from_wannier90(path, spinors=True), [0.3, 1.1]
    assert lattice.spinors
    np.testing.assert_allclose(lattice.hamiltonian(k), edf.lattices.from_hoppings(hermitian_table(half)).hamiltonian(k))


def test_an_order_that_the_hoppings_leave_open_must_be_named(tmp_path):
    path = write(tmp_path, {(0, 0): np.diag([0, 0.3, 0.4, 0.8]), (1, 0): -np.eye(4), (0, 1): -np.eye(4)})
    with pytest.raises(InputError, match=r"spinors='alternating'.*spinors='blocks'"):
        edf.lattices.from_wannier90(path, spinors=True)
    assert edf.lattices.from_wannier90(path, spinors="blocks").onsite.diagonal() == pytest.approx([0, 0.4, 0.3, 0.8])


def test_orbitals_that_meet_only_at_special_points_pass(tmp_path):
    xz_yz = {(1, 0): -ONE, (0, 1): -ONE, (1, 1): 0.2 * X, (1, -1): -0.2 * X}
    assert edf.lattices.from_wannier90(write(tmp_path, xz_yz)).n_orbitals == 2


@pytest.mark.parametrize("line", ["spinors = true", "SPINORS : .TRUE.", "  spinors T ! soc"])
def test_the_input_of_wannier90_tells_of_spinors_that_are_not_paired(tmp_path, line):
    (tmp_path / "seed.win").write_text(f"num_wann = 2\n{line}\n")
    with pytest.raises(InputError, match=r"seed\.win sets spinors"):
        edf.lattices.from_wannier90(write(tmp_path, ORBITALS))


@pytest.mark.parametrize("line", ["", "spinors = .false.", "! spinors = true"])
def test_the_input_of_wannier90_vouches_for_equal_orbitals(tmp_path, line):
    (tmp_path / "seed.win").write_text(f"num_wann = 2\n{line}\n")
    assert edf.lattices.from_wannier90(write(tmp_path, {(1, 0): -ONE})).n_orbitals == 2


@pytest.mark.parametrize(("line", "orbitals"), [("", 0), ("spinors = true", 1), ("spinors = false", 2)])
def test_a_job_file_has_the_same_choice(tmp_path, capsys, line, orbitals):
    write(tmp_path, {(1, 0): -ONE, (0, 1): -ONE})
    job = tmp_path / "job.toml"
    job.write_text(
        f'[lattice]\nkind = "wannier90"\nfile = "seed_hr.dat"\nn_k = 4\n{line}\n'
        "[interaction]\nU = 1\n[state]\ntemperature = 1\ndensity = 1\n"
    )
    assert main(["run", "-q", str(job)]) == (0 if orbitals else 2)
    if orbitals:
        assert edf.load(tmp_path / "job.h5").model.n_orbitals == orbitals
    else:
        assert "spinors = true or false" in capsys.readouterr().err


def test_published_files(shared):
    folder = shared / "public" / "wannier90"
    with pytest.raises(InputError, match="spinors"):
        edf.lattices.from_wannier90(folder / "spinor_2orb_hr.dat")
    assert edf.lattices.from_wannier90(folder / "spinor_2orb_hr.dat", spinors=True).n_orbitals == 2
    assert edf.lattices.from_wannier90(folder / "lavo3_t2g_hr.dat").n_orbitals == 12
