"""The archive of a run: its checkpoints, and what a later run takes up from it."""

from __future__ import annotations

import os
import time
from collections.abc import Callable

from ..base.parallel import Team
from ..errors import ArchiveError
from ..formats import atomic
from .place import Place
from .records import Tree
from .result import Result


class Archive(Place):
    """A file, or one `group` in it. Without `overwrite`, only an earlier state of the same job is replaced."""

    def load(self) -> Result:
        """The stored result or checkpoint."""
        return Result(**self.read())

    def resumable(self, job: Tree, team: Team) -> Result | None:
        """This job's stored state, if there is one. It also finds, before any work, a place that cannot be written."""

        def claim() -> bool:
            if self.path.is_file() and not os.access(self.path, os.W_OK):
                raise ArchiveError(f"Cannot write {self._name}: it is read-only.")
            with atomic.locked(self.path):
                return self._stored_identity(job) is not None

        stored = self.load() if team.on_root(claim) else None
        team.collect(None)  # nobody writes until everybody has read
        return stored

    def checkpoint(self, state: Callable[[], Result], team: Team) -> None:
        """Write the state of a run. Where that is slow, as in a large file, it may take a fifth of the time."""
        start = time.monotonic()
        if team.broadcast(start >= self._next_checkpoint):
            self.finish(state(), team, complete=False)
            self._next_checkpoint = time.monotonic() + 4 * (time.monotonic() - start - 0.25)

    def finish(self, result: Result, team: Team, complete: bool) -> None:
        """Write on the root; every rank waits for it, and learns of a failure."""
        team.on_root(lambda: self._write(result, complete))


def load(path: str | os.PathLike[str], *, group: str = "") -> Result:
    """The result that `Result.save`, or a run with `archive=`, wrote to this file or to one `group` of it."""
    return Archive(path, group).load()
