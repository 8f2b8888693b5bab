"""The stored input of a job: how a plugin is described in it, and when two inputs are the same job."""

from __future__ import annotations

from contextlib import suppress

from ..base.options import own_copy
from ..contract.registry import is_installed, plugin_class
from ..contract.roles import Plugin
from ..errors import InputError
from ..formats.tree import difference
from .records import Tree, present

ROLES = ("solver", "vertex", "extension")


def plugin_tree(plugin: Plugin) -> Tree:
    """Its "origin" is "installed" if the name alone finds its class again, and "script" if not."""
    name = plugin.name or type(plugin).__name__
    origin = "installed" if is_installed(type(plugin), name) else "script"
    return {"name": name, "origin": origin, "options": own_copy(present(plugin.options))}


def job_difference(stored: Tree, wanted: Tree) -> str | None:
    """What makes these two inputs different jobs, or None. Numerical settings, such as the tolerance, do not."""
    stored, wanted = _essence(stored), _essence(wanted)
    for role in set(ROLES) & set(stored) & set(wanted):
        old, new = stored[role], wanted[role]
        # Format version 1 has no hash of given data, and could not always tell where a plugin came from.
        if "hash" not in old or "hash" not in new:
            old["hash"] = new["hash"] = None
        if "unknown" in (old["origin"], new["origin"]):
            old["origin"] = new["origin"] = None
    found = difference(stored, wanted)
    return found and found.replace("solver/hash/", "given ").removesuffix("/sums")


def _essence(tree: Tree) -> Tree:
    kept = {**tree, "settings": {key: tree["settings"][key] for key in ("self_consistent", "hold_density")}}
    for role in set(ROLES) & set(tree):
        kept[role] = {"origin": "installed"} | tree[role]
        with suppress(InputError):  # an option that a later release added has its default
            declared = plugin_class(role, tree[role]["name"]).declared()
            defaults = {name: option.default for name, option in declared.items()}
            kept[role]["options"] = defaults | tree[role]["options"]
    return kept
