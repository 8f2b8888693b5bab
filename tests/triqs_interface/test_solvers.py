"""The real cthyb and hubbardI as plugins. Monte Carlo runs are short and seeded."""

import os
import re
import runpy
import signal
import subprocess
import warnings
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

import triqs_edf as edf
from triqs_edf.errors import InputError, MissingDependencyError, Stopped
from triqs_edf.formats.reading import read_value
from triqs_edf.triqs_interface.frame import Frame
from triqs_edf_plugins.diagonalisation import AndersonModel, Bath

from support import EXAMPLES

HUBBARD = edf.Model(edf.lattices.square(), edf.interactions.hubbard(4.0), density=1.0)
BILAYER = edf.Model(edf.lattices.bilayer(), edf.interactions.hubbard(4.0), density=2.0)


def problem_of(model, beta=3.0):
    result = edf.run(model, beta=beta, n_k=8, solver="ipt", extension=None, progress=False)
    return replace(result.impurity.as_guess(), state={})


def cthyb(n_cycles, **options):
    return edf.plugin("cthyb", n_cycles=n_cycles, n_warmup_cycles=500, **options)


@pytest.mark.skipif(find_spec("triqs") is not None, reason="TRIQS is installed")
def test_without_triqs_the_errors_say_how_to_get_it():
    with pytest.raises(MissingDependencyError, match=r'conda-forge triqs triqs_cthyb.*"ed"'):
        edf.run(HUBBARD, beta=4.0, n_k=4, solver="cthyb")
    result = edf.run(HUBBARD, beta=2.0, n_k=4, progress=False)
    for request in (lambda: result.Sigma_iw, lambda: result.G_wk, lambda: edf.Solver(4.0, [("up", 1), ("down", 1)])):
        with pytest.raises(MissingDependencyError, match="conda-forge triqs"):
            request()


def test_the_bilayer_is_solved_in_its_bonding_and_antibonding_orbitals():
    frame = Frame.of(problem_of(BILAYER))
    assert frame.gf_struct == [("up_0", 1), ("up_1", 1), ("down_0", 1), ("down_1", 1)]
    np.testing.assert_allclose(frame.tensor, edf.interactions.kanamori(2.0, 2.0, Up=2.0, n_orbitals=2).tensor)


def test_orbitals_stay_together_if_only_the_interaction_couples_them():
    problem = problem_of(BILAYER)
    frame = Frame.of(replace(problem, interaction=edf.interactions.hubbard([4.0, 2.0])))
    assert frame.gf_struct == [("up", 2), ("down", 2)]
    np.testing.assert_array_equal(frame.rotation, np.eye(2))


@pytest.mark.triqs("triqs_hubbardI")
def test_hubbard_i_gives_the_self_energy_of_the_atom(tmp_path):
    import_module("triqs_hubbardI")  # TRIQS keeps its converters in __main__, which runpy replaces for a while
    example = runpy.run_path(str(EXAMPLES / "24_hubbard_i_plugin.py"), run_name="__main__")
    result, n = example["result"], np.array([0, 1, 50, 5000])
    assert result.converged
    np.testing.assert_allclose(result.impurity.sigma(n).ravel(), 6 + 36 / (0.5j * np.pi * (2 * n + 1)), atol=1e-6)
    result.save(tmp_path / "run.h5")
    assert edf.load(tmp_path / "run.h5").alpha_s == result.alpha_s

    dimer = problem_of(edf.Model(edf.lattices.bilayer(), edf.interactions.hubbard(4.0), density=1.7))
    turned, given = (example["HubbardI"](rotate=rotate).solve(dimer).sigma(n) for rotate in (True, False))
    assert abs(given[0, 0, 1]) > 0.1
    np.testing.assert_allclose(turned, given, atol=1e-6)


