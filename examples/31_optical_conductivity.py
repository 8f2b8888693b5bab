"""σ(Ω) of a doped cuprate band, with and without the vertex corrections."""

from dataclasses import replace

import numpy as np

import triqs_edf as edf

plane = replace(edf.lattices.square(t=0.4, tp=-0.08), units=3.8 * np.eye(2), energy_unit="eV")
model = edf.Model(plane, edf.interactions.hubbard(U=3.2), density=0.9)
result = edf.run(model, kelvin=650, n_k=24, preset="accurate", transport={"spacing": 6.6})

print(result.transport.summary())
for part in "bubble", "correction":
    print(part, result.transport.current_correlator([0, 1, 2], part)[:, 0, 0].round())
edf.plots.conductivity(result, window=(0, 5)).savefig("cuprate_conductivity.png")
