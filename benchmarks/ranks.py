"""Each rank's share of the work and of the large arrays: python benchmarks/ranks.py [ranks ...]

The ranks may outnumber the cores. Work is a rank's processor time outside MPI, so waiting does not count.
Memory is the peak of what the stage allocates. Both are those of the busiest rank, over those of one rank alone.
"""

from __future__ import annotations

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import json
import shutil
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cases import three_orbitals

import triqs_edf as edf
from triqs_edf.base.parallel import Team
from triqs_edf.base.peers import Peers

N_K, ITERATIONS = 16, 3


class Meter:
    """The processor time outside MPI, and the peak of fresh memory, of each stage on this rank."""

    def __init__(self) -> None:
        self.in_mpi, self.stages = 0.0, dict[str, list[float]]()
        for owner, name in ((Peers, "exchange"), (Team, "sum"), (Team, "collect"), (Team, "broadcast")):
            setattr(owner, name, self._left_out(getattr(owner, name)))

    def _left_out(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            start, value = time.thread_time(), function(*arguments)
            self.in_mpi += time.thread_time() - start
            return value

        return timed

    def measure(self, stage: str, action: Callable[[], Any]) -> Any:
        tracemalloc.start()
        start, value = time.thread_time() - self.in_mpi, action()
        self.stages[stage] = [time.thread_time() - self.in_mpi - start, tracemalloc.get_traced_memory()[1]]
        tracemalloc.stop()
        return value


def on_each_rank() -> None:
    meter, team = Meter(), Team()

    class Measured(type(edf.plugin("edf"))):  # type: ignore[misc]
        def solve(self, problem: Any) -> Any:
            short = edf.LatticeProblem(problem.grid, problem.impurity, problem.vertex, problem.mu, 0, ITERATIONS)
            solution = meter.measure("extension", lambda: super(Measured, self).solve(short))
            return edf.LatticeSolution(solution.sigma_nonlocal, alpha_s=solution.alpha_s)

        def static_susceptibilities(self, *arguments: Any) -> Any:
            return meter.measure("chi", lambda: super(Measured, self).static_susceptibilities(*arguments))

    options = {"temperature": 0.3, "n_k": N_K, "tolerance": 1e-2, "progress": False}
    result = edf.run(three_orbitals(0.05), extension=Measured(), **options)
    peak = result.lattice.leading_chi
    everyone = team.collect(meter.stages)
    if team.is_root:
        busiest = {stage: [max(rank[stage][i] for rank in everyone) for i in (0, 1)] for stage in meter.stages}
        print(json.dumps(busiest | {"answers": [result.alpha_s, peak]}))


def launched(ranks: int) -> dict[str, list[float]]:
    tools = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which("mpirun", path=tools) or "mpirun", "-n", str(ranks), sys.executable, __file__, "--rank"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main(counts: list[int]) -> None:
    alone = launched(1)
    for stage in ("extension", "chi"):
        print(f"one rank, {stage}: {alone[stage][0]:.1f} s, {alone[stage][1] / 1e6:.0f} MB")
    print("| ranks P | 1/P | EDF, work | EDF, memory | χ(q), work | χ(q), memory |\n|---|---|---|---|---|---|")
    for ranks in counts:
        found = launched(ranks)
        assert all(abs(a - b) < 1e-6 for a, b in zip(found["answers"], alone["answers"], strict=True))
        shares = [1 / ranks, *(found[stage][i] / alone[stage][i] for stage in ("extension", "chi") for i in (0, 1))]
        print(f"| {ranks} | {' | '.join(f'{share:.3f}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    on_each_rank() if sys.argv[1:] == ["--rank"] else main([int(count) for count in sys.argv[1:]] or [2, 4, 8])
