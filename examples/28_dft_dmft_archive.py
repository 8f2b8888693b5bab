"""From an archive of solid_dmft, dft_tools or w2dynamics to a nonlocal result. This needs no TRIQS.

python 28_dft_dmft_archive.py ARCHIVE [U J]

Give U and J, in eV, if the archive has no interaction. One that holds only bands is solved here first.
"""

import sys

import triqs_edf as edf

if len(sys.argv) not in (2, 4):
    sys.exit(__doc__)
path, *parameters = sys.argv[1:]
dmft = edf.read_dmft(path, interaction=edf.interactions.kanamori(*map(float, parameters)) if parameters else None)
result = edf.extend(dmft) if dmft.sigma else edf.run(dmft.model, beta=10, n_k=dmft.n_k)

for number, impurity in enumerate(result.impurities):
    print(f"impurity {number}: {impurity.density:.3f} electrons")
edf.plots.save(result, names=["susceptibility_path", "self_energy_path"], prefix="material_")
