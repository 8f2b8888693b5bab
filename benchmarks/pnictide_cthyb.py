"""The local and the uniform spin susceptibility of a five-orbital pnictide in DMFT, from CT-HYB in a small field.

    python benchmarks/pnictide_cthyb.py [--data FOLDER]

It needs TRIQS/cthyb, takes most of an hour on one core, and renews reference/pnictide_cthyb.json. Of this package it
uses only H(k) and the first guess. Both susceptibilities are m / 2h, for the field −h σz.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy.optimize import brentq, nnls
from tables import REFERENCE
from triqs.atom_diag import trace_rho_op
from triqs.gf import Gf
from triqs.operators import n as number
from triqs.operators.util.hamiltonians import h_int_kanamori
from triqs.operators.util.U_matrix import U_matrix_kanamori
from triqs_cthyb import Solver

import triqs_edf as edf

U, J, BETA, DENSITY, N_K = 2.3, 0.38, 25.0, 6.0, 16
UNIFORM_FIELD, LOCAL_FIELD = 0.05, 0.015
N_IW, FITTED, POLES = 400, 24, 0.1 * np.sinh(np.linspace(-5.2, 5.2, 121))
IW, SPINS = 1j * np.pi * (2 * np.arange(N_IW) + 1) / BETA, np.array([1, -1])
SAME, OPPOSITE = U_matrix_kanamori(5, U, J)


def occupations(green, levels):
    """Of G[..., ω], which tends to 1 / (iω − level)."""
    return 1 / (1 + np.exp(BETA * levels)) + 2 / BETA * (green - 1 / (IW - levels[..., None])).real.sum(axis=-1)


def on_lattice(h_k, mu, field, static, dynamic):
    """The local G[spin, a, ω] and its occupations."""
    z = IW + mu + field * SPINS[:, None, None] - static[..., None] - dynamic
    green = np.linalg.inv(z.swapaxes(1, 2)[:, :, None, :, None] * np.eye(5) - h_k).mean(axis=2)
    green, levels = np.einsum("swaa->saw", green), h_k.mean(axis=0).diagonal().real - mu - field * SPINS[:, None]
    return green, occupations(green, levels + static)


def solved(weiss_inverse, seconds, seed):
    """The occupations, Σ^HF and the rest of Σ, for the inverse Weiss field [spin, a, ω]."""
    names = [f"{spin}_{a}" for spin in ("up", "down") for a in range(5)]
    solver = Solver(BETA, [(name, 1) for name in names], n_iw=N_IW, n_tau=10001, n_l=50)
    for name, values in zip(names, 1 / weiss_inverse.reshape(10, -1), strict=True):
        solver.G0_iw[name].data[:, 0, 0] = np.concatenate([values[::-1].conj(), values])
    h_int = h_int_kanamori(["up", "down"], 5, SAME, OPPOSITE, J, off_diag=False)
    how = {"n_cycles": 10**8, "length_cycle": 300, "n_warmup_cycles": 500, "max_time": seconds, "move_double": True}
    how |= {"measure_G_l": True, "measure_G_tau": False, "measure_density_matrix": True, "use_norm_as_weight": True}
    solver.solve(h_int=h_int, random_seed=seed, verbosity=0, perform_post_proc=False, **how)
    green, n = np.empty((10, FITTED), complex), np.empty(10)
    for row, name in enumerate(names):
        on_axis = Gf(mesh=solver.G0_iw.mesh, target_shape=[1, 1])
        on_axis.set_from_legendre(solver.G_l[name])
        green[row] = on_axis.data[N_IW : N_IW + FITTED, 0, 0]
        n[row] = trace_rho_op(solver.density_matrix, number(name, 0), solver.h_loc_diagonalization)
    n, green = ((x + x[:, [0, 2, 1, 3, 4]]) / 2 for x in (n.reshape(2, 5), green.reshape(2, 5, -1)))  # xz and yz
    static = n @ SAME + n[::-1] @ OPPOSITE
    raw, dynamic = weiss_inverse[..., :FITTED] - 1 / green - static[..., None], np.empty_like(weiss_inverse)
    kernel = 1 / (IW[:, None] - POLES)
    for index in np.ndindex(2, 5):  # a causal fit, which also gives the tail
        rows, data = (abs(green[index]) ** 2 * x.T for x in (kernel[:FITTED], raw[index]))
        dynamic[index] = (
            kernel @ nnls(np.hstack([rows.real, rows.imag]).T, np.append(data.real, data.imag), maxiter=9999)[0]
        )
    return n, static, dynamic


def with_error(values):
    return [float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))]


def main(folder):
    lattice = edf.lattices.from_wannier90(folder / "public/wannier90/pnictide_5orb_2d_hr.dat")
    model = edf.Model(lattice, edf.interactions.kanamori(U, J), density=DENSITY)
    guess = edf.run(model, beta=BETA, n_k=N_K, extension=None, progress=False)
    h_k = lattice.hamiltonian(2 * np.pi * np.indices((N_K, N_K)).reshape(2, -1).T / N_K)
    static = np.tile(guess.impurity.sigma_constant.diagonal().real, (2, 1))
    dynamic, mu = np.einsum("waa->aw", guess.impurity.sigma(range(N_IW))) - static[..., None], guess.mu
    kept = []
    for iteration in range(16):
        mu = brentq(
            lambda x, s=static, d=dynamic: on_lattice(h_k, x, UNIFORM_FIELD, s, d)[1].sum() - DENSITY,
            mu - 1,
            mu + 1,
            xtol=1e-4,
        )
        green, n_lattice = on_lattice(h_k, mu, UNIFORM_FIELD, static, dynamic)
        weiss_inverse = 1 / green + static[..., None] + dynamic
        n, new_static, new_dynamic = solved(weiss_inverse, 40 if iteration < 7 else 150, 1 + iteration)
        chi = [float(SPINS @ x.sum(axis=1) / (2 * UNIFORM_FIELD)) for x in (n, n_lattice)]
        print(
            iteration,
            f"μ {mu:.3f}, χ of the impurity and the lattice",
            np.round(chi, 2),
            n.sum(axis=0).round(3),
            flush=True,
        )
        kept.append((chi, mu, n, new_static, new_dynamic, weiss_inverse))
        static, dynamic = static + 0.3 * (new_static - static), dynamic + 0.3 * (new_dynamic - dynamic)
    chi, mu, n, static, dynamic, weiss_inverse = map(np.array, zip(*kept[7:], strict=True))
    in_field = weiss_inverse.mean(axis=(0, 1)) + LOCAL_FIELD * SPINS[:, None, None]
    local = [SPINS @ solved(in_field, 120, 100 + seed)[0].sum(axis=1) / (2 * LOCAL_FIELD) for seed in range(5)]
    sigma = (static[..., None] + dynamic).mean(axis=1)
    found = {
        "U": U, "J": J, "beta": BETA, "density": DENSITY, "n_k": N_K,
        "chi_local": with_error(local),
        "chi_uniform": with_error(chi[:, 0]),
        "chi_uniform_of_the_lattice": with_error(chi[:, 1]),
        "mu": with_error(mu),
        "occupations": n.sum(axis=1).mean(axis=0).round(4).tolist(),
        "sigma_static": static.mean(axis=(0, 1)).round(5).tolist(),
        "sigma_error": float(sigma[..., 0].std(axis=0).max() / 3),
        "sigma": sigma.mean(axis=0)[:, :100, None].view(float).round(5).tolist(),
    }  # fmt: skip
    (REFERENCE / "pnictide_cthyb.json").write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared"))
    main(parser.parse_args().data)
