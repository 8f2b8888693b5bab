"""Nonlocal correlations from a self-energy in an archive. This needs no TRIQS.

python 20_extend_a_stored_self_energy.py [FILE KEY U MU]

The model is the square lattice with t = 1. Without arguments, a quick DMFT run makes the file first.
"""

import sys

import triqs_edf as edf

path, key, U, mu = sys.argv[1:] or ("dmft.h5", "Sigma_iw", 4.0, 2.0)
model = edf.Model(edf.lattices.square(t=1.0), edf.interactions.hubbard(U=float(U)), mu=float(mu))
if len(sys.argv) == 1:
    edf.run(model, temperature=0.25, n_k=32, solver="ipt", extension=None).save(path)

result = edf.extend(model, sigma=edf.read_gf(path, key), n_k=32, vertex="s2f")

sigma = result.lattice.sigma([0])[0, :, :, 0, 0]
print(f"Sigma(i w_0) at the antinode {sigma[16, 0]:.4f}, and at the node {sigma[8, 8]:.4f}")
