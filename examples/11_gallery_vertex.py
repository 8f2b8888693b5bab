"""The S2F and IPT+parquet vertices at the paper's parameters.

The paper feeds S2F a Monte Carlo self-energy. Exact diagonalisation stands in for it, so TRIQS is not needed.
"""

from functools import cache

import numpy as np
import paper

import triqs_edf as edf

D = 2 * np.sqrt(6)  # twice the standard deviation of the cubic lattice's band
STATES = {
    "square, U = 5.08, T = 0.4": (edf.lattices.square(), 5.08, 0.4),
    "cubic, U = D/2, T = D/26": (edf.lattices.cubic(), D / 2, D / 26),
    "cubic, U = 2D, T = D/26": (edf.lattices.cubic(), 2 * D, D / 26),
    "cubic, U = 2D, T = D/8": (edf.lattices.cubic(), 2 * D, D / 8),
}
SQUARE, WEAK, STRONG, HOT = STATES
METHODS = {"S2F": {"solver": "ed", "vertex": "s2f"}, "IPT+parquet": {"solver": "ipt_parquet", "vertex": "own"}}
PANELS = [
    *[("S2F", WEAK, channel, m) for m in (0, 10) for channel in "cs"],
    *[("S2F", state, channel, m) for state, m in ((STRONG, 10), (HOT, 15)) for channel in "cs"],
    *[(method, SQUARE, "c", 0) for method in METHODS],
    *[("IPT+parquet", HOT, channel, 15) for channel in "cs"],
]


@cache
def solve(method, state):
    lattice, U, temperature = STATES[state]
    model = edf.Model(lattice, edf.interactions.hubbard(U), density=1.0)
    return edf.run(model, temperature=temperature, n_k=paper.N_K, extension=None, **METHODS[method])


figure, axes = paper.panels(3, 4, width=3.2, height=2.6)
for ax, (method, state, channel, m) in zip(axes.flat, paper.some(PANELS), strict=True):
    edf.plots.vertex(solve(method, state), channel, m=m, count=20 if m == 0 else 30, ax=ax)
    ax.set_title(f"{method}\n{state}", fontsize="medium")
figure.savefig("vertex.png", dpi=80)