@pytest.mark.triqs("triqs_cthyb")
@pytest.mark.parametrize("exact_dmft", ["own"], indirect=True)
@pytest.mark.parametrize("name", ["U2_T0.2", "U4_T0.2", "U5.6_T0.2_doped"])
def test_dmft_with_cthyb_is_exact_within_its_noise(exact_dmft, name):
    exact = read_value(exact_dmft(name), "/")
    model = edf.Model(edf.lattices.square(tp=exact["tp"]), edf.interactions.hubbard(exact["U"]), mu=exact["mu"])
    result = edf.run(model, beta=5.0, n_k=32, solver=cthyb(10_000, measure_chi=True), progress=False)
    impurity = result.impurity
    assert result.converged and 0 < impurity.noise < 0.01 * exact["U"]
    assert abs(impurity.sigma([0]).item() - exact["Sigma"][128]) < 3 * impurity.noise
    np.testing.assert_allclose(impurity.chi_s([0, 1]).ravel(), exact["chi_s"][127:129], rtol=0.1)
    np.testing.assert_allclose(impurity.chi_c([0, 1]).ravel(), exact["chi_c"][127:129], rtol=0.1)


@pytest.mark.triqs("triqs_cthyb")
@pytest.mark.parametrize("exact_dmft", ["own"], indirect=True)
def test_the_measured_two_particle_function_gives_the_ladder_of_the_exact_vertex(exact_dmft):
    exact = read_value(exact_dmft("U4_T0.2", vertex=True), "/")
    options = {"beta": 5.0, "n_k": 16, "vertex": "measured", "extension": "ladder_df", "progress": False}
    expected = edf.extend(HUBBARD, sigma=exact["Sigma"], g2={key: exact[key] for key in ("F_c", "F_s")}, **options)
    start = edf.run(HUBBARD, beta=5.0, n_k=16, solver="ed", extension=None, progress=False)
    solver = cthyb(15_000, length_cycle=20, g2_n_bosonic=4, g2_n_fermionic=8)
    result = edf.run(HUBBARD, solver=solver, start=start, **options)
    assert result.converged and result.alpha_s == pytest.approx(expected.alpha_s, abs=0.04)


@pytest.mark.triqs("triqs_cthyb")
def test_the_seed_fixes_the_result_and_each_iteration_has_its_own():
    problem = problem_of(HUBBARD)
    runs = [(1, problem), (1, problem), (2, problem), (1, replace(problem, iteration=99))]
    first, again, *others = (cthyb(2000, seed=seed).solve(given).sigma([0]).item() for seed, given in runs)
    assert first == again and first not in others


@pytest.mark.triqs("triqs_cthyb")
def test_cthyb_on_the_bilayer_has_a_good_sign_and_agrees_with_ed():
    problem = problem_of(edf.Model(edf.lattices.bilayer(), edf.interactions.hubbard(4.0), density=1.8), beta=2.0)
    solution = cthyb(30_000).solve(problem)
    assert solution.info["average_sign"] > 0.9 and solution.noise < 0.1
    np.testing.assert_allclose(solution.sigma([0]), edf.plugin("ed").solve(problem).sigma([0]), atol=3 * solution.noise)


@pytest.mark.triqs("triqs_cthyb")
def test_cthyb_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="move_shfit"):
        cthyb(10, parameters={"move_shfit": False}).solve(problem_of(HUBBARD))
    if not cthyb(10).is_complex_build():
        twisted = replace(problem_of(BILAYER), h_loc=np.array([[0.3, 1j], [-1j, 0]]))
        with pytest.raises(InputError, match="this build of cthyb is real"):
            cthyb(10).solve(twisted)
    with pytest.raises(InputError, match="without a bath"):
        edf.run(HUBBARD, beta=2.0, n_k=1, solver=cthyb(10), progress=False)


