"""A vertex as a tree of plain values, and back, also where its class is not at hand."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, make_dataclass
from typing import Any

from ..base.basis import Basis
from ..base.linalg import Array
from ..contract.vertices import Vertex
from ..errors import InputError
from .records import Record, Tree

SUBCLASS = "subclass of form"  # a key that no field can have


@dataclass(frozen=True, eq=False)
class AbsentVertex(Vertex):
    """The stored fields of a vertex whose class is neither installed nor imported."""

    stored: Tree

    def evaluate(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        if SUBCLASS in self.stored:
            raise InputError(f"Define or import the class {self.stored[SUBCLASS]['name']} before loading this vertex.")
        raise InputError(f"A vertex of the form {self.stored['form']!r} needs the package that made it.")


class VertexForms:
    """`records` has the keys of the built-in forms. Any other field is stored under its own name."""

    def __init__(self, records: Mapping[str, Mapping[str, Any]]) -> None:
        self.records = records

    def listed(self, cls: type[Vertex]) -> Record:
        """The keys that the schema fixes for this class, through its own form and those that it inherits."""
        keys = {"converged": "converged", "fault": "fault"}
        for base in reversed(cls.__mro__):
            keys |= self.records.get(vars(base).get("form", ""), {})
        return Record(keys, apart=("basis",))

    def _record(self, cls: type[Vertex]) -> Record:
        listed = self.listed(cls)
        return Record({name: name for name in listed.unlisted(cls)} | listed.keys, listed.apart)

    def tree(self, vertex: Vertex | None) -> Tree | None:
        """What is stored of a vertex."""
        if vertex is None or isinstance(vertex, AbsentVertex):
            return None if vertex is None else vertex.stored
        cls = type(vertex)
        tree = {"form": vertex.form, **self._record(cls).tree(vertex)}
        if cls is not (parent := _origin(cls)):
            tree[SUBCLASS] = {"name": cls.__qualname__, "own_equations": _has_own_equations(cls, parent)}
        return tree

    def vertex(self, tree: Tree | None, basis: Basis) -> Vertex | None:
        """The inverse of `tree`."""
        if tree is None:
            return None
        cls = self._class_of(tree)
        if cls is None:
            return AbsentVertex(basis, tree)
        nothing = {f.name: None for f in fields(cls) if f.default is f.default_factory is MISSING}  # None is not stored
        arguments: Tree = nothing | self._record(cls).arguments(tree) | {"basis": basis}
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.init and f.name in arguments})

    def _class_of(self, tree: Tree) -> type[Vertex] | None:
        if tree["form"] not in Vertex.forms:
            return None
        parent, subclass = _origin(Vertex.forms[tree["form"]]), tree.get(SUBCLASS)
        stored = set(tree) - {"form", SUBCLASS}
        if subclass is not None:
            for cls in _descendants(parent):
                same = cls.__qualname__ == subclass["name"] and stored <= set(self._record(cls).keys)
                if same and _has_own_equations(cls, parent) == subclass["own_equations"]:
                    return cls
            if subclass["own_equations"]:
                return None
        if not (extra := sorted(stored - set(self._record(parent).keys))):
            return parent
        more: list[Any] = [(name, Any, field(default=None, kw_only=True)) for name in extra]
        return make_dataclass(parent.__name__, more, bases=(parent,), frozen=True, eq=False)


def _origin(cls: type[Vertex]) -> type[Vertex]:
    """The class that introduced the form of `cls`."""
    return next(base for base in reversed(cls.__mro__) if vars(base).get("form") == cls.form)


def _descendants(cls: type[Vertex]) -> Iterator[type[Vertex]]:
    """The latest first, since a notebook defines its classes again and again."""
    for child in reversed(cls.__subclasses__()):
        yield from _descendants(child)
        yield child


def _has_own_equations(cls: type[Vertex], parent: type[Vertex]) -> bool:
    """Whether `cls` replaces a method, so that `parent` would give other numbers from the same fields."""
    methods = (name for name in dir(parent) if not name.startswith(("__", "_abc")) and name != "warnings")
    replaced = (name for name in methods if getattr(cls, name) != getattr(parent, name))
    return any(callable(value := getattr(cls, name)) or hasattr(value, "__get__") for name in replaced)
