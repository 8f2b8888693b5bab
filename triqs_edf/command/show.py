"""`triqs-edf show`: what an HDF5 file holds, and the summary of each result or scan in it."""

from argparse import Namespace
from collections.abc import Iterator

import h5py

from ..errors import ArchiveError
from ..formats.reading import describe, hdf
from ..results.result import Result
from ..results.schema import MARK
from ..results.store import load
from ..scans import Scan, load_scan, storage

_BOOKKEEPING = ("identity", "state", "history", "input", "seconds", "warnings", "format_version")


def execute(arguments: Namespace) -> int:
    path, lines = arguments.file, describe(arguments.file, arguments.key).splitlines()
    summaries, hidden = [], list[str]()
    for group, is_scan in stored(path, arguments.key):
        prefix = f"{group}/" if group else ""
        try:
            outcome = load_scan(path, group=group) if is_scan else load(path, group=group)
        except ArchiveError as error:
            summaries.append(f"Cannot read {group or 'it'}: {error}")
            continue
        if isinstance(outcome, Scan):
            title, notes = "Scan", [f"Its points are the groups {', '.join(prefix + g for g in outcome['group'])}."]
            hidden += [prefix + name for name in (storage.KEY, *outcome["group"])]
            if outcome.critical is not None:  # with its runs on a coarser mesh
                with hdf.opened(path, group) as node:
                    hidden += {prefix + name for name in node if "_n_k=" in name}
        else:
            title, notes = "Result", [f"{type(warning).__name__}: {warning}" for warning in outcome.warnings]
            hidden += [prefix + name for name in _BOOKKEEPING]
        summaries.append("\n".join([f"{title} in {group or path}", outcome.summary(), *notes]))
    starts = tuple(name + end for name in hidden for end in "/ ")
    listed = "\n".join(line for line in lines if arguments.all or not line.startswith(starts))
    print("\n\n".join(filter(None, [listed, *summaries])))
    return 0


def stored(path: str, key: str) -> list[tuple[str, bool]]:
    """The groups at or under `key` that hold a result or a scan, each with whether it is a scan."""
    with hdf.opened(path, key) as node:
        return list(_search(node, key.strip("/"), (), hdf.Allowance(node)))


def only_one(found: list[tuple[str, bool]], path: object) -> tuple[str, bool]:
    """The single result or scan among those that are `stored` in a file."""
    if not found:
        raise ArchiveError(f"{path} holds no triqs_edf result. `triqs-edf show` lists what it holds.")
    if len(found) > 1:
        raise ArchiveError(f"{path} holds several results. Choose a --group: {', '.join(name for name, _ in found)}.")
    return found[0]


def _search(
    node: hdf.Node | None, name: str, parents: tuple[h5py.Group, ...], allowance: hdf.Allowance
) -> Iterator[tuple[str, bool]]:
    allowance.visit(len(parents))
    if not isinstance(node, h5py.Group) or node in parents:
        return
    if MARK in node and "triqs_edf_version" in node:
        yield name, False
    elif isinstance(index := node.get(storage.KEY), h5py.Group) and storage.MARK in index:
        yield name, True
    else:
        for key in hdf.in_order(node):
            yield from _search(node.get(key), f"{name}/{key}".lstrip("/"), (*parents, node), allowance)


def single_result(path: str, group: str, table: str) -> tuple[Result, str]:
    """The one result in this part of a file, and its group. A job file's `table` would do the same for a scan."""
    group, is_scan = only_one(stored(path, group), path)
    if is_scan:
        raise ArchiveError(f"{path} holds a scan. Choose one point with --group, or add [{table}] to its job file.")
    return load(path, group=group), group
