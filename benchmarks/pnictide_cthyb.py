"""The static responses of a five-orbital pnictide in DMFT, from CT-HYB in small fields.

    python benchmarks/pnictide_cthyb.py [spin] [charge] [--data FOLDER]

It needs TRIQS/cthyb, takes 45 and 25 minutes on one core, and renews reference/pnictide_cthyb.json. Of this package it
uses only H(k) and the first guess. The local and the uniform spin susceptibility are m / 2h, for the field −h σz.
`charge` adds ± `DOPING` electrons and raises the xy level by ± `SHIFT`, and keeps half the change of μ and of each n.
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
UNIFORM_FIELD, LOCAL_FIELD, DOPING, SHIFT = 0.05, 0.015, 0.15, 0.15 * np.eye(5)[3]
FILE = REFERENCE / "pnictide_cthyb.json"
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


def iterations(h_k, density, field, start, seconds):
    """For each of `seconds`: μ, the occupations of the impurity and the lattice, Σ's parts and the Weiss field."""
    static, dynamic, mu = start
    for seed, time in enumerate(seconds, 1):
        mu = brentq(
            lambda x, s=static, d=dynamic: on_lattice(h_k, x, field, s, d)[1].sum() - density, mu - 1, mu + 1, xtol=1e-4
        )
        green, n_lattice = on_lattice(h_k, mu, field, static, dynamic)
        weiss_inverse = 1 / green + static[..., None] + dynamic
        n, new_static, new_dynamic = (x if field else (x + x[::-1]) / 2 for x in solved(weiss_inverse, time, seed))
        print(f"μ {mu:.3f}", *(x.sum(axis=0).round(3) for x in (n, n_lattice)), flush=True)
        yield mu, n, n_lattice, new_static, new_dynamic, weiss_inverse
        static, dynamic = static + 0.3 * (new_static - static), dynamic + 0.3 * (new_dynamic - dynamic)


def spin(model, h_k):
    guess = edf.run(model, beta=BETA, n_k=N_K, extension=None, progress=False)
    static = np.tile(guess.impurity.sigma_constant.diagonal().real, (2, 1))
    start = static, np.einsum("waa->aw", guess.impurity.sigma(range(N_IW))) - static[..., None], guess.mu
    kept = list(iterations(h_k, DENSITY, UNIFORM_FIELD, start, [40] * 7 + [150] * 9))[7:]
    mu, n, n_lattice, static, dynamic, weiss_inverse = map(np.array, zip(*kept, strict=True))
    in_field = weiss_inverse.mean(axis=(0, 1)) + LOCAL_FIELD * SPINS[:, None, None]
    local = [SPINS @ solved(in_field, 120, 100 + seed)[0].sum(axis=1) / (2 * LOCAL_FIELD) for seed in range(5)]
    sigma = (static[..., None] + dynamic).mean(axis=1)
    return {
        "U": U, "J": J, "beta": BETA, "density": DENSITY, "n_k": N_K,
        "chi_local": with_error(local),
        "chi_uniform": with_error(n.sum(axis=2) @ SPINS / (2 * UNIFORM_FIELD)),
        "chi_uniform_of_the_lattice": with_error(n_lattice.sum(axis=2) @ SPINS / (2 * UNIFORM_FIELD)),
        "mu": with_error(mu),
        "occupations": n.sum(axis=1).mean(axis=0).round(4).tolist(),
        "sigma_static": static.mean(axis=(0, 1)).round(5).tolist(),
        "sigma_error": float(sigma[..., 0].std(axis=0).max() / 3),
        "sigma": sigma.mean(axis=0)[:, :100, None].view(float).round(5).tolist(),
    }  # fmt: skip


def charge(_, h_k):
    stored, sides = json.loads(FILE.read_text()), []
    static = np.tile(stored["sigma_static"], (2, 1))
    dynamic = np.array(stored["sigma"]).view(complex)[..., 0] - static[..., None]
    dynamic = np.concatenate([dynamic, dynamic[..., -1:] * IW[99] / IW[100:]], axis=-1)
    for sign in 1, -1:
        hartree = sign * DOPING / 10 * (SAME + OPPOSITE).sum(axis=0)
        start = static + hartree, dynamic, stored["mu"][0] + hartree.mean()
        steps = iterations(h_k + sign * np.diag(SHIFT), DENSITY + sign * DOPING, 0, start, [30] * 4 + [75] * 8)
        sides.append(np.array([[mu, *n.sum(axis=0)] for mu, _, n, *_ in steps][4:]))
    mu, *occupations = map(with_error, (sides[0] - sides[1]).T / 2)
    return {"doping": DOPING, "shift": SHIFT.tolist(), "change_of_mu": mu, "change_of_occupations": occupations}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", default=["spin", "charge"])
    parser.add_argument("--data", type=Path, default=Path("../shared"))
    arguments = parser.parse_args()
    lattice = edf.lattices.from_wannier90(arguments.data / "public/wannier90/pnictide_5orb_2d_hr.dat")
    model = edf.Model(lattice, edf.interactions.kanamori(U, J), density=DENSITY)
    h_k = lattice.hamiltonian(2 * np.pi * np.indices((N_K, N_K)).reshape(2, -1).T / N_K)
    for section in arguments.sections:
        found = {"spin": spin, "charge": charge}[section](model, h_k)
        FILE.write_text(json.dumps((json.loads(FILE.read_text()) if FILE.exists() else {}) | found) + "\n")
