"""All decoding of HDF5: open a file and find a key, with one-line errors; TRIQS's tags; arrays and plain values.

A small file can declare an enormous array, or link one group many times over. So read through `array` and `value`,
which refuse that before they allocate, and never by `dataset[()]`.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from math import prod
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from ...base.free_memory import free_to_this_process
from ...base.linalg import Array
from ...errors import ArchiveError, EdfError
from ..open_files import is_being_written

PathLike = str | os.PathLike[str]
Node: TypeAlias = h5py.Group | h5py.Dataset

# What h5py and NumPy raise when the content is not what its tags promise.
DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, MemoryError, OverflowError)

LISTS = ("List", "Tuple", "PythonListWrap", "PythonTupleWrap")
FREE_BYTES, EXPANSION = 2**26, 200  # one read may give this much, plus this many times the size of the file
DEEPEST = 100  # groups within groups
MOST_GAPS = 10_000  # items of one list that are None, and so have no key


@contextmanager
def opened(path: PathLike, key: str = "") -> Iterator[Node]:
    """The object at `key`. Any sign of damage while it is in use becomes an `ArchiveError`."""
    if not isinstance(path, str | os.PathLike) or not isinstance(key, str):
        raise ArchiveError(f"Give a file name and a key, both as text; got {path!r} and {key!r}.")
    name = os.path.expanduser(path)
    if not os.path.isfile(name):
        raise ArchiveError(f"{name} {'is a folder' if os.path.isdir(name) else 'does not exist'}.")
    if not os.access(name, os.R_OK):
        raise ArchiveError(f"Cannot read {name}: permission denied.")
    try:
        if not h5py.is_hdf5(name) and not is_being_written(Path(name)):
            raise ArchiveError(f"{name} is not an HDF5 file.")
        with _for_reading(name) as file:
            yield _find(file, key, name)
    except EdfError:
        raise
    except DAMAGE as error:
        what = f"{key!r} in {name}" if key else name
        if is_being_written(Path(name)):
            raise ArchiveError(f"Cannot read {what} now: it is open for writing. Close or flush it first.") from error
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ArchiveError(f"Cannot read {what}: it is damaged ({cause}).") from error


def _for_reading(name: str) -> h5py.File:
    """Without a lock, which some file systems lack. A file that this process has open must be opened as it was."""
    try:
        return h5py.File(name, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    for locking in (None, True):
        with suppress(OSError):
            return h5py.File(name, "r", locking=locking)
    return h5py.File(name, "r", locking="best-effort")


class Allowance:
    """What one read may still take from a file: bytes, and objects to visit."""

    def __init__(self, node: Node) -> None:
        self._name, self._size = node.file.filename, node.file.id.get_filesize()
        self._bytes, self._objects = FREE_BYTES + EXPANSION * self._size, 1000 + self._size // 64

    def take(self, size: float, node: Node) -> None:
        """Refuse `size` more bytes if the file cannot hold them, or the memory cannot."""
        self._bytes -= size
        if self._bytes < 0:
            raise ArchiveError(
                f"{node.name} in {self._name} declares {size / 1e6:.0f} MB, in a file of {self._size / 1e6:.3g} MB. "
                f"One read is limited to {FREE_BYTES // 2**20} MiB plus {EXPANSION} times the size of the file."
            )
        if size > FREE_BYTES and size > (free := free_to_this_process()):
            raise ArchiveError(f"{node.name} in {self._name} needs {size / 1e9:.3g} GB, and {free / 1e9:.3g} are free.")

    def visit(self, depth: int) -> None:
        """Refuse one more object if the file cannot hold so many."""
        self._objects -= 1
        if self._objects < 0 or depth > DEEPEST:
            raise ArchiveError(
                f"The groups of {self._name} are nested over {DEEPEST} deep, or link to each other again and again."
            )


def _find(file: h5py.File, key: str, name: str) -> Node:
    node = file
    for part in filter(None, key.split("/")):
        if not isinstance(node, h5py.Group):
            raise ArchiveError(f"{name} has no key {key!r}: {node.name} is an array, not a group.")
        if part not in node:
            lowered = {known.lower(): known for known in node}
            near = get_close_matches(part.lower(), lowered, n=1)
            hint = f" Did you mean {lowered[near[0]]!r}?" if near else ""
            raise ArchiveError(f"{name} has no key {key!r}.{hint} {contents(node)}")
        node = node[part]
    return node


def contents(group: h5py.Group) -> str:
    """A sentence with the keys of a group."""
    where = "at the top" if group.name == "/" else f"in {group.name[1:]!r}"
    return f"The keys {where} are: {', '.join(in_order(group)) or 'none'}."


def in_order(names: Iterable[str]) -> list[str]:
    """Sorted with numbers by their value, so that "it=2" comes before "it=10"."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))


def tag(node: Node) -> str:
    """The type that TRIQS recorded for this object, or an empty string."""
    attributes = node.attrs
    return next((text(attributes[key]) for key in ("Format", "TRIQS_HDF5_data_scheme") if key in attributes), "")


def text(value: object) -> str:
    """A stored string, whether bytes or not."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def array(dataset: h5py.Dataset, allowance: Allowance | None = None) -> Array:
    """The content of a dataset. TRIQS stores a complex number as a last axis of length two."""
    stored = dataset.dtype
    item = 64 if stored.kind == "O" else max(stored.itemsize, 8)  # as it will be held, or computed with
    (allowance or Allowance(dataset)).take(item * prod(dataset.shape), dataset)
    values = np.asarray(dataset[()])
    if values.dtype.kind == "f" and "__complex__" in dataset.attrs:
        if values.shape[-1:] != (2,):
            raise ValueError(f"{dataset.name} is marked complex but has shape {values.shape}")
        return np.ascontiguousarray(values, dtype=float).view(complex)[..., 0]
    if values.dtype.names is not None and len(values.dtype.names) == 2:  # Julia, MATLAB and Fortran codes
        real, imaginary = values.dtype.names
        if real.lower() in ("r", "re", "real"):
            return values[real] + 1j * values[imaginary]
    return values


def value(node: Node) -> Any:
    """A number, a string, an array, or a list or dictionary of those. Other tagged groups come as dictionaries."""
    return _value(node, Allowance(node), 0)


def _value(node: Node, allowance: Allowance, depth: int) -> Any:
    allowance.visit(depth)
    if isinstance(node, h5py.Group):
        members = {key: _value(node[key], allowance, depth + 1) for key in in_order(node)}
        return _as_list(members, node) if tag(node) in LISTS else members
    values = array(node, allowance)
    if values.dtype.kind in "SO":
        return text(values.item()) if values.ndim == 0 else [text(item) for item in values.ravel()]
    return values.item() if values.ndim == 0 else values


def _as_list(members: dict[str, Any], group: h5py.Group) -> list[Any]:
    if not all(key.isdecimal() for key in members):
        return list(members.values())
    by_index = {int(key): member for key, member in members.items()}
    if (length := 1 + max(by_index, default=-1)) > len(members) + MOST_GAPS:
        raise ArchiveError(
            f"{group.name} in {group.file.filename} is damaged: a list of {len(members)} has the index {length - 1}."
        )
    return [by_index.get(index) for index in range(length)]
