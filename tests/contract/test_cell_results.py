"""Results of several impurities: archives, resuming, `extend`, vertices, analysis and ranks."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag

import triqs_edf as edf
from triqs_edf.contract.vertices.joined import JoinedVertex
from triqs_edf.toolkit import TabulatedVertex

from support import TESTS
from support.cell_models import TWO_BY_ONE, doubled, emery, honeycomb, random_unitary, rotated
from support.sample_models import lopsided, random_lattice, run, table
from support.unlike_cell import U4, N, assert_same, unlike

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.FiniteSizeWarning")


@pytest.fixture(scope="module")
def solved():
    return run(unlike(), 0.6, 3, vertex="s2f")


def test_an_archive_gives_everything_back(solved, tmp_path):
    solved.save(tmp_path / "run.h5")
    loaded = edf.load(tmp_path / "run.h5")
    assert_same(loaded, solved, 1e-12)
    assert loaded.summary() == solved.summary() and repr(loaded.model) == repr(solved.model)
    np.testing.assert_allclose(loaded.lattice.chi_s([1]), solved.lattice.chi_s([1]), atol=1e-12)
    np.testing.assert_array_equal(loaded.impurities[1].info["B"], solved.impurities[1].info["B"])
    for other in (unlike("fll"), unlike(1.0), solved.model.changed(impurities=solved.model.impurities[::-1])):
        with pytest.raises(edf.ArchiveError, match="different job"):
            run(other, 0.6, 3, vertex="s2f", archive=tmp_path / "run.h5")


@pytest.mark.filterwarnings("ignore::triqs_edf.ConvergenceWarning")
@pytest.mark.parametrize(
    "options", [{}, {"self_consistent": True}, {"solver": edf.plugin("ed", bath_sites=3), "vertex": "hedin"}]
)
def test_a_run_that_is_cut_short_again_and_again_resumes(options, tmp_path):
    model = edf.Model(honeycomb()[0], U4, density=1.8, impurities=[[0], [1]], double_counting="amf")
    wanted = run(model, 0.6, 3, **options)
    for _ in range(20):
        if (found := run(model, 0.6, 3, archive=tmp_path / "run.h5", max_iterations=6, **options)).converged:
            break
    assert_same(found, wanted, 1e-5)


def test_a_start_needs_the_same_impurities(solved):
    again = run(solved.model, 0.6, 3, vertex="s2f", start=solved)
    assert_same(again, solved, 1e-6)
    assert len(again.history) < len(solved.history) / 2
    with pytest.raises(edf.InputError, match=r"start has 2 \+ 1 orbital"):
        run(emery(), start=solved)


@pytest.mark.parametrize("given", ["rule", "numbers", "density", "green", "stored"])
def test_extend_with_one_sigma_for_each_impurity_repeats_the_run(solved, given):
    model, keywords = solved.model, {"sigma": [part.sigma(N) for part in solved.impurities], "mu": solved.mu, "n_k": 3}
    if given == "numbers":
        model, keywords["double_counting"] = unlike(None), [part.double_counting for part in solved.impurities]
    elif given == "density":
        del keywords["mu"]
    elif given == "green":
        keywords["green"] = [part.green(N) for part in solved.impurities]
    elif given == "stored":
        stored = keywords | {"model": model, "beta": 9.0, "n_k": 5}
        model, keywords = SimpleNamespace(extend_arguments=lambda: stored), {"n_k": 3}
    found = edf.extend(model, temperature=0.6, progress=False, **keywords)
    assert_same(found, solved, 1e-4)
    assert not [warning for warning in found.warnings if isinstance(warning, edf.DataWarning)]


def test_one_sigma_serves_impurities_that_are_equivalent(solved):
    cell = rotated(
        doubled(random_lattice(real=True), TWO_BY_ONE), block_diag(np.eye(2), random_unitary(2, 5, real=True))
    )
    model = edf.Model(cell, edf.interactions.kanamori(2.0, 0.4), density=3.4, impurities=[[0, 1], [2, 3]])
    wanted = run(model, 0.6, (2, 4), vertex="s2f")
    keywords = {"temperature": 0.6, "n_k": (2, 4), "progress": False}
    assert_same(edf.extend(model, sigma=wanted.impurities[0].sigma(N), **keywords), wanted, 1e-4)
    with pytest.raises(edf.InputError, match="not all equivalent"):
        edf.extend(solved.model, sigma=solved.impurities[0].sigma(N), **keywords)
    with pytest.raises(edf.InputError, match="each of the 2 impurities"):
        edf.extend(solved.model, sigma=[solved.impurities[0].sigma(N)], **keywords)
    with pytest.raises(edf.InputError, match="Impurity 1"):
        edf.extend(solved.model, sigma=[solved.impurities[0].sigma(N)] * 2, **keywords)


@dataclass(frozen=True, eq=False)
class Strangers(edf.Vertex):
    form = "a stranger's"
    inner: edf.Vertex

    def evaluate(self, channel, n, n_prime, m):
        return self.inner.evaluate(channel, n, n_prime, m)


def test_every_form_of_vertex_is_turned_and_joined_leg_by_leg():
    separable, n = run(lopsided(U=2.0), 0.6, 3).vertex, np.arange(-2, 2)
    values = {r: np.array([separable.slice(r, n, n, m) for m in (-1, 0, 1)]) for r in "cs"}
    places = [np.eye(5)[:, block] @ random_unitary(2, seed) for seed, block in enumerate(([0, 1], [3, 4]))]
    for part in (separable, TabulatedVertex(separable.basis, values), Strangers(separable.basis, separable)):
        whole = JoinedVertex.of([part], [0, 0], places).merged
        assert type(whole) is (JoinedVertex if isinstance(part, Strangers) else type(part))
        for r in "cs":
            terms = [
                np.einsum("ai,bj,ck,dl,npijkl->npabcd", v, v.conj(), v.conj(), v, values[r][2], optimize=True)
                for v in places
            ]
            np.testing.assert_allclose(whole.slice(r, n, n, 1), sum(terms), atol=1e-6)


def test_analysis_covers_the_ligands(coarse_zone_sums):
    result = run(emery())
    weights = edf.analysis.quasiparticle_weights(result)
    assert weights[0] < 1 and weights[1:].tolist() == [1, 1]
    assert edf.analysis.double_occupancy(result) * 6 == pytest.approx([edf.analysis.energy(result).interaction])
    k = np.array([[np.pi, 0], [np.pi / 4, np.pi / 2]])
    np.testing.assert_allclose(
        edf.analysis.green_at(result, k, [0])[0], result.lattice.green([0])[0][[4, 1], [0, 2]], atol=1e-10
    )
    for keywords in ({}, {"k": k}, {"k": k, "impurity": True}):
        spectrum = edf.analysis.spectral_function(result, **keywords)
        assert spectrum.weight.shape[-1] == 3 and np.abs(spectrum.weight - 1).max() < 0.02


def test_interpolation_does_not_depend_on_the_lattice_vectors():
    shear, k = np.array([[1, 2], [0, 1]]), np.array([[0.3, 1.1], [2.0, -0.7]])
    triangular = edf.lattices.triangular()
    sheared = edf.lattices.from_hoppings({tuple(shear @ r): h for r, h in table(triangular).items()})
    first, second = (run(edf.Model(lattice, U4, density=1.2), n_k=6) for lattice in (triangular, sheared))
    wanted = edf.analysis.sigma_at(first, k, [0])
    np.testing.assert_allclose(edf.analysis.sigma_at(second, k @ np.linalg.inv(shear), [0]), wanted, atol=1e-6)
    np.testing.assert_allclose(edf.analysis.sigma_at(first, k @ [[1, 1], [-1, 0]], [0]), wanted, atol=1e-6)  # by 60°


@pytest.mark.triqs
def test_triqs_containers_of_one_impurity(solved):
    block = solved.to_triqs("Sigma_iw", 4, impurity=1)["up"]
    np.testing.assert_allclose(block.data, solved.impurities[1].sigma(range(-4, 4)))
    assert solved.G_wk.data.shape[-2:] == (4, 4)
    sigma = [solved.to_triqs("Sigma_iw", impurity=number) for number in range(2)]
    assert_same(edf.extend(solved.model, sigma=sigma, n_k=3, progress=False), solved, 1e-4)


SCRIPT = """
import sys
sys.path.insert(0, {tests!r})
from support.bands_on_mesh import on_mesh
from support.cell_models import *
from support.sample_models import *
from support.unlike_cell import U4, assert_same, unlike
from mpi4py import MPI

bands = edf.Model(on_mesh(honeycomb()[0], (1, 2)), U4, density=1.8, impurities=[[0], [1]], double_counting="fll")
for model, n_k in ((unlike(), 3), (bands, (1, 2))):
    assert_same(*(run(model, 1.0, n_k, comm=comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)), 1e-6)
sys.stdout.write("same\\n")
"""


def test_the_number_of_ranks_does_not_matter(mpirun):
    done = mpirun(3, "-c", SCRIPT.format(tests=str(TESTS)))
    assert done.stdout.count("same") == 3, done.stderr
