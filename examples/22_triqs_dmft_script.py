"""A plain TRIQS DMFT script in which our Solver stands for cthyb's, then EDF on its result. This needs TRIQS."""

import numpy as np
from triqs.operators import n

import triqs_edf as edf
from triqs_edf import Solver

U, mu, beta = 4.0, 2.0, 4.0
h_int = U * n("up", 0) * n("down", 0)
k = 2 * np.pi * np.arange(32) / 32
energies = -2 * (np.cos(k)[:, None] + np.cos(k)).ravel()

S = Solver(beta=beta, gf_struct=[("up", 1), ("down", 1)], n_iw=256)
S.Sigma_iw << U / 2
iw = np.array([complex(w) for w in S.Sigma_iw.mesh])
for _ in range(15):
    sigma = (S.Sigma_iw["up"] + S.Sigma_iw["down"]).data[:, 0, 0] / 2
    g_loc = np.mean(1 / ((iw + mu - sigma)[:, None] - energies), axis=1)
    for _, g0 in S.G0_iw:
        g0.data[:, 0, 0] = 1 / (1 / g_loc + sigma)
    S.solve(h_int=h_int, n_cycles=100_000)

model = edf.Model(edf.lattices.square(t=1.0), h_int, mu=mu)
result = edf.extend(model, sigma=S.Sigma_iw, n_k=32)
print(f"alpha_s = {result.alpha_s:.4f}")
