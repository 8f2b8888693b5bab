"""The spin susceptibility of NiO, from an archive with its five d and three oxygen bands.

    mpirun -n 16 python 34_nickel_oxide.py nio.h5

The tests of TRIQS/solid_dmft have such an archive, from Wannier90. The t2g orbitals are full, so the vertex is that of
the two e_g orbitals. Σ needs CT-HYB: without it the run takes seconds, and warns that its numbers are rough.
"""

import sys

import triqs_edf as edf

if len(sys.argv) != 2:
    sys.exit(__doc__)
interaction = edf.interactions.slater(U=8.0, J=1.0, orbitals="wannier90")
dmft = edf.read_dmft(sys.argv[1], interaction=interaction)

# Ni d⁸ and O p⁶ make 14 electrons, whatever the archive says. The double counting is the fully localised one of d⁸.
model = edf.Model(dmft.model.lattice, interaction, density=14.0, impurities=[range(5)], double_counting=56.5)
result = edf.run(model, beta=10, n_k=dmft.n_k, preset="accurate", tolerance=1e-4)
print("occupations", edf.analysis.occupations(result).round(2))
edf.plots.save(result, names=["susceptibility_path"], prefix="nio_")
