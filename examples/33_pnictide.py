"""χ(q), Σ(k) and the gap of an iron pnictide, from its five d bands. No vertex is measured.

    mpirun -n 16 python 33_pnictide.py pnictide_hr.dat

Σ comes from CT-HYB if that is installed, which takes most of the time. Otherwise it comes from the default solver.
"""

import sys

import triqs_edf as edf

files, quick = [x for x in sys.argv[1:] if x != "--quick"], "--quick" in sys.argv
if not files:
    sys.exit(__doc__)
model = edf.Model(edf.lattices.from_wannier90(files[0]), edf.interactions.kanamori(U=2.3, J=0.38), density=6.0)
how = {"beta": 3, "n_k": 4} if quick else {"beta": 25, "n_k": 16, "preset": "accurate"}

result = edf.run(model, **how, tolerance=1e-4, pairing={"count": 2}, archive="pnictide.h5")
edf.plots.save(result, names=["susceptibility", "self_energy_path", "fermi_gap"], prefix="pnictide_")
