"""Where a result is kept, and the rules about what may be replaced."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from ..errors import ArchiveError, EdfError
from ..formats import atomic, tree
from .inputs import job_difference
from .migrations import upgraded
from .records import Tree
from .schema import FORMAT_VERSION, KEYS, MARK, RESTORED, result_fields, to_tree

if TYPE_CHECKING:
    from .result import Result


class Place:
    """A file, or one `group` in it. Without `overwrite`, only an earlier state of the same job is replaced."""

    def __init__(self, path: str | os.PathLike[str], group: str = "", overwrite: bool = False) -> None:
        if not isinstance(path, str | os.PathLike) or not isinstance(group, str | None):
            raise ArchiveError(f"An archive needs a path and a group name; got {path!r} and {group!r}.")
        self.path, self.overwrite = Path(os.path.realpath(os.path.expanduser(path))), overwrite
        self.group = "/".join(part for part in (group or "").split("/") if part not in ("", "."))
        self._name, self._next_checkpoint = os.fspath(path), 0.0

    def __str__(self) -> str:
        return f"group {self.group!r} of {self._name}" if self.group else self._name

    @contextmanager
    def _reading(self) -> Iterator[h5py.File]:
        if not self.path.is_file():
            raise ArchiveError(f"There is no file {self._name}.")
        try:
            with h5py.File(self.path, "r", locking=False) as file:
                yield file
        except EdfError:
            raise
        except Exception as error:  # a damaged file can break HDF5, or our reading, in any way
            reason = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise ArchiveError(f"{self._name} is damaged or not an HDF5 archive ({reason}).") from None

    def _ours(self, file: h5py.File) -> h5py.Group | None:
        node = file.get(self.group or "/")
        if not isinstance(node, h5py.Group) or not {MARK, "triqs_edf_version", "input"} <= set(node):
            return None
        if (version := tree.read(node[MARK])) > FORMAT_VERSION:
            raise ArchiveError(
                f"{self} has format version {version}; upgrade triqs_edf, which reads up to {FORMAT_VERSION}."
            )
        return node

    def read(self) -> Tree:
        """The keywords of the stored `Result`."""
        with self._reading() as file:
            if (node := self._ours(file)) is None:
                groups = [key for key in file if isinstance(file.get(key), h5py.Group) and MARK in file[key]]
                hint = f"Choose a group: {', '.join(groups[:10])}." if groups else "For other archives, use read_gf."
                raise ArchiveError(f"{self} holds no triqs_edf result. {hint}")
            return result_fields(_current(node, RESTORED))

    def _stored_identity(self, job: Tree) -> str | None:
        """The identity of this job's stored state; None if the place is free, or may be overwritten."""
        if self.path.is_dir():
            raise ArchiveError(f"Cannot write {self._name}: it is a folder.")
        if not self.path.exists() or not self.path.stat().st_size:
            return None
        try:
            with self._reading() as file:
                if (node := self._ours(file)) is not None:
                    if (changed := job_difference(_current(node, ["input"])["input"], job)) is None:
                        return tree.read(node["identity"])
                    raise ArchiveError(f"{self} belongs to a different job: its {changed} differs.")
                if self._is_free(file):
                    return None
                raise ArchiveError(f"{self} holds data that triqs_edf did not write.")
        except ArchiveError as error:
            if self.overwrite:
                return None
            raise ArchiveError(
                f"{error} It was left as it is. Choose another file or group, or set overwrite; "
                "to use a result as a first guess, give it as start."
            ) from None

    def _is_free(self, file: h5py.File) -> bool:
        node = file
        for part in filter(None, self.group.split("/")):
            if part not in node:
                return True
            if not isinstance(node := node.get(part), h5py.Group):
                return False
        return not len(node)

    def _write(self, result: Result, complete: bool) -> None:
        with atomic.locked(self.path):
            stored = self._stored_identity(result.input)
            if stored == result.identity:  # another rank has just written it
                return
            members = to_tree(result, complete)

            def fill(group: h5py.Group) -> None:
                for key, value in members.items():
                    tree.write(group, key, value)

            atomic.rewrite(self.path, self.group, None if stored is None else KEYS, fill)

    def save(self, result: Result) -> None:
        """Write a result, with no communication between ranks."""
        self._write(result, complete=True)


def _current(node: h5py.Group, keys: Iterable[str]) -> Tree:
    """These keys of a stored result, in the present format version."""
    return upgraded({key: tree.read(node[key]) for key in keys if key in node}, tree.read(node[MARK]))
