"""Bring the tree of an older archive up to the present format version, one version at a time.

A step gets whichever top-level keys were read, always with "input", and may change them in place.
A key that is merely new needs no step: a file without it leaves the field at its default.
"""

from __future__ import annotations

from collections.abc import Callable

from .records import Tree


def _from_1(tree: Tree) -> None:
    for role in {"solver", "vertex", "extension"} & set(tree["input"]):
        plugin = tree["input"][role]
        # Version 1 gave a plugin that did not come from the registry the name of its class, and nothing else.
        plugin["origin"] = "installed" if plugin["name"] == plugin["name"].lower() else "unknown"


STEPS: dict[int, Callable[[Tree], None]] = {1: _from_1}  # by the version that each starts from


def upgraded(tree: Tree, version: int) -> Tree:
    """`tree`, which was read from an archive of this `version`, as the present version would hold it."""
    for older in range(version, max(STEPS) + 1):
        STEPS[older](tree)
    return tree
