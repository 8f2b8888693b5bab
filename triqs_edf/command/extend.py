"""`triqs-edf extend`: a job with a [dmft] table, from the command line."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..base.parallel import Team
from ..errors import InputError
from ..loops.job import RESPONSES
from .job_file import JobFile
from .run import carry_out


def execute(arguments: Namespace) -> int:
    def given(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(arguments, name)) is not None}

    dmft = given("file", "iteration", "average", "sigma", "mu", "units", "hk", "interaction", "average_spins")
    dmft |= {name: _sizes(name, text) for name, text in given("n_k", "mesh").items()}
    content = {"dmft": dmft, "interaction": given("U", "J", "orbitals", "double_counting")}
    content |= {role: {"name": name} for role, name in given("vertex", "extension").items()}
    content["run"] = given("max_time", "preset")
    content |= {name: {} for name in RESPONSES if getattr(arguments, name)}
    archive = arguments.archive or f"{Path(arguments.file).stem}_edf.h5"
    team = Team()
    with team.failing_together():
        job = JobFile(Path("command line"), content, archive, arguments.overwrite, may_solve=False)
    return carry_out(job, team, arguments.quiet)


def _sizes(name: str, text: str) -> int | list[int]:
    try:
        sizes = [int(word) for word in text.lower().replace("x", " ").replace("×", " ").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--{name.replace('_', '-')} takes a mesh such as 12 or 12x12x4; got {text!r}.") from None
    return sizes[0] if len(sizes) == 1 else sizes