@pytest.mark.triqs("triqs_cthyb")
def test_a_signal_during_the_monte_carlo_stops_the_run():
    """cthyb holds Python's lock while it runs, so the signal has to come from another process."""
    problem = problem_of(HUBBARD)
    cthyb(100).solve(problem)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts without it
    with subprocess.Popen(["sh", "-c", f"sleep 3; kill -INT {os.getpid()}"]), pytest.raises(Stopped):
        cthyb(10**9, max_time=60).solve(problem)
    with pytest.raises(KeyboardInterrupt):  # Python has its handler back
        signal.raise_signal(signal.SIGINT)


@pytest.mark.triqs("triqs_cthyb")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGQUIT"])
def test_every_signal_handler_is_given_back(name):
    number, received = signal.Signals[name], []
    previous = signal.signal(number, lambda *_: received.append(name))
    try:
        cthyb(100).solve(problem_of(HUBBARD))
        signal.raise_signal(number)
    finally:
        signal.signal(number, previous)
    assert received == [name]


@pytest.mark.triqs("triqs_cthyb")
def test_a_max_time_that_ends_within_the_warm_up_is_named():
    with pytest.raises(InputError, match="max_time of 1 s ended within the 1000000000 warm-up cycles"):
        edf.plugin("cthyb", n_warmup_cycles=10**9, max_time=1).solve(problem_of(HUBBARD))


@pytest.mark.triqs("triqs_cthyb")
def test_a_build_without_g2_is_refused_before_the_first_iteration():
    class Reached(Exception):
        pass

    def progress(step):
        raise Reached

    options = {"vertex": "measured", "extension": "ladder_df", "progress": progress}
    with pytest.raises((InputError, Reached)) as outcome:
        edf.run(HUBBARD, beta=2.0, n_k=4, solver=cthyb(500), **options)
    run = cthyb(10).run(problem_of(HUBBARD), measure_G2_iw_ph=True, measure_G2_n_bosonic=1, measure_G2_n_fermionic=1)
    assert ("MeasureG2" in str(outcome.value)) == (run.solver.G2_iw_ph is None)


UNKNOWN_LAUNCHER = """
import os
from mpi4py import MPI
for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"):
    os.environ.pop(name, None)
{first}
import triqs_edf as edf
{then}
model = edf.Model(edf.lattices.square(), edf.interactions.hubbard(4.0), density=1.0)
solver = edf.plugin("cthyb", n_cycles=500, n_warmup_cycles=100)
result = edf.run(model, beta=2.0, n_k=4, solver=solver, extension=None, max_iterations=1, progress=False)
print("order %s;" % result.impurity.info["average_order"])
"""


@pytest.mark.triqs("triqs_cthyb")
@pytest.mark.parametrize(
    ("first", "then", "works"),
    [
        ("", "", True),
        ("os.environ['PMIX_RANK'] = str(MPI.COMM_WORLD.rank); import triqs_cthyb", "", True),
        ("os.environ.update(FORCE_MPI_INIT='1', TRIQS_FORCE_MPI_INIT='1'); import triqs_cthyb", "", True),
        ("os.environ['TRIQS_FORCE_MPI_INIT'] = '1'; import triqs_cthyb", "", False),
        ("os.environ['TRIQS_FORCE_MPI_INIT'] = '1'; import triqs_cthyb", "os.environ['FORCE_MPI_INIT'] = '1'", False),
    ],
    ids=["told by us", "srun with PMIx", "told by the user", "only Python told", "told too late"],
)
def test_cthyb_sees_every_rank_of_a_launcher_that_triqs_does_not_know(mpirun, tmp_path, first, then, works):
    finished = mpirun(2, "-c", UNKNOWN_LAUNCHER.format(first=first, then=then), cwd=tmp_path, timeout=120)
    assert (finished.returncode == 0) == works, finished.stderr
    if works:
        one, other = re.findall(r"order ([\d.]+)", finished.stdout)
        assert one == other
    else:
        assert "set both FORCE_MPI_INIT=1 and TRIQS_FORCE_MPI_INIT=1" in finished.stderr


