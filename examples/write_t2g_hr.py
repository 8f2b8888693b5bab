"""Write t2g_hr.dat: a model of the xy, yz and zx bands of a cubic perovskite, in Wannier90's format and in eV."""

import itertools
from pathlib import Path

import numpy as np

LEVEL = 12.9
IN_PLANE, OUT_OF_PLANE, DIAGONAL, MIXING = -0.26, -0.03, -0.08, 0.01
NORMALS = (2, 0, 1)  # the axis at right angles to each orbital's plane


def hopping(r, m, n):
    if m != n:  # along the diagonal that the two normals span
        return MIXING * r[NORMALS[m]] * r[NORMALS[n]] * (np.abs(r).sum() == 2)
    across = abs(r[NORMALS[m]])
    within = np.abs(r).sum() - across
    return {(0, 0): LEVEL, (1, 0): IN_PLANE, (0, 1): OUT_OF_PLANE, (2, 0): DIAGONAL}.get((within, across), 0.0)


vectors = [r for r in itertools.product((-1, 0, 1), repeat=3) if np.abs(r).sum() <= 2]
lines = [" a t2g model, written by write_t2g_hr.py", f"{3:12d}", f"{len(vectors):12d}"]
lines += ["    1" * len(vectors[start : start + 15]) for start in range(0, len(vectors), 15)]
for r, n, m in itertools.product(vectors, range(3), range(3)):
    lines.append("".join(f"{i:5d}" for i in (*r, m + 1, n + 1)) + f"{hopping(r, m, n) + 0.0:12.6f}{0.0:12.6f}")
Path("t2g_hr.dat").write_text("\n".join(lines) + "\n")
