"""One-shot EDF moves a doped lattice away from its target density. Two settings hold it there."""

import sys

import triqs_edf as edf

model = edf.Model(edf.lattices.square(tp=-0.2, tpp=0.16), edf.interactions.hubbard(U=8.0), density=0.92)
temperature, n_k = (0.3, 8) if "--quick" in sys.argv else (0.12, 32)
variants = {"one-shot": {}, "hold_density": {"hold_density": True}, "self_consistent": {"self_consistent": True}}

print(f"{'':16} lattice  impurity  mu      alpha_s")
for name, settings in variants.items():
    result = edf.run(model, temperature=temperature, n_k=n_k, progress=False, **settings)
    print(f"{name:16} {result.density:.4f}   {result.impurity.density:.4f}    {result.mu:.4f}  {result.alpha_s:.4f}")
