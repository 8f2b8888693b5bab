import dataclasses
import warnings

import numpy as np
import pytest

import triqs_edf as edf
from triqs_edf import analysis

PI = np.pi
SKEW = edf.lattices.from_hoppings(
    {
        (0, 0): [[0.3, 0.2j], [-0.2j, -0.4]],
        (1, 0): [[-1, 0.3], [0.1j, -0.6]],
        (-1, 0): [[-1, -0.1j], [0.3, -0.6]],
        (0, 1): [[-0.7j, 0], [0.2, -0.8]],
        (0, -1): [[0.7j, 0.2], [0, -0.8]],
    }
)


def solve(lattice, u, temperature, n_k, state, **keywords):
    interaction = u if isinstance(u, tuple) else (u, 0, 0)
    model = edf.Model(lattice, edf.interactions.kanamori(*interaction), **state)
    return edf.run(model, temperature=temperature, n_k=n_k, progress=False, **keywords)


@pytest.fixture(scope="module")
def square():
    return solve(edf.lattices.square(), 4.0, 0.16, 32, {"density": 1.0})


@pytest.fixture(scope="module")
def skew():
    return solve(SKEW, (2.0, 0.3), 0.3, (12, 11), {"density": 1.7})


@pytest.fixture(scope="module")
def free():
    return solve(SKEW, 0.0, 0.3, (6, 5), {"mu": 0.2})


@pytest.fixture(scope="module")
def atom():
    """IPT is exact for the half-filled atom: Σ = U/2 + U² / 4iω."""
    return solve(edf.lattices.square(t=0), 3.0, 0.5, 1, {"mu": 1.5}, solver="ipt", extension=None)


def mesh_of(result):
    return 2 * PI * np.indices(result.n_k).reshape(len(result.n_k), -1).T / result.n_k


def with_impurity(result, **changes):
    impurity = dataclasses.replace(result.impurity, **changes)
    return dataclasses.replace(result, lattice=dataclasses.replace(result.lattice, impurity=impurity))


def test_a_path_passes_through_its_corners(square):
    path = analysis.k_path(square, "Gamma-X-K", points={"K": (PI, PI / 2)}, count=30)
    assert path.labels == ("Γ", "X", "K")
    np.testing.assert_allclose(path.ticks, [0, PI, 1.5 * PI])
    np.testing.assert_allclose(path.k[[0, 20, 30]], [[0, 0], [PI, 0], [PI, PI / 2]])


def test_distances_on_a_hexagonal_lattice():
    lattice = edf.lattices.from_hoppings({(1, 0): -1, (-1, 0): -1}, units=[[1, 0], [0.5, 0.75**0.5]])
    result = solve(lattice, 0.0, 1.0, 2, {"mu": 0.0}, extension=None)
    path = analysis.k_path(result, "G K X", points={"K": (4 * PI / 3, 2 * PI / 3)})
    np.testing.assert_allclose(np.diff(path.ticks), [4 * PI / 3, 2 * PI / 3])


def test_interpolation_is_exact_on_the_mesh_and_close_to_a_finer_mesh(skew):
    for at, on_mesh in ((analysis.sigma_at, skew.lattice.sigma), (analysis.green_at, skew.lattice.green)):
        expected = on_mesh([0, -3]).reshape(2, -1, 2, 2)
        np.testing.assert_allclose(at(skew, mesh_of(skew), [0, -3]), expected, atol=1e-12)
    fine = solve(SKEW, (2.0, 0.3), 0.3, (17, 16), {"density": 1.7})
    found, expected = (
        r_sigma - r.impurity.sigma([0])[0]
        for r, r_sigma in (
            (skew, analysis.sigma_at(skew, mesh_of(fine), [0])[0]),
            (fine, fine.lattice.sigma([0]).reshape(-1, 2, 2)),
        )
    )
    assert np.abs(found - expected).max() < 0.02 * np.abs(expected).max()


