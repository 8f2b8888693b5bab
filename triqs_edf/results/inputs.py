"""The stored input of a job: how a plugin is described in it, and when two inputs are the same job."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..base.options import own_copy
from ..contract.registry import is_installed, plugin_class
from ..contract.roles import Plugin
from ..errors import InputError
from ..formats.tree import difference
from .records import Tree, present

ROLES = ("solver", "vertex", "extension")
# The μ of a given Σ may follow from the density, and so from a fit. Format version 1 found it on a lattice that was
# not symmetrised; a run then compares its impurity with the stored one before it takes up a result.
SAME_MU, NEAR_MU = 1e-9, 1e-4


def plugin_tree(plugin: Plugin) -> Tree:
    """Its "origin" is "installed" if the name alone finds its class again, and "script" if not."""
    name = plugin.name or type(plugin).__name__
    origin = "installed" if is_installed(type(plugin), name) else "script"
    decided = {"decided": sorted(plugin.left_open)} if plugin.left_open else {}
    return {"name": name, "origin": origin, "options": own_copy(present(plugin.options))} | decided


def decisions(given: Tree) -> dict[str, Tree]:
    """For each role of an input, the values of the options that its plugin decides or that older archives lack."""
    found = {}
    for role in (role for role in ROLES if role in given):
        options, former = given[role]["options"], {}
        with suppress(InputError):
            former = dict(plugin_class(role, given[role]["name"]).former_options)
        found[role] = former | {
            key: options[key] for key in (*former, *given[role].get("decided", ())) if key in options
        }
    return found


def job_difference(stored: Tree, wanted: Tree) -> str | None:
    """What makes these two inputs different jobs, or None. Numerical settings, such as the tolerance, do not."""
    if not stored["model"].get("lattice", {}).get("note"):  # format version 1 did not symmetrise what it read
        wanted = _as_read(wanted)
    stored, wanted = _essence(stored), _essence(wanted)
    units = stored["model"].get("lattice", {}).get("units")
    if units is not None and np.array_equal(units, np.eye(len(units))) and "lattice" in wanted["model"]:
        wanted["model"]["lattice"]["units"] = units  # none were known then; they leave the run alone
    for role in set(ROLES) & set(stored) & set(wanted):
        old, new = stored[role], wanted[role]
        old.pop("decided", None)
        for option in new.pop("decided", ()):  # the user has left it open
            old["options"][option] = new["options"][option] = None
        if "mu" in old and "mu" in new and abs(old["mu"] - new["mu"]) <= (SAME_MU if "hash" in old else NEAR_MU):
            new["mu"] = old["mu"]
        # Format version 1 has no hash of given data, and could not always tell where a plugin came from.
        if "hash" not in old or "hash" not in new:
            old["hash"] = new["hash"] = None
        if "unknown" in (old["origin"], new["origin"]):
            old["origin"] = new["origin"] = None
    found = difference(stored, wanted)
    return found and found.replace("solver/hash/", "given ").removesuffix("/sums")


def _as_read(tree: Tree) -> Tree:
    if not (as_read := tree["model"].get("lattice", {}).get("as_read")):
        return tree
    return tree | {"model": tree["model"] | {"lattice": tree["model"]["lattice"] | as_read}}


def _essence(tree: Tree) -> Tree:
    kept = {**tree, "settings": {key: tree["settings"][key] for key in ("self_consistent", "hold_density")}}
    if "lattice" in tree["model"]:
        kept["model"] = tree["model"] | {
            "lattice": tree["model"]["lattice"] | dict.fromkeys(("note", "as_read", "positions"))
        }
    else:
        derived = dict.fromkeys(("solver_blocks", "vectors", "matrices", "units"))  # or of no effect on the run
        kept["model"] = tree["model"] | {"bands": tree["model"]["bands"] | derived}
    for role in set(ROLES) & set(tree):
        kept[role] = {"origin": "installed"} | tree[role] | {"options": dict(tree[role]["options"])}
        with suppress(InputError):  # an option that a later release added has its default, or its former value
            cls = plugin_class(role, tree[role]["name"])
            defaults = {name: option.default for name, option in cls.declared().items()} | dict(cls.former_options)
            kept[role]["options"] = defaults | tree[role]["options"] | dict.fromkeys(cls.thresholds)
    return kept
