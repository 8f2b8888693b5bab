"""Three-orbital `ed` against CT-HYB: python benchmarks/ed_materials.py [material ...] [--cycles N] [--data FOLDER]

For each material it converges the DMFT with `ed`, and solves that Δ once with cthyb, so it needs TRIQS.
For Sr2RuO4 it also times the whole run against a DMFT with cthyb at 1% noise, extrapolated from that one call.
Each material takes some five minutes on one core. Linux only, for the memory.
"""

from __future__ import annotations

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core, before NumPy loads

import argparse
import resource
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import triqs_edf as edf

MATERIALS = {  # file, U, J, density, β
    "Sr2RuO4": ("sr2ruo4_t2g_hr.dat", 2.3, 0.4, 4.0, 25.0),
    "SrVO3": ("srvo3_t2g_hr.dat", 5.0, 0.65, 1.0, 20.0),
}
NOISE = 0.01  # of |Im Σ(iω0)|, in the orbital where that is largest


def run(name: str, data: Path, **options: object) -> tuple[edf.Result, float]:
    """The result on 12³ points, and its CPU time."""
    file, u, j, density, beta = MATERIALS[name]
    lattice = edf.lattices.from_wannier90(data / "public" / "wannier90" / file)
    model = edf.Model(lattice, edf.interactions.kanamori(u, j), density=density)
    start = time.process_time()
    result = edf.run(model, beta=beta, n_k=12, solver="ed", progress=False, **options)
    return result, time.process_time() - start


def sigma_at_first_frequency(solution: edf.ImpuritySolution, like: edf.ImpuritySolution) -> np.ndarray:
    """The diagonal of Σ(iω0), averaged over the orbitals that are equal in `like`."""
    values, pattern = (one.sigma([0])[0].diagonal() for one in (solution, like))
    equal = abs(pattern[:, None] - pattern) < 1e-4
    return equal @ values / equal.sum(axis=1)


def compare(name: str, data: Path, cycles: int) -> None:
    dmft, seconds = run(name, data, extension=None)
    ed = dmft.impurity
    print(f"{name}: {len(dmft.history)} iterations in {seconds:.0f} s, fit error {ed.info['bath_fit_error']:.1%}")
    if name == "Sr2RuO4":
        whole, whole_seconds = run(name, data, vertex="projected", extension="edf")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"ed + projected + edf: {whole_seconds:.0f} s, {peak:.2f} GB, converged: {whole.converged}", flush=True)

    start = time.process_time()
    solver = edf.plugin("cthyb", n_cycles=cycles, length_cycle=200, n_warmup_cycles=3000)
    cthyb = solver.solve(replace(ed.as_guess(), state={}))
    seconds = time.process_time() - start
    ours, theirs = (sigma_at_first_frequency(one, ed) for one in (ed, cthyb))
    print(f"cthyb: {seconds:.0f} s, noise {cthyb.noise:.4f} in each orbital")
    print("| orbital | ed | cthyb | difference over Im Σ |\n|---|---|---|---|")
    for a, (one, other) in enumerate(zip(ours, theirs, strict=True)):
        print(f"| {a} | {one:.4f} | {other:.4f} | {abs(one - other) / abs(other.imag):.1%} |", flush=True)

    if name == "Sr2RuO4":
        call = seconds * (cthyb.noise / (NOISE * abs(theirs.imag).max())) ** 2
        iterations = 1 + sum(step.residual > NOISE for step in dmft.history)
        print(f"cthyb at {NOISE:.0%} noise, extrapolated by 1/√time: {call:.0f} s a call.")
        print(f"Even the fast-mixed loop of ed needs {iterations} calls to come within {NOISE:.0%}.")
        print(f"The whole run takes {whole_seconds / (iterations * call):.1%} of that; the target is 10%.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("materials", nargs="*", default=list(MATERIALS))
    parser.add_argument("--cycles", type=int, default=200_000)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", edf.EdfWarning)
    for material in arguments.materials:
        compare(material, arguments.data, arguments.cycles)