def test_interpolation_in_three_dimensions():
    result = solve(edf.lattices.cubic(), 3.0, 0.5, (4, 3, 5), {"density": 0.9})
    found = analysis.sigma_at(result, mesh_of(result), [1])
    np.testing.assert_allclose(found.ravel(), result.lattice.sigma([1]).ravel(), atol=1e-12)


def test_free_electrons(free):
    levels, vectors = np.linalg.eigh(SKEW.hamiltonian(mesh_of(free)))
    fermi = 1 / (1 + np.exp((levels - 0.2) / 0.3))
    occupations = 2 * np.einsum("kai,ki->a", np.abs(vectors) ** 2, fermi) / len(levels)
    np.testing.assert_allclose(analysis.occupations(free), occupations, atol=1e-8)
    np.testing.assert_allclose(analysis.double_occupancy(free), occupations**2 / 4, atol=1e-8)
    np.testing.assert_allclose(analysis.quasiparticle_weights(free), 1)
    kinetic = 2 * np.sum(levels * fermi) / len(levels)
    assert analysis.energy(free) == pytest.approx((kinetic, kinetic, 0), abs=1e-8)


@pytest.mark.parametrize("method", ["causal", "rational", "maxent"])
def test_free_bands_are_lorentzians(free, method):
    k, omega = np.array([[0.3, 1.1], [2.0, -0.7]]), np.linspace(-4, 4, 41)
    levels, vectors = np.linalg.eigh(SKEW.hamiltonian(k))
    lines = 0.1 / PI / ((omega[:, None, None] + 0.2 - levels) ** 2 + 0.1**2)
    found = analysis.spectral_function(free, omega, k=k, broadening=0.1, method=method)
    np.testing.assert_allclose(found.values, np.einsum("kai,wki->wka", np.abs(vectors) ** 2, lines), atol=1e-9)
    np.testing.assert_allclose(found.weight, 1, atol=0.006)


def test_the_atom(atom):
    double = 0.5 / (1 + np.exp(1.5 / 0.5))
    assert analysis.double_occupancy(atom) == pytest.approx([double], abs=1e-7)
    assert analysis.energy(atom) == pytest.approx((3 * double, 0, 3 * double), abs=1e-7)
    assert analysis.quasiparticle_weights(atom) == pytest.approx([1 / (1 + (1.5 / (0.5 * PI)) ** 2)])
    for k in (None, [0.0, 0.0]):
        found = analysis.spectral_function(atom, k=k, broadening=0.1, method="rational")
        exact = sum(0.05 / PI / ((found.omega - level) ** 2 + 0.1**2) for level in (-1.5, 1.5))
        np.testing.assert_allclose(found.total.ravel(), exact, atol=1e-3)
        smooth = analysis.spectral_function(atom, np.linspace(0, 3, 301), k=k, broadening=0.1)
        assert smooth.omega[smooth.total.argmax()] == pytest.approx(1.5, abs=0.05)


def test_interaction_energy_against_the_equation_of_motion(skew):
    """Tr ΣG = Tr (iω + μ − H) G − 1, so E_int follows from G's second moment as well."""
    fermion = skew.lattice.basis.fermion
    moved = fermion.iw * np.trace(skew.lattice.local_green(fermion.index), axis1=1, axis2=2) - 2
    energy = analysis.energy(skew)
    expected = fermion.total(moved).real + (skew.mu * skew.density - energy.kinetic) / 2
    assert energy.interaction == pytest.approx(expected, abs=1e-5)


def test_weak_coupling_double_occupancy_and_energy_against_dca():
    """LeBlanc et al., PRX 5, 041041 (CC BY 4.0): U = 2, T = 0.5, half filling. Free electrons have D = 0.25."""
    result = solve(edf.lattices.square(), 2.0, 0.5, 16, {"density": 1.0}, solver="ipt", extension=None)
    assert analysis.double_occupancy(result) == pytest.approx([0.19269], abs=0.005)
    assert analysis.energy(result).total == pytest.approx(-1.0506, abs=0.01)


