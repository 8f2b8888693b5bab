"""Nested dicts, lists, arrays and plain values in HDF5, laid out as TRIQS's `h5` package does it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..base.linalg import Array
from ..errors import ArchiveError


@dataclass(frozen=True)
class Tagged:
    """A group whose `Format` attribute tells TRIQS which class to rebuild. None writes a bare group."""

    format: str | None
    members: Mapping[str, Any]


def storable(value: Any, label: str) -> Tagged | str | Array | None:
    """`value` as a group, a string or an array."""
    if value is None or isinstance(value, Tagged):
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return Tagged("Dict", value)
    if isinstance(value, list | tuple):
        return Tagged("List", {str(index): item for index, item in enumerate(value)})
    array = np.asarray(value)
    if array.dtype.kind not in "biufcS":
        raise ArchiveError(f"{label} cannot be archived: it is a {type(value).__name__}.")
    return array.astype(int) if array.ndim and array.dtype == bool else array  # TRIQS has no such arrays


def write(group: h5py.Group, key: str, value: Any) -> None:
    """Store `value` under `key`. None is left out. `reading.hdf.value` is the inverse."""
    value = storable(value, f"{group.name}/{key}")
    if isinstance(value, Tagged):
        inner = group.create_group(key)
        if value.format is not None:
            inner.attrs["Format"] = value.format
        write_all(inner, value.members)
    elif isinstance(value, np.ndarray) and value.dtype.kind == "c":
        pairs = np.ascontiguousarray(value, complex).view(float).reshape(*value.shape, 2)
        group.create_dataset(key, data=pairs).attrs["__complex__"] = "1"
    elif value is not None:
        group[key] = value


def write_all(group: h5py.Group, members: Mapping[str, Any]) -> None:
    """Store each of `members` under its key."""
    for key, value in members.items():
        write(group, str(key), value)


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
    if np.shape(first) != np.shape(second) or np.array_equal(first, second):
        return np.shape(first) == np.shape(second)
    if any(np.asarray(value).dtype.kind not in "iufc" for value in (first, second)):
        return False
    return bool(np.abs(first - second).max() <= 1e-13 * np.abs(first).max() < np.inf)
