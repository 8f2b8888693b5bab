"""Nested dicts, lists, arrays and plain values in HDF5, laid out as TRIQS's `h5` package does it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..errors import ArchiveError


@dataclass(frozen=True)
class Tagged:
    """A group whose `Format` attribute tells TRIQS which class to rebuild. None writes a bare group."""

    format: str | None
    members: Mapping[str, Any]


def write(group: h5py.Group, key: str, value: Any) -> None:
    """Store `value` under `key`. None is left out."""
    if value is None:
        return
    if isinstance(value, Mapping):
        value = Tagged("Dict", value)
    elif isinstance(value, list | tuple):
        value = Tagged("List", {str(index): item for index, item in enumerate(value)})
    if isinstance(value, Tagged):
        inner = group.create_group(key)
        if value.format is not None:
            inner.attrs["Format"] = value.format
        for name, member in value.members.items():
            write(inner, str(name), member)
    elif isinstance(value, str):
        group[key] = str(value)
    elif (array := np.asarray(value)).dtype.kind == "c":
        group[key] = np.ascontiguousarray(array, complex).view(float).reshape(*array.shape, 2)
        group[key].attrs["__complex__"] = "1"
    elif array.dtype.kind in "biufS":
        group[key] = array.astype(int) if array.ndim and array.dtype == bool else array  # TRIQS has no such arrays
    else:
        raise ArchiveError(f"{group.name}/{key} cannot be archived: it is a {type(value).__name__}.")


def read(node: h5py.Group | h5py.Dataset) -> Any:
    """The inverse of `write`. Tuples come back as lists, and tagged groups as dicts."""
    if isinstance(node, h5py.Group):
        members = {key: read(member) for key, member in node.items()}
        if node.attrs.get("Format") in ("List", b"List"):
            return [members.get(str(index)) for index in range(1 + max(map(int, members), default=-1))]
        return members
    value = node[()]
    if isinstance(value, bytes):
        return value.decode()
    if "__complex__" in node.attrs:
        value = value.view(complex)[..., 0]
    return value if value.ndim else value.item()


def difference(first: Any, second: Any, path: str = "") -> str | None:
    """The path of the first place where two trees differ by more than rounding, or None."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        found = (difference(first.get(key), second.get(key), f"{path}/{key}") for key in {**first, **second})
    elif isinstance(first, list | tuple) and isinstance(second, list | tuple) and len(first) == len(second):
        found = (difference(a, b, path) for a, b in zip(first, second, strict=True))
    else:
        return None if _equal(first, second) else path.lstrip("/")
    return next((place for place in found if place is not None), None)


def _equal(first: Any, second: Any) -> bool:
    if not all(isinstance(value, np.ndarray | float | complex) for value in (first, second)):
        return not isinstance(first, np.ndarray) and not isinstance(second, np.ndarray) and first == second
    scale = np.abs(first).max(initial=0.0)
    return np.shape(first) == np.shape(second) and bool(np.abs(first - second).max(initial=0.0) <= 1e-13 * scale)
