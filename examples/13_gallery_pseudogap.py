"""A(ω) of the three models at the paper's temperatures: DMFT, and self-consistent EDF."""

import numpy as np
import paper

import triqs_edf as edf

METHODS = {"DMFT": {"extension": None}, "EDF": {"self_consistent": True}}
STYLES = {"DMFT": {"color": "0.55", "linewidth": 1.2}, "EDF": {"color": "C3"}}
omega = np.linspace(-10, 10, 801)

figure, axes = paper.panels(3, 3, height=2.2, sharex=True, sharey=True)
for row, name in zip(axes, paper.some(paper.MODELS), strict=True):
    for ax, (U, temperature) in zip(row, paper.some(paper.COLDEST[name].items()), strict=True):
        for method, keywords in METHODS.items():
            model = paper.MODELS[name](U)
            result = edf.run(model, temperature=temperature, n_k=paper.N_K, accuracy=1e-13, progress=False, **keywords)
            values = edf.analysis.spectral_function(result, omega).values
            check = edf.analysis.spectral_function(result, [0.0], method="maxent").values[0, 0]
            print(f"{name}, U = {U}, {method}: A(0) = {values[400, 0]:.3f}, by maximum entropy {check:.3f}")
            ax.plot(omega, values[:, 0], label=method, **STYLES[method])
            if name == "two orbitals":
                ax.plot(omega, values[:, 1], "--", **STYLES[method])
        ax.set_title(f"{name}, U = {U}, T = {temperature}", fontsize="medium")
        ax.set(xlim=(-10, 10), ylim=(0, 0.25), xlabel=r"$\omega$ (t)", ylabel=r"$A(\omega)$ (1/t)")
        ax.label_outer()
axes[0, 0].legend(frameon=False)
figure.savefig("pseudogap.png")
