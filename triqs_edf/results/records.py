"""How the fields of a dataclass meet the keys of an archive. `schema` holds the tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

Tree = dict[str, Any]


def _unchanged(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Coded:
    """A field that is no plain value: `write` makes one of it, and `read` makes the field again."""

    attribute: str
    write: Callable[[Any], Any] = _unchanged
    read: Callable[[Any], Any] = _unchanged


class Record:
    """The stored keys of one class, each with the field that it holds. `apart` names the remaining fields.

    A field that is None is not stored, and a key that a file lacks leaves its field at the default.
    """

    def __init__(self, keys: Mapping[str, str | Coded], apart: tuple[str, ...] = ()) -> None:
        self.keys = {key: Coded(field) if isinstance(field, str) else field for key, field in keys.items()}
        self.apart = apart

    def unlisted(self, cls: Any) -> list[str]:
        """The fields of this dataclass that the record does not mention."""
        known = {field.attribute for field in self.keys.values()} | set(self.apart)
        return [field.name for field in fields(cls) if field.name not in known]

    def tree(self, instance: Any) -> Tree:
        """What is stored of `instance`."""
        if forgotten := self.unlisted(instance):
            raise TypeError(f"List {type(instance).__name__}.{forgotten[0]} in triqs_edf/results/schema.py.")
        values = {key: getattr(instance, field.attribute) for key, field in self.keys.items()}
        return {key: self.keys[key].write(value) for key, value in values.items() if value is not None}

    def arguments(self, tree: Tree) -> Tree:
        """The constructor's keywords from a stored tree, without the fields `apart`."""
        return {field.attribute: field.read(tree[key]) for key, field in self.keys.items() if key in tree}


def present(values: Tree) -> Tree:
    """Without the values that are None, which an archive leaves out."""
    return {key: value for key, value in values.items() if value is not None}
