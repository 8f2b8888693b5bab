"""Fermi arcs of a cuprate model at U = 8 and T = 0.12, with hole and with electron doping."""

import numpy as np
import paper

import triqs_edf as edf

figure, axes = paper.panels(1, 2, width=4.0, height=3.3)
for ax, density in zip(axes.flat, paper.some([0.92, 1.08]), strict=True):
    model = edf.Model(edf.lattices.square(tp=-0.2, tpp=0.16), edf.interactions.hubbard(U=8.0), density=density)
    result = edf.run(model, temperature=0.12, n_k=paper.N_K, progress=False)
    edf.plots.fermi_surface(result, ax=ax)
    ax.set_title(f"density {density}")

    weight = -result.lattice.green([0])[0, :, :, 0, 0].imag / np.pi
    edge, diagonal = weight[paper.N_K // 2].max(), weight.diagonal().max()
    print(f"density {density} (lattice {result.density:.3f}): zone edge {edge:.3f}, diagonal {diagonal:.3f}")
figure.savefig("fermi_arcs.png")
