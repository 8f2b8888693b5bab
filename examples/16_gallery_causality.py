"""The paper's appendix: causality at U = 8 and T = 0.2, with C3 kept outside the dual self-energy and without it.

A negative A(k, ω) could be the continuation's fault, so this also applies Pick's criterion, which needs none.
If G has a positive spectrum, then −(G_n − G_m*) / (iω_n + iω_m) is a matrix with no negative eigenvalue.
"""

import numpy as np
import paper

import triqs_edf as edf

EXTENSIONS = {"DMFT": None, "C3 left out": edf.plugin("edf"), "C3 kept": edf.plugin("edf", outer="all")}
PLACES = {"local": None, "k = (0, 0)": (0, 0), "k = (π/2, 0)": (np.pi / 2, 0)}
omega, n = np.linspace(-10, 10, 801), np.arange(6)


def pick(green, temperature):
    """The lowest eigenvalue of Pick's matrix, scaled to a unit diagonal, from `green`[n, ...]."""
    g, iw = green.reshape(len(n), -1).T, 1j * np.pi * temperature * (2 * n + 1)
    matrix = -(g[:, :, None] - g[:, None, :].conj()) / (iw[:, None] + iw)
    scale = np.sqrt(np.abs(g.imag / iw))
    return np.linalg.eigvalsh(matrix / scale[:, :, None] / scale[:, None, :]).min()


figure, axes = paper.panels(1, 3)
for (label, extension), colour in zip(EXTENSIONS.items(), ("0.6", "C4", "C2"), strict=True):
    model = paper.one_band(8.0)
    result = edf.run(model, temperature=0.2, n_k=paper.N_K, extension=extension, accuracy=1e-13, progress=False)
    for ax, place in zip(axes.flat, list(PLACES)[-axes.size :], strict=True):
        values = edf.analysis.spectral_function(result, omega, k=PLACES[place], method="rational").total.ravel()
        ax.plot(omega, values, color=colour, label=label)
        ax.axhline(0, color="k", linewidth=0.5)
        ax.set(title=place, xlim=(-10, 10), ylim=(-0.05, 0.22), xlabel=r"$\omega$ (t)", ylabel="$A$ (1/t)")
    green, local = result.lattice.green(n), result.lattice.local_green(n)
    print(f"{label}: largest Im G(k) {green.imag.max():.3f}", end="; ")
    print(f"Pick, local {pick(local, 0.2):.1e}, lowest over k {pick(green, 0.2):.1e}")
axes[0, 0].legend(frameon=False, fontsize="small")
figure.savefig("causality.png")
