"""The models of the benchmarks, and how a run of one is measured."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import triqs_edf as edf


def one_band(U: float = 4.0, density: float = 1.0, tp: float = 0.0) -> edf.Model:
    return edf.Model(edf.lattices.square(tp=tp), edf.interactions.hubbard(U), density=density)


def two_orbitals() -> edf.Model:
    return edf.Model(edf.lattices.two_orbital(1.0, 1.6), edf.interactions.kanamori(8.0, 2.0), density=2.2)


def three_orbitals(distortion: float = 0.0) -> edf.Model:
    """t2g bands on the cubic lattice, coupled along the face diagonals. A `distortion` removes all symmetry."""
    rng, hoppings = np.random.default_rng(0), {}
    for axis, vector in enumerate(np.eye(3, dtype=int)):
        random = distortion * (rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)))
        hoppings[tuple(vector)] = random - np.diag(np.where(np.arange(3) == axis, 0.1, 1.0))
        for sign in (1, -1):
            other, coupling = (axis + 1) % 3, np.zeros((3, 3))
            coupling[axis, other] = coupling[other, axis] = 0.1 * sign
            hoppings[tuple(vector + sign * np.roll(vector, 1))] = coupling
    hoppings |= {tuple(-i for i in vector): matrix.conj().T for vector, matrix in hoppings.items()}
    return edf.Model(edf.lattices.from_hoppings(hoppings), edf.interactions.kanamori(4.0, 0.6), density=3.0)


@dataclass(frozen=True)
class Timing:
    """Seconds, each the least over the repeats."""

    result: edf.Result
    whole: float
    stages: dict[str, float]
    iteration: float  # the median over the extension's iterations


def timed(model: edf.Model, temperature: float, n_k: int, repeats: int = 25, **options: Any) -> Timing:
    """Run a case several times. Every run starts from nothing: no basis, plan or guess is kept."""
    wholes, stages, iterations = [], [], []
    stamps: list[float] = []

    def stamp(step: Any) -> None:
        if step.stage == "extension":
            stamps.append(time.perf_counter())

    for _ in range(repeats):
        stamps.clear()
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", edf.EdfWarning)
            result = edf.run(model, temperature=temperature, n_k=n_k, progress=stamp, **options)
        wholes.append(time.perf_counter() - start)
        stages.append(result.seconds)
        iterations.append(float(np.median(np.diff(stamps))) if stamps else 0.0)  # only the root hears of steps
    least = {stage: min(seconds[stage] for seconds in stages) for stage in stages[0]}
    return Timing(result, min(wholes), least, min(iterations))
