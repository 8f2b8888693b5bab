"""Change an HDF5 file so that a kill or a full disk at any moment leaves the old file whole."""

from __future__ import annotations

import fcntl
import io
import os
import shutil
import uuid
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from ..errors import ArchiveError


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other writers of `path` waiting. Where the file system has no locks, writing is still atomic."""
    lock = path.with_name(f".{path.name}.lock")
    while True:
        try:
            descriptor = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
        except OSError as error:
            raise ArchiveError(f"Cannot write {path}: {error.strerror}.") from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError:
            break
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                for name in os.listdir(path.parent):  # whoever wrote these was killed
                    if (
                        name.startswith(f".{path.name}.")
                        and name.endswith(".partial")
                        and len(name) == len(path.name) + 42
                    ):
                        path.with_name(name).unlink(missing_ok=True)
                break
        os.close(descriptor)  # its last holder has removed this file
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)
        os.close(descriptor)


class _Sink(io.FileIO):
    """A file that keeps its first write error to itself: HDF5 crashes if it cannot finish closing a file."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def rewrite(path: Path, group: str, replaced: Container[str] | None, fill: Callable[[h5py.Group], None]) -> None:
    """Let `fill` write into `group`, in place of its members `replaced` (None: all). The rest stays as it is."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        keep = _has_more(path, group, replaced)
        if keep:
            shutil.copyfile(path, partial)
        with _Sink(partial, "r+" if keep else "x+") as sink:
            try:
                with h5py.File(sink, "r+" if keep else "w") as file:
                    fill(_cleared(file, group, replaced))
            finally:
                if sink.failure is not None:
                    raise sink.failure
            os.fsync(sink.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        os.replace(partial, path)
    except OSError as error:
        raise ArchiveError(f"Cannot write {path}: {error.strerror or error}. The file is as it was before.") from None
    finally:
        partial.unlink(missing_ok=True)


def _has_more(path: Path, group: str, replaced: Container[str] | None) -> bool:
    """Whether the file may hold anything that is to stay."""
    if not path.exists() or not path.stat().st_size:
        return False
    if group or replaced is None:
        return bool(group)
    with h5py.File(path, "r", locking=False) as file:
        return bool(file.attrs) or any(key not in replaced for key in file)


def _cleared(file: h5py.File, group: str, replaced: Container[str] | None) -> h5py.Group:
    node, way = file, group.split("/") if group else []
    for depth, name in enumerate(way, 1):
        in_the_way = not isinstance(node.get(name), h5py.Group) or (depth == len(way) and replaced is None)
        if name in node and in_the_way:
            del node[name]
        node = node.require_group(name)
    for key in [key for key in node if replaced is not None and key in replaced]:
        del node[key]
    return node
