"""The scoreboard's sections on several orbitals and on doping."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from exact_vertex import Anderson
from scoreboard_methods import Method, Table, sigma_at, square, table, timed
from tables import REFERENCE

import triqs_edf as edf
from triqs_edf import plugin


def nonlocal_matrices(result: edf.Result) -> np.ndarray:
    """Σ(k) − Σ_imp at iω0 and (π, 0), (0, π) and (π/2, π/2), as [k, a, b]."""
    half, sigma = result.n_k[0] // 2, result.lattice.sigma([0])[0] - result.impurity.sigma([0])[0]
    return sigma[[half, 0, half // 2], [0, half, half // 2]]


def exact_matrices(case: dict[str, Any]) -> np.ndarray:
    """Those of a case of exact_ladder.json."""
    return (np.array(case["delta_sigma"]) @ [1, 1j])[:, :, None] * np.eye(len(case["orbitals"]))


def distance(exact: np.ndarray, result: edf.Result) -> float:
    return float(np.linalg.norm(nonlocal_matrices(result) - exact) / np.linalg.norm(exact))


def _score(result: edf.Result | None, exact: np.ndarray, alpha_s: float) -> str:
    if result is None:
        return "none"
    return f"{distance(exact, result):.0%}, {result.alpha_s - alpha_s:+.3f}"


def diagonal_model(case: dict[str, Any]) -> edf.Model:
    level, tx, ty, tp = (np.diag([float(one[key]) for one in case["orbitals"]]) for key in ("level", "tx", "ty", "tp"))
    hoppings = {(0, 0): level, (1, 0): -tx, (-1, 0): -tx, (0, 1): -ty, (0, -1): -ty}
    hoppings |= {(x, y): -tp for x in (1, -1) for y in (1, -1)}
    interaction = edf.interactions.kanamori(case["U"], case["J"], Up=case["Up"])
    return edf.Model(edf.lattices.from_hoppings(hoppings), interaction, density=case["density"])


def orbitals(options: argparse.Namespace) -> Table:
    def rows() -> Iterator[list[str]]:
        for case in json.loads((REFERENCE / "exact_ladder.json").read_text()):
            given = {"temperature": case["temperature"], "n_k": 16, "tolerance": 1e-5}
            given["solver"] = plugin("ed", bath_sites=case["bath_sites"])
            s2f, projected = (timed(edf.run, diagonal_model(case), **given, vertex=v)[0] for v in ("s2f", "projected"))
            assert projected is not None
            state = ", ".join(f"{case[key]:g}" for key in ("U", "J", "temperature", "density"))
            scores = [_score(result, exact_matrices(case), case["alpha_s"]) for result in (s2f, projected)]
            charge = f"{projected.lattice.solution.info['alpha_c'] - case['alpha_c']:+.3f}"
            yield [case["name"], state, f"{case['alpha_s']:.3f}", *scores, charge, f"{projected.vertex.misfit:.2f}"]

    header = ["model", "U, J, T, density", "exact α_s", "s2f + edf", "projected + edf", "its α_c", "its misfit"]
    return table("One and two orbitals against the exact-vertex ladder", header, rows())


def _mixing_model(phase: complex) -> edf.Model:
    """Two orbitals whose on-site and nearest-neighbour matrices do not commute, so g is diagonal in no basis."""
    along_x, along_y = np.array([[-1.0, 0.3 * phase], [0.1, -0.7]]), np.array([[-0.9, 0.2], [0.25 * phase, -0.8]])
    hoppings = {(0, 0): np.array([[0.5, 0.4], [0.4, -0.5]]), (1, 0): along_x, (0, 1): along_y}
    hoppings |= {(-1, 0): along_x.conj().T, (0, -1): along_y.conj().T}
    return edf.Model(edf.lattices.from_hoppings(hoppings), edf.interactions.kanamori(4.0, 0.8), density=1.9)


def _three_orbital_model() -> edf.Model:
    shapes = [(1.0, 1.0, -0.3), (1.0, 0.5, 0.15), (0.5, 1.0, 0.15)]
    bands = [{"tx": tx, "ty": ty, "tp": 0, "level": level} for tx, ty, level in shapes]
    return diagonal_model({"orbitals": bands, "U": 3.0, "J": 0.5, "Up": 2.0, "density": 3.2})


def _exact_g2(result: edf.Result, size: int, last: int) -> dict[str, np.ndarray]:
    """G2 and G of the finite model that `ed` solved, by brute force."""
    impurity, problem = result.impurity, result.impurity.problem
    energies, couplings = impurity.info["bath_energies"], impurity.info["bath_couplings"]
    on_site, n = problem.h_loc - problem.mu * np.eye(len(couplings)), np.arange(-size - last, size + last)
    levels = np.block([[on_site, couplings], [couplings.conj().T, np.diag(energies)]])
    iw = impurity.basis.fermion.frequency(n)[:, None, None]
    delta = couplings / (iw - energies) @ couplings.conj().T
    green = np.linalg.inv(iw * np.eye(len(on_site)) - on_site - delta - impurity.sigma(n))
    return {**Anderson(levels, problem.interaction.tensor, result.beta, 1e-6).g2(size, last), "g": green}


MIXED = {  # the model, and the bath sites of each orbital
    "two orbitals, real": (lambda: _mixing_model(1), 2),
    "two orbitals, complex": (lambda: _mixing_model(1j), 2),
    "three orbitals": (_three_orbital_model, 1),
}


def mixed(options: argparse.Namespace) -> Table:
    """It takes some minutes for each model. Every vertex runs on one box, so that the box's own error drops out."""
    size, last, state = 6, 2, {"beta": 3.0, "n_k": 8, "tolerance": 1e-5}
    box = plugin("ladder_df", n_fermionic=size, n_bosonic=last)

    def rows() -> Iterator[list[str]]:
        for name, (make, sites) in MIXED.items():
            dmft = timed(edf.run, make(), **state, solver=plugin("ed", bath_sites=sites), extension=None)[0]
            assert dmft is not None
            given = {**state, "sigma": dmft.impurity.sigma(range(300)), "mu": dmft.mu, "extension": box}
            given["g2"] = _exact_g2(dmft, size, last)
            vertices = "measured", "s2f", plugin("projected", source="bath", bath_sites=sites), "projected"
            exact, *others = (timed(edf.extend, dmft.model, **given, vertex=vertex)[0] for vertex in vertices)
            assert exact is not None and exact.alpha_s is not None
            scores = (_score(result, nonlocal_matrices(exact), exact.alpha_s) for result in others)
            yield [name, str(sites), f"{exact.alpha_s:.3f}", *scores]

    header = ["model", "bath sites", "exact α_s", "s2f", "projected, from the bath", "projected, from G2"]
    return table("Orbitals that mix, and three orbitals", header, rows())


