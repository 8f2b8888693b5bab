"""How much memory there is to be had."""

from __future__ import annotations

import resource
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil


def free_on_this_node() -> float:
    """Free bytes on this node, within the limits of the batch system or container."""
    return min([float(psutil.virtual_memory().available), *_group_limits()])


def free_to_this_process() -> float:
    """The same, and within this process's own limit of address space (`ulimit -v`)."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return free_on_this_node()
    return min(free_on_this_node(), limit - psutil.Process().memory_info().vms)


@cache
def _group_limits() -> list[float]:
    limits, files = [], {"": "memory.max", "memory": "memory.limit_in_bytes"}  # control groups, versions 2 and 1
    with suppress(OSError):
        for _, controller, group in (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()):
            for folder in (Path(group), *Path(group).parents) if controller in files else ():
                with suppress(OSError, ValueError):
                    limits.append(float(Path(f"/sys/fs/cgroup/{controller}{folder}/{files[controller]}").read_text()))
    return limits
