"""The paper's three methods differ in two names: the solver and the vertex.

mpirun -n 2 python 23_ie_ise_cse.py ipt_parquet own     # IE
mpirun -n 2 python 23_ie_ise_cse.py ipt_parquet s2f     # ISE
mpirun -n 2 python 23_ie_ise_cse.py cthyb s2f           # CSE, which needs TRIQS
"""

import sys

import triqs_edf as edf

solver, vertex = sys.argv[1:] or ("ipt_parquet", "own")

model = edf.Model(edf.lattices.square(t=1.0), edf.interactions.hubbard(U=4.0), density=1.0)
result = edf.run(model, temperature=0.25, n_k=32, solver=solver, vertex=vertex)
result.save(f"{solver}_{vertex}.h5")
