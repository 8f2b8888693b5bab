"""The Néel temperature of the half-filled cubic Hubbard model, from DMFT's ladder (bse) and from EDF.

Usage: python benchmarks/neel.py [n_k [bath sites]]
"""

import sys
import time
import warnings

import triqs_edf as edf

FIRST = {4.0: 0.28, 6.0: 0.45, 8.0: 0.52}  # by U, a temperature above the transition


def main(n_k=16, bath_sites=4):
    warnings.simplefilter("ignore", edf.EdfWarning)  # the table shows what matters of them
    method = {"solver": edf.plugin("ed", bath_sites=bath_sites), "vertex": "projected", "tolerance": 1e-5}
    print(f"{'U':>2} {'extension':<9} {f'T_N, {n_k}³':>9} {'coarser':>8} {'points':>6} {'CPU s':>6}  notes")
    for U, first in FIRST.items():
        model = edf.Model(edf.lattices.cubic(), edf.interactions.hubbard(U), density=1.0)
        for extension in ("bse", "edf"):
            start = time.process_time()
            found = edf.critical_temperature(
                model, "magnetic", temperature=first, n_k=n_k, extension=extension, progress=False, **method
            )
            values = (f"{value or float('nan'):>8.3f}" for value in (found.temperature, found.coarse_temperature))
            cost = f"{len(found.scan):>6} {time.process_time() - start:>6.1f}"
            print(f"{U:>2g} {extension:<10}", *values, cost, "", *found.notes, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
