"""Transport against exact results and other programs, and its cost. Each section renews results/transport_*.csv.

python benchmarks/transport.py [ipt] [qmc] [bath] [formulas] [cost] [--data FOLDER]
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core, before NumPy loads

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import real_axis_ipt
import transport_formulas
from scoreboard_methods import square
from tables import REFERENCE, save

import triqs_edf as edf
from triqs_edf.analysis import transport


def ipt(data):
    yield "U", "T", "exact dc", "error of dc", "∫|Δσ| / ∫σ", "mesh"
    steps = np.arange(0, 1500, 2)
    for U, T in (2, 0.2), (2, 0.1), (3, 0.05), (4, 0.2), (6, 0.1), (6, 0.4), (8, 0.05), (8, 0.25), (10, 0.1), (10, 0.5):
        exact = real_axis_ipt.conductivity(*real_axis_ipt.solve(U, T, 256), T, steps)
        result = edf.run(square(U, density=1), temperature=T, n_k=256, solver="ipt", extension=None, progress=False)
        found = transport(result, 0.01 * steps)
        miss = np.trapezoid(abs(found.conductivity[:, 0, 0] - exact)) / np.trapezoid(exact)
        yield U, T, f"{exact[0]:.4g}", f"{found.dc[0, 0] / exact[0] - 1:+.1%}", f"{miss:.1%}", found.n_k[0]


def qmc(data):
    yield (
        "U, β, density",
        "QMC",
        "bubble",
        "with the crossed ladder",
        "with two ladders too",
        "error",
        "f-sum",
        "at β/2",
    )
    for row in json.loads((REFERENCE / "dqmc_dynamics.json").read_text()):
        beta, density, exact = row["beta"], row["density"][0], row["current"][1][0]
        found = transport(
            edf.run(square(row["U"], density=density), beta=beta, n_k=8, preset="accurate", progress=False)
        )
        sums = found.current_correlator([1], "bubble")[0, 0, 0] + np.cumsum(found.correlator.parts[:, 1, 0, 0])
        omega = found.omega + 1e-9
        half = np.trapezoid(found.conductivity[:, 0, 0] * omega / np.sinh(beta * omega / 2), omega) / np.pi
        at_half = f"{half / row['current_half'][0] - 1:+.0%}" + " (bubble)" * (not found.corrected)
        errors = f"{sums[-1] / exact - 1:+.1%}", f"{found.f_sum_error[0]:+.1%}", at_half
        yield f"{row['U']:g}, {beta:g}, {density:.2f}", exact, *(f"{x:.4f}" for x in sums), *errors


def bath(data):
    yield "U", "T", *(f"{sites} sites" for sites in (2, 3, 5, 7))
    for U, T in (2, 0.2), (2, 0.1), (4, 0.3), (4, 0.1), (4, 0.05), (8, 0.3), (8, 0.1), (8, 0.05):
        how, cells = {"temperature": T, "n_k": 96, "extension": None, "tolerance": 1e-5, "progress": False}, []
        for sites in 2, 3, 5, 7:
            found = transport(edf.run(square(U, density=0.85), solver=edf.plugin("ed", bath_sites=sites), **how), [0])
            cells.append(f"{found.dc[0, 0]:.3g}, {found.seebeck[0, 0]:+.2f}" + " warned" * bool(found.warnings))
        yield U, T, *cells


def formulas(data):
    yield "model", "quantity", "here", "there", "here, with the converged integral"
    for model in transport_formulas.kondo_lattice, transport_formulas.srvo3:
        for name, *values in model(data):
            yield model.__name__, name, *(f"{value:.5g}" for value in values), *[""] * (3 - len(values))


def cost(data):
    lattice = edf.lattices.from_wannier90(data / "public/wannier90/sr2ruo4_t2g_hr.dat")
    model, seconds = edf.Model(lattice, edf.interactions.kanamori(2.3, 0.4), density=4), [time.process_time()]
    result = edf.run(model, beta=25, n_k=12, preset="accurate", progress=False)
    seconds.append(time.process_time())
    transport(result, vertex_corrections=False)
    seconds.append(time.process_time())
    transport(result)
    run, bubble, whole = np.diff([*seconds, time.process_time()])
    yield "stage", "seconds", "over the run"
    for name, spent in ("the run", run), ("the bubble", bubble), ("the bubble and the corrections", whole):
        yield name, f"{spent:.1f}", f"{spent / run:.2f}"


if __name__ == "__main__":
    sections = {section.__name__: section for section in (ipt, qmc, bath, formulas, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--data", type=Path, default=Path("../shared"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", edf.EdfWarning)
    for name in options.sections:
        save(f"transport_{name}", [print(*row, sep=" | ", flush=True) or row for row in sections[name](options.data)])
