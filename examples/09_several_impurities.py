"""The honeycomb lattice with an impurity on each site: its three bonds get the same self-energy."""

import sys

import numpy as np

import triqs_edf as edf

model = edf.Model(edf.lattices.honeycomb(), edf.interactions.hubbard(U=4.0), density=2.0, impurities=[[0], [1]])
result = edf.run(model, beta=5, n_k=6 if "--quick" in sys.argv else 18, progress=False)
print(result.summary())

between_sites = np.fft.fft2(result.lattice.sigma([0])[0, :, :, 0, 1], norm="forward")
print("on the bonds", *(f"{between_sites[bond].real:.4f}" for bond in [(0, 0), (-1, 0), (0, -1)]))
print("on site B   ", f"{result.impurities[1].sigma([0]).item():.4f}")
