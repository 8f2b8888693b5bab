"""Open a file and find a key in it, with one-line errors; decode TRIQS's tags and plain values."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, TypeAlias

import h5py
import numpy as np

from ...base.linalg import Array
from ...errors import ArchiveError, EdfError

PathLike = str | os.PathLike[str]
Node: TypeAlias = h5py.Group | h5py.Dataset

# What h5py and NumPy raise when the content is not what its tags promise.
DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, RuntimeError, MemoryError)


@contextmanager
def opened(path: PathLike, key: str = "") -> Iterator[Node]:
    """The object at `key`. Any sign of damage while it is in use becomes an `ArchiveError`."""
    if not isinstance(path, str | os.PathLike) or not isinstance(key, str):
        raise ArchiveError(f"Give a file name and a key, both as text; got {path!r} and {key!r}.")
    name = os.path.expanduser(path)
    if not os.path.isfile(name):
        raise ArchiveError(f"{name} {'is a folder' if os.path.isdir(name) else 'does not exist'}.")
    try:
        if not h5py.is_hdf5(name):
            raise ArchiveError(f"{name} is not an HDF5 file.")
        with h5py.File(name, "r") as file:
            yield _find(file, key, name)
    except EdfError:
        raise
    except DAMAGE as error:
        cause = " ".join(str(error).split())
        what = f"{key!r} in {name}" if key else name
        raise ArchiveError(f"Cannot read {what}: it is damaged, or being written ({cause}).") from error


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
    return text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def text(value: object) -> str:
    """A stored string, whether bytes or not."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def array(dataset: h5py.Dataset) -> Array:
    """The content of a dataset. TRIQS stores a complex number as a last axis of length two."""
    values = np.asarray(dataset[()])
    if "__complex__" in dataset.attrs and values.dtype.kind == "f":
        if values.shape[-1:] != (2,):
            raise ValueError(f"{dataset.name} is marked complex but has shape {values.shape}")
        return np.ascontiguousarray(values, dtype=float).view(complex)[..., 0]
    if values.dtype.names is not None and len(values.dtype.names) == 2:  # Julia, MATLAB and Fortran codes
        real, imaginary = values.dtype.names
        if real.lower() in ("r", "re", "real"):
            return values[real] + 1j * values[imaginary]
    return values


def value(node: Node) -> Any:
    """A number, a string, an array, or a list or dictionary of those."""
    if isinstance(node, h5py.Group):
        if tag(node) in ("List", "Tuple", "PythonListWrap", "PythonTupleWrap"):
            return [value(node[key]) for key in in_order(node)]
        return {key: value(node[key]) for key in in_order(node)}
    values = array(node)
    if values.dtype.kind in "SO":
        return text(values.item()) if values.ndim == 0 else [text(item) for item in values.ravel()]
    return values.item() if values.ndim == 0 else values
