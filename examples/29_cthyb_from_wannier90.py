"""A t2g shell from its Wannier90 file, through CT-HYB, S2F and EDF. It needs TRIQS and cthyb.

mpirun -n 2 python 29_cthyb_from_wannier90.py [srvo3_hr.dat]
"""

import sys
from pathlib import Path

import triqs_edf as edf

quick = "--quick" in sys.argv
path = next((word for word in sys.argv[1:] if word != "--quick"), Path(__file__).with_name("t2g_hr.dat"))

model = edf.Model(edf.lattices.from_wannier90(path), edf.interactions.kanamori(U=4.5, J=0.65), density=1.0)
state = {"beta": 4, "n_k": 6} if quick else {"beta": 10, "n_k": 12}
cthyb = edf.plugin("cthyb", n_cycles=5000 if quick else 50_000, n_warmup_cycles=500)

guess = edf.run(model, **state, extension=None, progress=False)  # a cheap start saves iterations
result = edf.run(model, **state, solver=cthyb, vertex="s2f", extension="edf", start=guess, archive="t2g_cthyb.h5")
