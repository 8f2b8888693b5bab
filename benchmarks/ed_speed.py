"""The speed of `ed`: python benchmarks/ed_speed.py [ranks] [calls] [--data FOLDER]

ranks    the accurate Sr2RuO4 run and its gap equation on one and two ranks; it needs two idle cores (2 minutes)
calls    one call of the solver, and the vertex `projected`, for each size of bath (4 minutes)
"""

from __future__ import annotations

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core, before NumPy loads

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tables import save

ROOT = Path(__file__).resolve().parents[1]
TOOLS = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

RUN = """
import json, sys, time, warnings
from pathlib import Path
import numpy as np
from mpi4py import MPI
import triqs_edf as edf
import triqs_edf_plugins.diagonalisation.iterative

warnings.simplefilter("ignore", edf.EdfWarning)
lattice = edf.lattices.from_wannier90(Path(sys.argv[1], "public/wannier90/sr2ruo4_t2g_hr.dat"))
model, start = edf.Model(lattice, edf.interactions.kanamori(2.3, 0.4), density=4.0), time.perf_counter()
result = edf.run(model, beta=25, n_k=12, preset="accurate", pairing=True, progress=False)
chi, gap = np.einsum("...aabb", result.lattice.chi_s([0])).real.ravel().tolist(), result.seconds["pairing"]
found = {"the run, with χ(q)": [time.perf_counter() - start - gap, chi]}
found["the gap equation"] = [gap, [mode.eigenvalue for mode in result.pairing]]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""

CALL = """
import json, sys, time, warnings
from dataclasses import replace
from pathlib import Path
import numpy as np
import triqs_edf as edf

warnings.simplefilter("ignore", edf.EdfWarning)
problem, (sites, mixing, with_vertex) = edf.load(sys.argv[1]).impurity.as_guess(), json.loads(sys.argv[2])
upper = np.triu(np.ones(problem.h_loc.shape), 1) * complex(*mixing)
problem = replace(problem, state={}, h_loc=problem.h_loc + upper + upper.conj().T)
if with_vertex:  # so that the ratio holds no start-up time
    edf.plugin("ed", bath_sites=sites).solve(problem)
import triqs_edf_plugins.diagonalisation.iterative
start = time.process_time()
solution = edf.plugin("ed", bath_sites=sites).solve(problem)
solved = time.process_time()
peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
if with_vertex:
    edf.plugin("projected").build(solution)
facts = {"solver": solved - start, "vertex": time.process_time() - solved, "peak": peak}
print(json.dumps(facts | {name: solution.info.get(name) for name in ("thermal_multiplets", "bath_fit_error")}))
"""


def apart(script: str, *arguments: object, ranks: int = 1) -> dict[str, Any]:
    """What a script prints as JSON, in a process of its own."""
    launcher = [shutil.which("mpirun", path=TOOLS) or "mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-c", script, *map(str, arguments)]
    return json.loads(subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)


def ranks(_: Path, data: Path) -> Iterator[tuple[str, ...]]:
    yield "Sr2RuO4", "one rank", "two", "faster by", "the results differ by"
    one, two = (apart(RUN, data, ranks=n) for n in (1, 2))
    for name, (seconds, values) in one.items():
        distance = np.abs(np.subtract(values, two[name][1])).max() / np.abs(values).max()
        yield name, f"{seconds:.1f} s", f"{two[name][0]:.1f} s", f"{seconds / two[name][0]:.2f}", f"{distance:.0e}"


def calls(folder: Path, data: Path) -> Iterator[tuple[object, ...]]:
    from cases import one_band, two_orbitals
    from ed_materials import run

    import triqs_edf as edf

    warnings.simplefilter("ignore", edf.EdfWarning)
    plain = {"n_k": 32, "solver": "ed", "extension": None, "progress": False}
    edf.run(one_band(8.0, 0.9, -0.2), temperature=0.1, **plain).save(folder / "one band.h5")
    edf.run(two_orbitals(), temperature=0.28, **plain).save(folder / "two orbitals.h5")
    run("Sr2RuO4", data, extension=None)[0].save(folder / "Sr2RuO4.h5")
    yield "model", "bath_sites", "added to h_ab", "multiplets kept", "time", "peak memory", "the vertex, in calls"
    rows = [("one band", sites, 0) for sites in (5, 6, 7, 9)] + [("two orbitals", sites, 0) for sites in (2, 3, 4)]
    rows += [("two orbitals", 3, 0.3j), ("Sr2RuO4", 2, 0), ("Sr2RuO4", 2, 0.05), ("Sr2RuO4", 2, 0.05j)]
    for name, sites, mixing in [*rows, ("Sr2RuO4", 3, 0)]:
        with_vertex = not mixing and (name, sites) in [("one band", 5), ("two orbitals", 3), ("Sr2RuO4", 2)]
        found = apart(CALL, folder / f"{name}.h5", json.dumps([sites, [mixing.real, mixing.imag], with_vertex]))
        vertex = f"{found['vertex'] / found['solver']:.1f}" if with_vertex else ""
        kept, cost = found["thermal_multiplets"] or "all", (f"{found['solver']:.3g} s", f"{found['peak']:.1f} GB")
        yield name, sites, mixing or "", kept, *cost, vertex


if __name__ == "__main__":
    parts = {"ranks": ("ed_ranks", ranks), "calls": ("ed_speed", calls)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared")
    arguments = parser.parse_args()
    apart(RUN, arguments.data)  # so that the kernels are compiled
    with tempfile.TemporaryDirectory() as folder:
        for table, part in (parts[name] for name in arguments.parts):
            save(table, [print(*row, sep=" | ", flush=True) or row for row in part(Path(folder), arguments.data)])
