"""The first release beside the last commit: python benchmarks/release.py times the one-band run of both."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "1232d30"
TOOLS = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

ONE_BAND = """
import json, time
start = time.process_time()
import triqs_edf as edf

model, ends = edf.Model(edf.lattices.square(), edf.interactions.hubbard(4.0), density=1.0), [start]
for n_k in 30 * [32] + 5 * [128]:
    edf.run(model, temperature=0.16, n_k=n_k, progress=False)
    ends.append(time.process_time())
times = [end - begin for begin, end in zip(ends, ends[1:])]
print(json.dumps({"32², with imports": times[0], "32²": min(times[:30]), "128²": min(times[30:])}))
"""


def apart(script: str, *arguments: object, ranks: int = 1, folder: Path = ROOT) -> dict[str, Any]:
    """What a script prints as JSON. It imports the package that lies in `folder`."""
    launcher = [shutil.which("mpirun", path=TOOLS) or "mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-c", script, *map(str, arguments)]
    return json.loads(subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)


def installed(folder: Path, commit: str = RELEASE) -> Path:
    """Take a commit from git, and install it inside `folder`."""
    source, target = folder / f"source_{commit}", folder / f"installed_{commit}"
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, source], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=source, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--disable-pip-version-check", "--target", target, source], check=True)
    return target


def one_band(*versions: Path) -> None:
    rounds = [[apart(ONE_BAND, folder=folder) for folder in versions] for _ in range(7)]
    print("| one band | release | now | ratio (target 1) |\n|---|---|---|---|")
    for case in rounds[0][0]:
        old, new = (min(times[case] for times in version) for version in zip(*rounds, strict=True))
        print(f"| {case} | {old * 1e3:.1f} ms | {new * 1e3:.1f} ms | {new / old:.2f} |")


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        one_band(installed(Path(scratch)), installed(Path(scratch), "HEAD"))
