"""A grid of temperatures and densities. Under mpirun, groups of ranks take different densities."""

import sys

import triqs_edf as edf

model = edf.Model(edf.lattices.square(tp=-0.2), edf.interactions.hubbard(U=4.0), density=1.0)
n_k, temperatures = (4, [0.5, 0.4]) if "--quick" in sys.argv else (32, [0.5, 0.4, 0.3, 0.25, 0.2, 0.15])
scan = edf.scan(model, temperature=temperatures, density=[1.0, 0.9, 0.8], grid="density", n_k=n_k)

edf.plots.curves(scan, "chi_Q").savefig("grid_chi.png")
edf.plots.phase_diagram(scan, "correlation_length").savefig("grid_xi.png")
