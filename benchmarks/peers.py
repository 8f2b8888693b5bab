"""Whole runs from nothing, beside single steps of TRIQS/tprf that are given their vertex; it renews results/peers.csv.

    python benchmarks/peers.py [--data FOLDER]

It needs TRIQS/tprf, as in the environment of `make test-tprf`. Both run on one core, on the same mesh and at the same
temperature. It fails if their results differ.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core, before NumPy loads

import argparse
import contextlib
import time
import warnings
from pathlib import Path

import numpy as np
from tables import save
from triqs.gf import Gf, MeshImFreq, MeshProduct
from triqs_tprf.dbse import solve_lattice_dbse
from triqs_tprf.eliashberg import solve_eliashberg
from triqs_tprf.lattice import solve_rpa_PH
from triqs_tprf.lattice_utils import imtime_bubble_chi0_wk

import triqs_edf as edf

BOX, FREQUENCIES = 20, 100  # the positive frequencies of tprf's vertex, and of its gap


def timed(call, *arguments, **options):
    """What it returns, and its seconds. tprf's C++ prints a line for each q, which is dropped."""
    kept, start = os.dup(1), time.process_time()
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
        os.dup2(nowhere.fileno(), 1)
        try:
            return call(*arguments, **options), time.process_time() - start
        finally:
            os.dup2(kept, 1)


def in_tprf_s_order(values, *meshes):
    filled = Gf(mesh=MeshProduct(*meshes) if meshes[1:] else meshes[0], target_shape=values.shape[-4:])
    filled.data[0] = values.swapaxes(-4, -3)
    return filled


def given_vertex(result):
    """Our static spin vertex, its three-leg vertex and the impurity's χ, as tprf's dual equation takes them."""
    vertex, n, size, zero = result.vertex, np.arange(-BOX, BOX), result.model.n_orbitals, np.zeros(1, int)
    boson, fermion = MeshImFreq(result.beta, "Boson", 1), MeshImFreq(result.beta, "Fermion", BOX)
    sums, green = vertex.local_sums("s", zero), result.impurity.green(range(-20000, 20000))
    once, first, second = sums.once.reshape(-1, *4 * [size]), vertex.leg(1, n), vertex.leg(2, n)
    legs = np.eye(size**2).reshape(4 * [size])
    legs = legs - sum(np.einsum("nae,efcd,nfb->nabcd", first[p], once[i], second[q]) for i, p, q in vertex.terms)
    chi = -np.einsum("nac,ndb->abcd", green, green) / result.beta - sums.twice.reshape(4 * [size])
    return (
        in_tprf_s_order(-vertex.slice("s", n, n, 0) / result.beta**2, boson, fermion, fermion),
        in_tprf_s_order(legs / result.beta, boson, fermion),
        in_tprf_s_order(chi, boson),
    )


def susceptibility(name, model, **how):
    def whole_run():
        result = edf.run(model, **how, preset="accurate", extension="bse", progress=False)
        return result, result.lattice.chi_s([0])

    (result, chi), seconds = timed(whole_run)
    theirs, their_seconds = timed(solve_lattice_dbse, result.to_triqs("G_wk", 2 * BOX), *given_vertex(result))
    ours, theirs = (np.einsum("...aabb", x).real.ravel() for x in (chi, theirs.data))
    print({stage: round(value, 2) for stage, value in result.seconds.items()})
    return name, seconds, their_seconds, np.abs(ours - theirs).max() / ours.max(), 0.02


def gap_equation(name, model, U, **how):
    """tprf's kernel is that of RPA, so only the shapes of the two gaps can agree."""
    result = edf.run(model, **how, preset="accurate", progress=False)
    modes, seconds = timed(edf.analysis.pairing, result, channel="singlet", count=1)
    green = result.to_triqs("G_wk", FREQUENCIES)

    def even(gap):
        gap.data[:] = (gap.data + gap.data[:, opposite]) / 2
        gap.data[:] = (gap.data + gap.data[::-1]) / 2
        return gap

    def rpa():
        bubble, bare = imtime_bubble_chi0_wk(green, nw=FREQUENCIES, verbose=False), np.full((1, 1, 1, 1), U, complex)
        kernel = U + U**2 * (1.5 * solve_rpa_PH(bubble, bare) - 0.5 * solve_rpa_PH(bubble, -bare))
        return solve_eliashberg(kernel, green, tol=1e-6, symmetrize_fct=even, k=1)

    points = np.arange(np.prod(result.n_k)).reshape(result.n_k)
    opposite = np.roll(points[::-1, ::-1], 1, (0, 1)).ravel()
    (_, (gap,)), their_seconds = timed(rpa)
    ours, theirs = (x.ravel() / np.linalg.norm(x) for x in (modes[0].gap([0]), gap.data[FREQUENCIES]))
    return name, seconds, their_seconds, 1 - abs(np.vdot(ours, theirs)), 0.02


def rows(data):
    band = edf.Model(edf.lattices.square(tp=-0.2), edf.interactions.hubbard(4.0), density=0.9)
    edf.run(band, beta=2, n_k=4, preset="accurate", pairing=True, progress=False)  # loads every module
    yield susceptibility("χ(q) of one band, 32×32", band, beta=5, n_k=32)
    yield gap_equation("the gap of one band, 32×32", band, 2.5, beta=5, n_k=32)
    if data.is_dir():
        lattice = edf.lattices.from_wannier90(data / "public/wannier90/sr2ruo4_t2g_hr.dat")
        model = edf.Model(lattice, edf.interactions.kanamori(2.3, 0.4), density=4.0)
        yield susceptibility("χ(q) of Sr2RuO4, 12³", model, beta=25, n_k=12)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared")
    warnings.simplefilter("ignore", edf.EdfWarning)
    table = [("task", "seconds", "tprf's", "ratio", "difference")]
    for task, ours, theirs, difference, limit in rows(parser.parse_args().data):
        table.append((task, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}", f"{difference:.1%}"))
        print(*table[-1], sep=" | ", flush=True)
        assert difference < limit, f"{task}: the two codes differ"
    save("peers", table)
