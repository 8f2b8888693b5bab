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
        with _Sink(partial, "x+") as sink:
            try:
                with h5py.File(sink, "w") as new:
                    if path.exists() and path.stat().st_size and (group or replaced is not None):
                        with h5py.File(path, "r", locking=False) as old:
                            _copy_around(old, new, group.split("/") if group else [], replaced)
                    fill(new.require_group(group or "/"))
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


def _copy_around(old: h5py.Group, new: h5py.Group, way: list[str], replaced: Container[str] | None) -> None:
    if not way and replaced is None:
        return
    for name in old.attrs:
        new.attrs.create(name, old.attrs[name], dtype=old.attrs.get_id(name).dtype)
    for key in old:
        link = old.get(key, getlink=True)
        if way and key == way[0]:
            if isinstance(old.get(key), h5py.Group):
                _copy_around(old[key], new.create_group(key), way[1:], replaced)
        elif way or replaced is None or key not in replaced:
            if isinstance(link, h5py.HardLink):
                old.copy(key, new)
            else:
                new[key] = link
