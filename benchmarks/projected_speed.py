"""The cost of an EDF iteration with the vertex `projected`, over one with S2F: python benchmarks/projected_speed.py"""

from __future__ import annotations

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core, before NumPy loads

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from cases import one_band, three_orbitals, two_orbitals
from scoreboard_methods import table

import triqs_edf as edf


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
    iteration()
