"""DMFT's own χ(q) orders the square lattice at a finite temperature. The same vertex in EDF does not."""

import sys
import warnings

import triqs_edf as edf

model = edf.Model(edf.lattices.square(), edf.interactions.hubbard(U=4.0), density=1.0)
temperatures, n_k = ((0.3, 0.2), 8) if "--quick" in sys.argv else ((0.4, 0.3, 0.25, 0.2, 0.16), 32)
method = {"solver": edf.plugin("ed", bath_sites=3), "vertex": "projected", "n_k": n_k, "progress": False}
warnings.simplefilter("ignore", edf.EdfWarning)  # each result still lists its own

print("T     extension  alpha_s  chi_s(Q)")
for temperature in temperatures:
    for extension in ("bse", "edf"):
        result = edf.run(model, temperature=temperature, extension=extension, **method)
        print(f"{temperature:<5} {extension:10} {result.alpha_s:.3f}    {result.lattice.leading_chi:.2f}")
