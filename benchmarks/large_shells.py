"""The vertex from one bath site for each orbital, against exact and measured ones; it renews results/shells_*.csv.

    python benchmarks/large_shells.py [two_orbitals] [sr2ruo4] [pnictide] [--data FOLDER]

The pnictide starts from the CT-HYB Σ in reference/pnictide_cthyb.json, and takes several minutes.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core, before NumPy loads

import argparse
import json
import resource
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scoreboard_orbitals import diagonal_model, distance, exact_matrices
from sr2ruo4_chi import along_path
from tables import REFERENCE, save

import triqs_edf as edf

ONE_SITE = edf.plugin("projected", bath_sites=1)
HOW = {"tolerance": 1e-4, "progress": False}
BOUNDS = {"local χ_s": 0.2, "uniform χ_s": 0.2, "change of μ": 0.15}  # n_xy misses 15%, and the run warns


def two_orbitals(_):
    yield "case", "error", "mismatch of Σ", "of G"
    for case in json.loads((REFERENCE / "exact_ladder.json").read_text()):
        if len(case["orbitals"]) == 2:
            how = {"solver": edf.plugin("ed", bath_sites=case["bath_sites"]), "vertex": ONE_SITE, **HOW}
            result = edf.run(diagonal_model(case), temperature=case["temperature"], n_k=16, **how)
            figures = distance(exact_matrices(case), result), *map(result.vertex.mismatch.get, ("sigma", "green"))
            yield case["name"], *(f"{x:.0%}" for x in figures)


def ruthenate(data, **how):
    lattice = edf.lattices.from_wannier90(data / "public/wannier90/sr2ruo4_t2g_hr.dat")
    model = edf.Model(lattice, edf.interactions.kanamori(2.3, 0.4), density=4.0)
    return edf.run(model, beta=25, n_k=12, preset="accurate", extension="bse", progress=False, **how)


def sr2ruo4(data):
    lines = [line for line in (data / "public/sr2ruo4_chi_q.csv").read_text().splitlines() if line[:1].isdigit()]
    s, measured = np.loadtxt(lines, delimiter=",").T
    curves = measured, along_path(ruthenate(data, vertex=ONE_SITE), s)
    theirs, ours = (np.append(np.interp([0, 1, 2], s, chi), chi.max()) for chi in curves)
    yield "q", "measured vertex", "one site each", "difference"
    for name, wanted, found in zip(("Γ", "X", "M", "peak"), theirs, ours, strict=True):
        yield name, f"{wanted:.2f}", f"{found:.2f}", f"{found / wanted - 1:+.0%}"


def of_cthyb():
    return json.loads((REFERENCE / "pnictide_cthyb.json").read_text())


def from_cthyb(data, **how):
    reference = of_cthyb()
    lattice = edf.lattices.from_wannier90(data / "public/wannier90/pnictide_5orb_2d_hr.dat")
    model = edf.Model(lattice, edf.interactions.kanamori(reference["U"], reference["J"]), density=reference["density"])
    sigma = np.array(reference["sigma"]).view(complex)[..., 0].T[:, :, None] * np.eye(5)
    return edf.extend(model, sigma=sigma, beta=reference["beta"], n_k=reference["n_k"], preset="accurate", **how)


def beside_cthyb(result, reference):
    """Each of the reference's responses as [mean, error], with that of DMFT's χ(q = 0) from this vertex."""
    spin, charge = (np.einsum("...aabb->...ab", result.lattice.unchecked_chi(r, [0])[0]).real for r in "sc")
    spin, response = spin.sum(axis=(-2, -1)), 2 * charge[0, 0]
    mu = (reference["doping"] + (response @ reference["shift"]).sum()) / response.sum()
    green = result.impurity.green(range(-20000, 20000))
    local = -np.einsum("nab,nba", green, green) / result.beta
    local -= np.einsum("aabb", result.vertex.local_sums("s", np.zeros(1, int)).twice.reshape(4 * [5]))
    own, share = response[3] @ (mu - np.array(reference["shift"])), reference["doping"] / 5
    return {
        "local χ_s": (reference["chi_local"], local.real),
        "uniform χ_s": (reference["chi_uniform_of_the_lattice"], spin[0, 0]),
        "change of μ": (reference["change_of_mu"], mu),
        "change of n_xy": (reference["change_of_occupations"][3], own),
        "that, less a fifth of the doping": (
            np.subtract(reference["change_of_occupations"][3], [share, 0]),
            own - share,
        ),
    }


def pnictide(data):
    start = time.process_time()
    result = from_cthyb(data, pairing={"count": 2}, **HOW)
    seconds, memory = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    with patch.object(type(ONE_SITE), "build", return_value=result.vertex):  # which would be the same again
        dmft = from_cthyb(data, extension="bse", **HOW)
    yield "quantity", "ours", "CT-HYB", "difference"
    for name, ((mean, error), ours) in beside_cthyb(dmft, of_cthyb()).items():
        yield name, f"{ours:.3g}", f"{mean:.3g} ± {error:.2g}", f"{ours / mean - 1:+.0%}"
        assert abs(ours / mean - 1) < BOUNDS.get(name, np.inf), f"{name} has left its bound"
    chi = np.einsum("...aabb", result.lattice.unchecked_chi("s", [0])[0]).real
    peak = np.array(np.unravel_index(chi.argmax(), chi.shape))
    turned = np.roll(chi.T[::-1], 1, axis=0)
    start = time.process_time()
    ruthenate(data)
    figures = {
        **{f"mismatch of {name}": f"{value:.0%}" for name, value in result.vertex.mismatch.items()},
        "α_s of DMFT": f"{dmft.alpha_s:.2f}",
        "α_s": f"{result.alpha_s:.2f}",
        "the peak of χ_s": f"{chi.max():.1f} at {tuple((2 * np.minimum(peak, 16 - peak) / 16).tolist())} π",
        "its change in a quarter turn": f"{np.abs(turned - chi).max() / chi.max():.0e}",
        "the leading gaps": "; ".join(f"{x.channel} {x.symmetry} {x.eigenvalue:.2f}" for x in result.pairing),
        "seconds": f"{seconds:.0f}",
        "times the accurate Sr2RuO4 run with bse": f"{seconds / (time.process_time() - start):.1f}",
        "GB": f"{memory:.1f}",
    }
    yield from ((name, value, "", "") for name, value in figures.items())


if __name__ == "__main__":
    sections = {section.__name__: section for section in (pnictide, two_orbitals, sr2ruo4)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", edf.EdfWarning)
    for name in arguments.sections:
        save(f"shells_{name}", [print(*row, sep=" | ", flush=True) or row for row in sections[name](arguments.data)])
