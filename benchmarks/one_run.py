"""Run one case in a process of its own, and print its time and each rank's peak memory as JSON."""

from __future__ import annotations

import json
import sys
import tracemalloc
from pathlib import Path

from cases import one_band, three_orbitals, timed, two_orbitals

from triqs_edf.base.parallel import Team

CASES = {
    "one band": lambda: (one_band(), 0.16),
    "two orbitals": lambda: (two_orbitals(), 0.28),
    "cubic": lambda: (three_orbitals(), 0.3),
    "distorted": lambda: (three_orbitals(0.05), 0.3),
}

if __name__ == "__main__":
    name, n_k, repeats = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    team, (model, temperature) = Team(), CASES[name]()
    timed(model, temperature, 2, repeats=1)  # imports
    if "trace" in sys.argv:
        tracemalloc.start()
    timing = timed(model, temperature, n_k, repeats)
    # Linux only. getrusage would not do: its peak includes that of the parent process.
    peak = team.max(1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
    if team.is_root:
        facts = {"seconds": timing.whole, "peak": peak, "allocated": tracemalloc.get_traced_memory()[1]}
        print(json.dumps(facts | {"alpha_s": timing.result.alpha_s, "converged": timing.result.converged}))
