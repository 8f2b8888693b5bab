"""A TBLattice and an Operator go in; BlockGf and Gf come out, also through HDFArchive. This needs TRIQS."""

import numpy as np
from h5 import HDFArchive
from triqs.lattice.tight_binding import TBLattice
from triqs.operators import n

import triqs_edf as edf

hoppings = {r: [[-1.0]] for r in [(1, 0), (-1, 0), (0, 1), (0, -1)]}
lattice = TBLattice(units=[(1, 0, 0), (0, 1, 0)], hoppings=hoppings)
model = edf.Model(lattice, 4.0 * n("up", 0) * n("down", 0), density=1.0)

result = edf.run(model, temperature=0.25, n_k=16)
print("density from TRIQS:", result.G_iw.total_density().real)
result.save("containers.h5")

with HDFArchive("containers.h5", "r") as archive:
    sigma_wk = archive["Sigma_wk"]
frequencies, momenta = sigma_wk.mesh.components
antinode = next(k for k in momenta if np.allclose(k.value, (np.pi, 0, 0)))
print("Sigma(i w_0) at (pi, 0):", sigma_wk[frequencies(0), antinode][0, 0])
