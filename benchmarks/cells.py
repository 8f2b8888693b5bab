"""What ligand bands and several impurities cost.

    python benchmarks/cells.py [emery] [lavo3] [--data FOLDER]

`emery` compares the EDF stage of Emery's three bands with that of one band, in CPU seconds within one run.
`lavo3` gives the peak memory of LaVO3, four impurities of three orbitals, on 6×6×6 with an archive.
"""

from __future__ import annotations

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path

from scoreboard_methods import clocked, table

import triqs_edf as edf


def edf_stage(model: edf.Model, n_k: int) -> tuple[float, int, edf.Result]:
    """The best of five, its iterations, and the result."""
    extension = edf.plugin("edf")
    seconds = clocked(extension, "solve")
    for _ in range(5):
        result = edf.run(model, beta=10, n_k=n_k, extension=extension, progress=False)
    assert result.converged and result.lattice.solution is not None
    return min(seconds), result.lattice.solution.info["iterations"], result


def emery(_: Path) -> None:
    hubbard = edf.interactions.hubbard
    three = edf.Model(edf.lattices.emery(), hubbard(8.0), density=4.85, impurities=[[0]], double_counting="fll")
    one = edf.Model(edf.lattices.square(t=0.4, tp=-0.1), hubbard(2.4), density=0.85)
    rows = []
    for n_k in (32, 64, 128):
        (first, steps, _), (second, more, _) = edf_stage(one, n_k), edf_stage(three, n_k)
        ratios = second / first, second / more / (first / steps)
        rows.append(
            [f"{n_k}²", f"{1e3 * first:.0f} ({steps})", f"{1e3 * second:.0f} ({more})", *(f"{x:.2f}" for x in ratios)]
        )
    table("The EDF stage", ["mesh", "one band, ms (iterations)", "Emery", "ratio", "per iteration"], rows)


def lavo3(data: Path) -> None:
    lattice = edf.lattices.from_wannier90(data / "public/wannier90/lavo3_t2g_hr.dat")
    atoms = [range(start, start + 3) for start in range(0, 12, 3)]
    model = edf.Model(lattice, edf.interactions.kanamori(3.0, 0.6), density=8.0, impurities=atoms)
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        result = edf.run(model, beta=10, n_k=6, archive=Path(folder) / "lavo3.h5", progress=False)
    rows = [["the run", f"{time.process_time() - start:.0f}", f"{_peak():.2f}"]]
    start = time.process_time()
    result.lattice.chi_s([0])
    rows.append(["and χ_s(q, 0)", f"{time.process_time() - start:.0f}", f"{_peak():.2f}"])
    print(result.summary())
    table("LaVO3 on 6×6×6", ["", "CPU seconds", "peak memory, GB"], rows)


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    sections = {"emery": emery, "lavo3": lavo3}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help="emery or lavo3; by default both")
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared")
    options = parser.parse_args()
    if wrong := set(options.sections) - set(sections):
        parser.error(f"no section {wrong.pop()!r}; choose from {', '.join(sections)}")
    warnings.simplefilter("ignore", edf.EdfWarning)
    for name in options.sections or sections:
        sections[name](options.data)


if __name__ == "__main__":
    main()
