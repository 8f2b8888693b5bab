"""Spin-orbit coupling and a field: python benchmarks/spin_orbit.py [ruthenate] [slopes] [--data FOLDER]

ruthenate  Sr2RuO4 with and without the coupling, and their cost; it draws doc/images/spin_orbit.png (10 minutes)
slopes     the slope of the magnetisation in a field, beside the χ(q = 0) of bse (5 minutes)
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core, before NumPy loads

import argparse
import resource
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tables import save

import triqs_edf as edf
from triqs_edf import analysis, plots

ROOT = Path(__file__).resolve().parents[1]
HOW = {"preset": "accurate", "progress": False}


def without_coupling(lattice):
    matrices = (lattice.matrices[:, ::2, ::2] + lattice.matrices[:, 1::2, 1::2]) / 2
    return edf.lattices.symmetrised(replace(lattice, matrices=matrices, spinors=False, as_read=None), 5e-6)


def figures(result):
    step, masses = result.model.spin.indices, 1 / analysis.quasiparticle_weights(result)
    yield from ((f"mass of {name}, from Σ(iω0)", f"{masses[step * a]:.2f}") for name, a in (("xz", 0), ("xy", 2)))
    yield "α_s", f"{result.alpha_s:.3f}"
    chi = np.einsum("...ii->...i", result.lattice.chi_spin([0])[0].real).reshape(-1, 3)
    for name, row in ("q = 0", chi[0]), ("the peak", chi[chi.sum(axis=1).argmax()]):
        yield f"χ_xx at {name}", f"{row[0]:.2f}"
        yield f"χ_zz at {name}", f"{row[2]:.2f}"
    sheets = sorted(analysis.fermi_sheets(result), key=lambda sheet: sheet.area)
    yield "frequencies of the sheets (kT)", ", ".join(f"{sheet.frequency / 1e3:.1f}" for sheet in sheets)


def ruthenate(data):
    coupled = edf.lattices.from_wannier90(data / "public/wannier90/sr2ruo4_spinor_hr.dat", spinors=True)
    results, seconds, figure = [], [], Figure(figsize=(8.4, 3.6), dpi=100, layout="constrained")
    for lattice, ax in zip((without_coupling(coupled), coupled), figure.subplots(1, 2), strict=True):
        start, model = time.process_time(), edf.Model(lattice, edf.interactions.kanamori(2.3, 0.4), density=4.0)
        results.append(edf.run(model, beta=25, n_k=8, **HOW))
        seconds.append(time.process_time() - start)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(results[-1].summary(), results[-1].seconds, *results[-1].warnings, sep="\n")
        plots.energy_map(results[-1], resolution=0.01, ax=ax)
        ax.set_title("With spin-orbit coupling" if lattice.spinors else "Without it")
    figure.savefig(ROOT / "doc/images/spin_orbit.png")
    yield "quantity", "without", "with"
    yield from ((name, plain, new) for (name, plain), (_, new) in zip(*map(figures, results), strict=True))
    for result in results[1], edf.run(model, beta=25, n_k=8, solver="ipt", extension=None, progress=False):
        sigma, solver = result.impurity.sigma([0])[0], "" if result.vertex else ", from ipt"
        dressed = coupled.onsite + (sigma + sigma.conj().T) / 2
        for name, place in ("xz and yz", (0, 2)), ("xz and xy", (0, 5)):
            ratio = abs(dressed[place] / coupled.onsite[place])
            yield f"λ between {name}, over the bare one{solver}", "", f"{ratio:.2f}"
    yield "CPU seconds", *(f"{x:.0f}" for x in seconds)
    yield "their ratio", "", f"{seconds[1] / seconds[0]:.0f}"
    yield "GB", "", f"{memory:.1f}"


def slopes(data):
    t2g = edf.lattices.from_wannier90(data / "public/wannier90/srvo3_t2g_hr.dat")
    square, hubbard = edf.lattices.square(tp=-0.2), edf.interactions.hubbard
    cases = {
        "one band, U = 4, density 0.9": (square, hubbard(4.0), 0.9, 5, 32),
        "one band, U = 8, density 0.8": (square, hubbard(8.0), 0.8, 5, 32),
        "SrVO3, U = 4.5, J = 0.65": (t2g, edf.interactions.kanamori(4.5, 0.65), 1.0, 20, 12),
    }
    yield "model", "β", "h", "M / h", "4 χ_zz(0)", "difference"
    for name, (lattice, interaction, density, beta, n_k) in cases.items():
        how = HOW | {"beta": beta, "n_k": n_k, "tolerance": 1e-5}
        chi = 4 * edf.run(edf.Model(lattice, interaction, density=density), extension="bse", **how).lattice.chi_spin(
            [0]
        )
        for field in (0.01, 0.04):
            result = edf.run(edf.Model(lattice.with_field(field), interaction, density=density), extension=None, **how)
            slope, expected = analysis.magnetisation(result)[2] / field, chi.reshape(-1, 3, 3)[0, 2, 2].real
            yield name, beta, field, f"{slope:.3f}", f"{expected:.3f}", f"{expected / slope - 1:+.1%}"


if __name__ == "__main__":
    sections = {section.__name__: section for section in (ruthenate, slopes)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", edf.EdfWarning)
    for name in arguments.sections:
        save(f"spinors_{name}", [print(*row, sep=" | ", flush=True) or row for row in sections[name](arguments.data)])
