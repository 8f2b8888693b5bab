"""α_s(T) of the three models at U = 4, 6 and 8, one-shot and self-consistent."""

import numpy as np
import paper

import triqs_edf as edf

STYLES = {False: {"linestyle": "--", "markerfacecolor": "w"}, True: {"linestyle": "-"}}

figure, axes = paper.panels(1, 3, sharey=True)
for ax, name in zip(axes.flat, paper.some(paper.MODELS), strict=True):
    for U in paper.some(paper.COLOURS):
        temperatures = np.geomspace(0.6, paper.COLDEST[name][U], 2 if paper.QUICK else 7)
        for self_consistent, style in STYLES.items():
            model = paper.MODELS[name](U)
            scan = edf.scan(
                model, temperature=temperatures, n_k=paper.N_K, self_consistent=self_consistent, progress=False
            )
            label = f"U = {U}, {'self-consistent' if self_consistent else 'one-shot'}"
            edf.plots.alpha_s(scan, ax=ax, color=paper.COLOURS[U], label=label, **style)
            print(f"{name}, {label}, from T = 0.6 to {temperatures[-1]:.3g}:", scan["alpha_s"].round(3))
    ax.set_title(name)
    ax.get_legend().remove()
figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize="small")
figure.savefig("alpha_s.png")
