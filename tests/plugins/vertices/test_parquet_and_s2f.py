"""The parquet vertex and S2F against an exactly solved atom, crossing symmetry and explicit sums."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

import triqs_edf as edf
from triqs_edf.base.basis import Basis
from triqs_edf.base.diagrams import pair_bubble
from triqs_edf_plugins.shared.matrix_parquet import solve_matrix_parquet
from triqs_edf_plugins.shared.parquet import correlation_self_energy, solve_parquet, with_odd_channel

from support.sample_models import hubbard, lopsided, run


def atom_green(basis, h, tensor):
    """G of two orbitals with both spins, from all 16 states."""
    lower, sign = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    c = np.array([reduce(np.kron, [sign] * i + [lower] + [np.eye(2)] * (3 - i)) for i in range(4)]).reshape(
        2, 2, 16, 16
    )
    hamiltonian = np.einsum("ab,saji,sbjk->ik", h, c, c)
    hamiltonian = hamiltonian + np.einsum("abcd,saji,tbkj,tdkl,sclm->im", tensor, c, c, c, c, optimize=True) / 2
    energies, states = np.linalg.eigh(hamiltonian)
    weights = np.exp(-basis.beta * energies) / np.exp(-basis.beta * energies).sum()
    c = states.conj().T @ c[0] @ states
    poles = (weights[:, None] + weights) / (basis.fermion.iw[:, None, None] + energies[:, None] - energies)
    return np.einsum("aij,bij,wij->wab", c, c.conj(), poles)


def atom_errors(U, h, form):
    """The error of Σ^CR without and with its particle-particle part."""
    basis, interaction = Basis(2.0, 12.0, 1e-14), edf.interactions.kanamori(U, 0.25 * U, Jp=0.1 * U, n_orbitals=2)
    g, bare = atom_green(basis, h, interaction.tensor), interaction.bare
    exact = basis.fermion.iw[:, None, None] * np.eye(2) - h - np.linalg.inv(g)
    exact -= interaction.hartree_fock(basis.fermion.total(g))
    phi = form(basis, bare, g).phi
    particle_hole = correlation_self_energy(basis, bare, phi, g, g)
    chi = pair_bubble(basis, g)
    v_t = basis.boson.to_time(phi["e"] @ chi @ bare["e"] + 3 * phi["o"] @ chi @ bare["o"]).reshape(-1, 2, 2, 2, 2)
    pairing = basis.fermion.from_time(np.einsum("tacbd,tdc->tab", v_t, basis.fermion.to_time(g)[::-1]))
    return np.abs([particle_hole - exact, particle_hole + pairing - exact]).max(axis=(1, 2, 3))


def papers_form(basis, bare, g):
    return with_odd_channel(basis, bare, g, solve_parquet(basis, bare, g))


@pytest.mark.parametrize("form", [papers_form, solve_matrix_parquet])
@pytest.mark.parametrize("coupling", [0.3, 0.2 + 0.25j])
def test_the_error_on_the_atom_falls_as_the_third_and_the_fourth_power(coupling, form):
    h = np.array([[0.4, coupling], [np.conj(coupling), -0.7]])
    assert np.log2(atom_errors(0.02, h, form) / atom_errors(0.01, h, form)) == pytest.approx([3, 4], abs=0.1)


@pytest.fixture(scope="module", params=["one band", "lopsided"])
def s2f(request):
    model = hubbard(5.0, 0.85, tp=-0.2) if request.param == "one band" else lopsided(U=4.0)
    return run(model, 0.8, 4, vertex="s2f", extension=None, tolerance=1e-9)


@pytest.mark.parametrize(("n", "n_prime", "m"), [(0, 0, 0), (1, -2, 2), (-3, 4, -1)])
def test_the_s2f_vertex_is_crossing_symmetric(s2f, n, n_prime, m):
    def vertex(*indices):
        return np.array([s2f.vertex.slice(r, *indices)[0, 0] for r in "cs"])

    crossing = -0.5 * np.array([[1, 3], [1, -1]])
    incoming_exchanged = np.einsum("rs,sacbd->rabcd", crossing, vertex(n, n + m, n_prime - n))
    outgoing_exchanged = np.einsum("rs,sdbca->rabcd", crossing, vertex(n_prime + m, n_prime, n - n_prime))
    assert incoming_exchanged == pytest.approx(vertex(n, n_prime, m), abs=1e-6)
    assert outgoing_exchanged == pytest.approx(vertex(n, n_prime, m), abs=1e-6)


def test_the_s2f_vertex_gives_back_sigma_in_a_three_frequency_sum(s2f):
    """Σ^CR = T² Σ (¼ F_c χ0 Λ_c + ¾ F_s χ0 Λ_s) G, with no particle-particle channel in F."""
    phi, impurity = s2f.vertex.phi, s2f.impurity
    vertex = replace(s2f.vertex, phi={**phi, "e": 0 * phi["e"], "o": 0 * phi["o"]})
    shape, wanted = (s2f.model.n_orbitals,) * 4, np.array([-1, 0])

    def box_sum(half):
        total, n = 0, np.arange(-half, half)
        for m in range(-half, half + 1):
            chi0 = -np.einsum("pac,pdb->pabcd", impurity.green(n), impurity.green(n + m))
            for r, share in (("c", 0.25), ("s", 0.75)):
                right = np.tensordot(chi0, vertex.bare[r].reshape(shape), 2)
                v = np.einsum("npacij,pijbd->nacbd", vertex.slice(r, wanted, n, m), right)
                total += share * np.einsum("nacbd,ncd->nab", v, impurity.green(wanted + m))
        return total * s2f.temperature**2

    sums = np.array([box_sum(half) for half in (10, 20, 40)])
    limit = np.tensordot([1 / 3, -2, 8 / 3], sums, 1)  # Richardson, in 1 / half
    expected = impurity.sigma([0])[0] - impurity.sigma_constant
    assert (limit[1] + limit[0].conj().T) / 2 == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


def test_the_vertex_tends_to_the_bare_one_at_weak_coupling():
    vertex = run(hubbard(1e-3), extension=None, vertex="s2f").vertex
    assert vertex.slice("c", [0, 5], [-2], 1) == pytest.approx(1e-3, rel=1e-2)
    assert vertex.slice("s", [0, 5], [-2], 1) == pytest.approx(-1e-3, rel=1e-2)