def doped(options: argparse.Namespace) -> Table:
    rows = [row for row in json.loads((REFERENCE / "dqmc_doped.json").read_text()) if row["layers"] == 1]
    methods: dict[str, Method] = {"ed, DMFT": {"solver": "ed", "extension": None}}
    methods["ed + projected + bse"] = {"solver": "ed", "vertex": "projected", "extension": "bse"}
    methods["ipt_parquet + edf"] = {}
    methods |= {f"ed + {vertex} + edf": {"solver": "ed", "vertex": vertex} for vertex in ("s2f", "hedin", "projected")}

    def score(method: Method, row: dict[str, Any]) -> str:
        model = square(row["U"], row["tp"], mu=row["mu"])
        if (result := timed(edf.run, model, beta=row["beta"], n_k=row["L"], **method)[0]) is None:
            return "none"
        ratios = [sigma_at(result, point)[0].imag / row[f"im_sigma_{point}"][0] for point in ("antinode", "node")]
        if result.alpha_s is not None:
            ratios.append(result.lattice.chi_s([0])[0, row["L"] // 2, row["L"] // 2].real.item() / row["chi_s"][0])
        return ", ".join(f"{round(100 * (ratio - 1)):+d}" for ratio in ratios)

    keys = "im_sigma_antinode", "im_sigma_node", "chi_s"
    noise = [", ".join(f"±{100 * abs(row[key][1] / row[key][0]):.0f}" for key in keys) for row in rows]
    header = [f"{row['U']:g}, {1 / row['beta']:g}, {row['tp']:g}, {row['density'][0]:.2f}" for row in rows]
    scored = ([name, *(score(method, row) for row in rows)] for name, method in methods.items())
    return table("Doped determinant QMC", ["U, T, t′, density", *header], [["the QMC's own error", *noise], *scored])