def test_the_antinode_loses_more_weight_than_the_node(square):
    antinode, node = analysis.quasiparticle_weights(square, [[PI, 0], [PI / 2, PI / 2]])[:, 0]
    assert antinode == pytest.approx(1 / (1 + 0.695538 / (0.16 * PI)), rel=1e-4)
    assert antinode < node < analysis.quasiparticle_weights(square)[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["causal", "rational", "maxent"])
def test_the_pseudogap_is_in_the_lattice_spectrum_only(square, method):
    lattice, impurity = (
        analysis.spectral_function(square, [0, 0.6], impurity=flag, method=method).total for flag in (False, True)
    )
    assert lattice[0] < 0.6 * lattice[1]
    assert impurity[0] > 1.3 * impurity[1]


def test_spectra_give_back_the_matsubara_data(skew, coarse_zone_sums):
    omega, k = np.linspace(-20, 20, 2001), [[0.4, 2.0]]
    kernel = 0.02 / (1j * (PI * 0.3 - 0.03) - omega)  # the broadening supplies the rest of iω_0
    local = analysis.spectral_function(skew, omega, broadening=0.03).values
    np.testing.assert_allclose(kernel @ local, skew.lattice.local_green([0])[0].diagonal(), atol=2e-3)
    resolved = analysis.spectral_function(skew, omega, k=k, broadening=0.03).values[:, 0]
    np.testing.assert_allclose(kernel @ resolved, analysis.green_at(skew, k, [0])[0, 0].diagonal(), atol=2e-3)


@pytest.mark.parametrize("method", [None, "maxent"])
def test_a_noisy_solver_gets_a_positive_spectrum(square, method):
    for k in (None, [PI, 0]):
        found = analysis.spectral_function(with_impurity(square, noise=0.005), k=k, method=method)
        assert found.method == (method or "causal")
        assert found.values.min() >= 0
        np.testing.assert_allclose(found.weight, 1, atol=0.02)


@pytest.mark.parametrize("k", [None, [0.0, 0.0]])
def test_an_acausal_self_energy_is_reported(atom, k):
    """Two poles of this Σ have negative residues."""
    iw = atom.lattice.basis.fermion.iw[:, None, None]
    broken = with_impurity(atom, sigma_dynamic=-0.3 / (iw - 2) - 0.3 / (iw + 2) + 0.1 / iw)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis.spectral_function(broken, k=k, method="rational")
    assert {warning.category for warning in caught} == {edf.ContinuationWarning}
    assert any("is negative" in str(warning.message) for warning in caught)
    with pytest.warns(edf.ContinuationWarning, match="No causal Σ fits"):
        assert analysis.spectral_function(broken, k=k).values.min() >= 0


def test_a_pole_in_the_upper_half_plane_breaks_the_sum_rule(atom):
    """Σ = −1/z gives G = z / (z² + 1), whose spectrum on the real axis is zero."""
    broken = with_impurity(atom, sigma_dynamic=-1 / atom.lattice.basis.fermion.iw[:, None, None])
    with pytest.warns(edf.ContinuationWarning) as caught:
        analysis.spectral_function(broken, k=[0.0, 0.0], method="rational")
    assert any("breaks the sum rule" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: analysis.k_path(r, "G R"), "Unknown k-point 'R'"),
        (lambda r: analysis.k_path(r, "G"), "two or more corners"),
        (lambda r: analysis.k_path(r, "G G"), "two or more corners"),
        (lambda r: analysis.sigma_at(r, "G X", [0]), "k must be a k_path"),
        (lambda r: analysis.green_at(r, [[1.0]], [0]), "2 components"),
        (lambda r: analysis.spectral_function(r, method="maxnet"), "Did you mean 'maxent'"),
        (lambda r: analysis.spectral_function(r, method="rational", noise=0.01), "noise is for"),
        (lambda r: analysis.spectral_function(r, [1j]), "real frequencies"),
        (lambda r: analysis.spectral_function(r, broadening=0), "must be positive"),
        (analysis.double_occupancy, "only for a Hubbard interaction"),
    ],
)
def test_bad_requests(skew, call, message):
    with pytest.raises(edf.InputError, match=message):
        call(skew)