@pytest.mark.parametrize(("vertex", "alpha_s"), [("own", 0.824623), ("s2f", 0.815206)])
def test_one_script_runs_the_paper_s_methods_on_two_ranks(mpirun, tmp_path, vertex, alpha_s):
    finished = mpirun(2, EXAMPLES / "23_ie_ise_cse.py", "ipt_parquet", vertex, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert finished.stderr.count("converged  yes") == 1
    assert edf.load(tmp_path / f"ipt_parquet_{vertex}.h5").alpha_s == pytest.approx(alpha_s, abs=1e-4)


@pytest.mark.triqs("triqs_cthyb")
def test_g2_of_two_orbitals_is_the_exact_one_within_its_noise():
    from support.exact_impurity import Anderson

    levels = np.array([[-1.0, 0.5, 1.0, 0.3], [0.5, -0.3, -0.5, 0.9], [1.0, -0.5, 0.4, 0.0], [0.3, 0.9, 0.0, -0.7]])
    problem = problem_of(BILAYER, beta=2.0)
    coupling, poles = levels[:2, 2:], problem.basis.fermion.iw[:, None, None] - np.diag(levels)[2:]
    problem = replace(problem, mu=0.0, h_loc=levels[:2, :2], hybridisation=coupling / poles @ coupling.T)
    solver = cthyb(20_000, length_cycle=20, g2_n_bosonic=1, g2_n_fermionic=2)
    free = edf.ImpuritySolution(problem, 0 * problem.sigma_constant, 0 * problem.sigma_dynamic)
    found = solver.measure(free, {"g2"}).measured["g2"]["up_up"]
    exact = Anderson(levels, problem.interaction.tensor, 2.0).g2(2, 0)["up_up"]
    assert np.linalg.norm(found - exact) < 0.2 * np.linalg.norm(exact)


@pytest.mark.triqs("triqs_cthyb")
def test_g2_is_refused_at_once_where_cthyb_would_miss_elements():
    model = edf.Model(edf.lattices.two_orbital(), edf.interactions.kanamori(4.0, 0.6), density=2.0)
    with pytest.raises(InputError, match="only where Δ mixes all orbitals"):
        edf.run(model, beta=2, n_k=4, solver="cthyb", vertex="measured", extension="ladder_df", progress=False)


def finite_bath(level, couplings, energies, interaction):
    """An impurity problem with this bath, and its exact Σ(iω0)."""
    problem, bath = problem_of(BILAYER, beta=4.0), Bath(np.array(energies), np.array(couplings))
    interaction = edf.Model(edf.lattices.two_orbital(), interaction).interaction
    delta = bath.couplings / (problem.basis.fermion.iw[:, None, None] - bath.energies) @ bath.couplings.T
    guess = interaction.hartree_fock(np.eye(2) / 2), 0 * delta
    exact = AndersonModel(4.0, np.array(level), interaction.tensor, bath)
    problem = edf.ImpurityProblem(problem.basis, interaction, 0.0, np.array(level) + 0j, delta, *guess)
    return problem, exact.hartree_fock + exact.sigma([0])[0]


MIXED, U2 = [[-1.3, -0.6], [-0.6, -0.7]], edf.interactions.hubbard(2.0)
FOUR_SITES = [-0.7, 0.9, -0.4, 0.5]


@pytest.mark.triqs("triqs_cthyb")
@pytest.mark.parametrize(
    "case",
    [
        (MIXED, [[0.8, 0], [0, 0.5]], [0.1, -0.2], U2),
        (MIXED, [[0.6, 0.6, 0.01, 0], [0, 0, 0.4, 0.4]], FOUR_SITES, edf.interactions.kanamori(2.0, 0.4)),
        ([[-1.5, 0.08], [0.08, -0.5]], [[0.6, 0.6, 0, 0], [0, 0, 0.4, 0.4]], FOUR_SITES, U2),
        (np.diag([-1.3, -0.7]), [[0.6, 0.6, 0.3, 0], [0.3, 0, 0.4, 0.4]], FOUR_SITES, U2),
    ],
    ids=["only the level mixes", "the bath hardly mixes", "a weak crystal field", "only the bath mixes"],
)
def test_cthyb_gives_the_exact_sigma_between_orbitals(case):
    problem, exact = finite_bath(*case)
    solution = cthyb(30_000, length_cycle=30).solve(problem)
    np.testing.assert_allclose(solution.sigma([0])[0], exact, atol=0.05)


@pytest.mark.triqs("triqs_cthyb")
def test_a_lattice_with_a_crystal_field_agrees_with_ed():
    hoppings = {(0, 0): [[0.3, 0.5], [0.5, -0.3]]} | dict.fromkeys(
        [(1, 0), (-1, 0), (0, 1), (0, -1)], -np.diag([0.5, 0.25])
    )
    model = edf.Model(edf.lattices.from_hoppings(hoppings), U2, density=1.8)
    options = {"beta": 2.0, "n_k": 8, "extension": None, "progress": False}
    exact = edf.run(model, solver="ed", **options)
    found = edf.run(model, solver=cthyb(15_000, length_cycle=20), start=exact, **options)
    np.testing.assert_allclose(found.impurity.sigma([0]), exact.impurity.sigma([0]), atol=0.04)


@pytest.mark.triqs("triqs_cthyb")
def test_what_no_hybridisation_line_reaches_is_refused():
    for couplings in ([[0.8, 0], [0.5, 0]], [[0.8, 0.05], [0.5, -0.05]]):
        with pytest.raises(InputError, match="lacks full rank"):
            cthyb(10).solve(finite_bath(MIXED, couplings, [0.1, 0.4], U2)[0])
    with pytest.raises(InputError, match="mixes two orbitals that the bath does not, in any basis"):
        cthyb(10).solve(finite_bath(MIXED, [[0.6, 0.6, 0, 0], [0, 0, 0.6, 0.6]], [-0.7, 0.9] * 2, U2)[0])
    with pytest.raises(InputError, match="rotate is off"):
        cthyb(10, rotate=False).solve(finite_bath(MIXED, [[0.8, 0], [0, 0.5]], [0.1, -0.2], U2)[0])


@pytest.mark.triqs("triqs_cthyb")
def test_a_doped_metal_converges_to_its_density():
    model = edf.Model(edf.lattices.square(), edf.interactions.hubbard(4.0), density=0.9)
    options = {"beta": 3, "n_k": 8, "vertex": "s2f", "progress": False}
    exact = edf.run(model, solver=edf.plugin("ed", bath_sites=4), **options)
    found = edf.run(model, solver=cthyb(15_000, seed=3), **options)
    assert found.converged and abs(found.impurity.density - 0.9) < 0.003
    assert abs(found.mu - exact.mu) < 3 * found.spread["mu"] < 0.1
    assert abs(found.alpha_s - exact.alpha_s) < 3 * found.spread["alpha_s"] < 0.1


@pytest.mark.triqs("triqs_cthyb")
def test_a_t2g_shell_from_its_wannier90_file_on_two_ranks(mpirun, tmp_path):
    finished = mpirun(2, EXAMPLES / "29_cthyb_from_wannier90.py", "--quick", cwd=tmp_path, timeout=600)
    assert finished.returncode == 0, finished.stderr
    found = edf.load(tmp_path / "t2g_cthyb.h5")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", edf.DataWarning)  # the bath is small
        solver = edf.plugin("ed", bath_sites=1)  # so hot that two sites change Σ by only 0.02
        exact = edf.run(found.model, beta=found.beta, n_k=found.n_k, solver=solver, tolerance=1e-3, progress=False)
    assert found.converged and abs(found.impurity.density - 1) < 0.01
    np.testing.assert_allclose(found.impurity.sigma([0]), exact.impurity.sigma([0]), atol=0.1)
    assert found.alpha_s == pytest.approx(exact.alpha_s, abs=0.05)
