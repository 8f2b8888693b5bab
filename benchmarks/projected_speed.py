"""The cost of the vertex `projected` against its solver, and of its EDF iteration against a separable one.

python benchmarks/projected_speed.py [vertex] [iteration]
"""

from __future__ import annotations

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core, before NumPy loads

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from cases import one_band, three_orbitals, two_orbitals
from scoreboard_methods import table

import triqs_edf as edf


def seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def vertex() -> None:
    def row(name: str, model: edf.Model, temperature: float) -> list[str]:
        solver, projected = edf.plugin("ed"), edf.plugin("projected")
        given = {"temperature": temperature, "n_k": 8, "extension": None, "tolerance": 1e-2}
        solution = edf.run(model, solver=solver, progress=False, **given).impurity
        problem = solution.as_guess(tolerance=1e-8)  # a call at the default precision, not at that of the quick loop
        call, build = seconds(lambda: solver.solve(problem)), seconds(lambda: projected.build(solution))
        return [name, f"{call:.2f}", f"{build:.2f}", f"{build / call:.1f}"]

    cases = [("one band", one_band(), 0.2), ("two orbitals", two_orbitals(), 0.25)]
    cases.append(("three orbitals", three_orbitals(), 0.1))
    table("The vertex", ["model", "one call of ed, s", "the vertex, s", "ratio"], (row(*case) for case in cases))


def iteration() -> None:
    def one(model: edf.Model, temperature: float, n_k: int, vertex: object) -> float:
        """The quickest of a few iterations. Their cost does not depend on the size of the bath."""
        stamps: list[float] = []

        def stamp(step: Any) -> None:
            if step.stage == "extension":
                stamps.append(time.process_time())

        edf.run(model, temperature=temperature, n_k=n_k, solver="ipt", vertex=vertex, progress=stamp, tolerance=1e-4)
        return float(np.diff(stamps).min())

    def rows() -> Iterator[list[str]]:
        doped = one_band(density=0.7)
        cases = [("one band", doped, *point) for point in ((0.2, 32), (0.2, 128), (0.2, 256), (0.02, 128))]
        cases += [("two orbitals", two_orbitals(), *point) for point in ((0.5, 32), (0.5, 96))]
        cases += [("three orbitals", three_orbitals(), 0.3, 12)]
        for name, model, temperature, n_k in cases:
            small = edf.plugin("projected", bath_sites=3 if model.n_orbitals == 1 else 1, pair_channel=False)
            separable, projected = (one(model, temperature, n_k, vertex) for vertex in ("s2f", small))
            times = f"{1e3 * separable:.1f}", f"{1e3 * projected:.0f}", f"{projected / separable:.1f}"
            yield [name, f"{temperature}, {n_k}", *times]

    table("One iteration", ["model", "T, n_k", "s2f, ms", "projected, ms", "ratio"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", edf.EdfWarning)
    for section in sys.argv[1:] or ("vertex", "iteration"):
        {"vertex": vertex, "iteration": iteration}[section]()
