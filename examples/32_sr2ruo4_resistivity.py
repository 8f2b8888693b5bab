"""ρ(T) of Sr2RuO4, in the plane and across it. It takes about five minutes.

    python 32_sr2ruo4_resistivity.py sr2ruo4_hr.dat

The file holds the three t2g bands, and has its .win beside it; TRIQS/tprf's documentation has such a pair.
"""

import sys

import triqs_edf as edf

files, quick = [x for x in sys.argv[1:] if x != "--quick"], "--quick" in sys.argv
if not files:
    sys.exit(__doc__)
model = edf.Model(edf.lattices.from_wannier90(files[0]), edf.interactions.kanamori(U=2.3, J=0.4), density=4.0)
how = {"kelvin": [1200, 900], "n_k": 6} if quick else {"kelvin": [600, 450, 300, 200], "n_k": 12, "preset": "accurate"}

# A bath of two sites leaves the corrections too uncertain for real frequencies, so they are not asked for.
transport = {"vertex_corrections": False}
scan = edf.scan(model, **how, tolerance=1e-4, transport=transport, archive="sr2ruo4.h5", csv="sr2ruo4.csv")
print("in the plane", scan["resistivity_xx"].round(), "and across it", scan["resistivity_zz"].round(), "µΩ cm")
edf.plots.resistivity(scan).savefig("sr2ruo4_resistivity.png")
