"""Everything that knows about MPI. The rest of the package sees a `Team`, which may have one member."""

from __future__ import annotations

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from math import prod
from typing import Any, TypeVar

import numpy as np

from ..errors import EdfError, InputError
from .linalg import Array

T = TypeVar("T")

MESSAGE_BYTES = 2**30  # MPI counts are 32-bit integers, so longer messages travel in pieces
PATIENCE = 5.0  # seconds that a failed rank waits for the others to fail too

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "ALPS_APP_PE", "PALS_RANKID")


def _launched() -> tuple[str, int] | None:
    """The variable that shows a launcher, and the least number of ranks that it implies."""
    for names, offset in ((_SIZE_VARIABLES, 0), (_RANK_VARIABLES, 1)):
        for name in names:
            if os.environ.get(name, "").isdigit():
                return name, int(os.environ[name]) + offset
    return None


def _started_mpi(by_open_mpi: bool) -> Any:
    """mpi4py's MPI module. MPICH aborts if it is started under Open MPI's launcher, so there it is left unstarted."""
    import mpi4py

    ask_first = by_open_mpi and "mpi4py.MPI" not in sys.modules and mpi4py.rc.initialize
    if ask_first:
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI

    if ask_first and not MPI.Is_initialized() and MPI.get_vendor()[0] not in ("MPICH", "MVAPICH", "Intel MPI"):
        MPI.Init_thread()
    return MPI


def _world() -> Any:
    """MPI's world communicator, or None. Without a launcher MPI is not started, which saves a second."""
    launched = _launched()
    if launched is None and "mpi4py.MPI" not in sys.modules:
        return None
    variable, expected = launched or ("", 1)
    try:
        MPI = _started_mpi(by_open_mpi=variable.startswith("OMPI"))
    except (ImportError, RuntimeError) as error:
        world, problem = None, f"mpi4py finds no MPI library ({str(error).splitlines()[0]})"
    else:
        world = MPI.COMM_WORLD if MPI.Is_initialized() and not MPI.Is_finalized() else None
        problem = f"mpi4py's library ({MPI.get_vendor()[0]}) cannot join them"
    if expected > 1 and (world is None or world.size == 1):
        raise InputError(
            f"The MPI launcher does not match the MPI library: it started several ranks ({variable}="
            f"{os.environ[variable]}), but {problem}. Each copy would take itself for rank 0 and overwrite "
            "the same archive. Use the mpirun that belongs to mpi4py's library, or rebuild mpi4py for this one."
        )
    return world


@cache
def _abort_on_uncaught_errors() -> None:
    """Make an uncaught exception end all ranks, where Python would wait in MPI_Finalize for ever."""
    from mpi4py.run import set_abort_status

    previous = sys.excepthook

    def hook(*details: Any) -> None:
        previous(*details)
        set_abort_status(1)

    sys.excepthook = hook


class Team:
    """The ranks that share one calculation: those of `comm`, by default the world."""

    def __init__(self, comm: Any = None) -> None:
        world = _world()
        if comm is not None and not (hasattr(comm, "Allreduce") and comm):
            raise InputError(f"comm must be an mpi4py communicator that holds this rank; got {comm!r}.")
        self.comm = world if comm is None else comm
        self.rank: int = 0 if self.comm is None else self.comm.rank
        self.size: int = 1 if self.comm is None else self.comm.size
        if world is not None and world.size > 1:
            _abort_on_uncaught_errors()

    @classmethod
    def alone(cls) -> Team:
        """A team of this rank only, for work that the others may never ask for."""
        team = cls.__new__(cls)
        team.comm, team.rank, team.size = None, 0, 1
        return team

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def shares(self, count: int) -> list[slice]:
        """Split `count` items evenly over the ranks. With more ranks than items, some shares are empty."""
        return [slice(count * rank // self.size, count * (rank + 1) // self.size) for rank in range(self.size)]

    def sum(self, values: Array) -> Array:
        """The elementwise sum over the ranks, for small arrays."""
        if self.size == 1:
            return values
        total = np.empty(np.shape(values), values.dtype)
        self.comm.Allreduce(np.ascontiguousarray(values), total)
        return total

    def max(self, value: float) -> float:
        """The largest value on any rank; NaN if any rank has NaN."""
        return float(value if self.size == 1 else np.max(self.collect(float(value))))

    def collect(self, value: T) -> list[T]:
        """Each rank's small object, on every rank."""
        return [value] if self.size == 1 else self.comm.allgather(value)

    def broadcast(self, value: T) -> T:
        """The root's small object, on every rank."""
        return value if self.size == 1 else self.comm.bcast(value)

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on the root only. Every rank gets its value, or raises its EdfError."""
        outcome: tuple[Any, EdfError | None] = (None, None)
        if self.is_root:
            try:
                outcome = (action(), None)
            except EdfError as error:
                outcome = (None, error)
        value, failure = self.broadcast(outcome)
        if failure is not None:
            raise failure
        return value

    def transpose(
        self, values: Array, split: int, shares: tuple[list[slice], list[slice]], room: Array | None
    ) -> Array:
        """Spread an array over its axis `split`, 0 or 1, in place of the other one.

        `shares` has each rank's part of both axes. The result uses the memory of `room`, if that is large enough.
        """
        if self.size == 1:
            return values
        join, own = 1 - split, shares[split][self.rank]
        shape = list(values.shape)
        shape[split], shape[join] = own.stop - own.start, shares[join][-1].stop
        fits = room is not None and room.nbytes >= prod(shape) * values.itemsize
        return self._exchange(
            np.ndarray(shape, values.dtype, room if fits else None),
            lambda rank: values[(slice(None),) * split + (shares[split][rank],)],
            lambda rank: (slice(None),) * join + (shares[join][rank],),
        )

    def join(self, values: Array, axis: int, parts: list[slice]) -> Array:
        """The whole array on every rank, of which rank r holds `parts[r]` along `axis`, 0 or 1."""
        if self.size == 1:
            return values
        whole = np.empty((*values.shape[:axis], parts[-1].stop, *values.shape[axis + 1 :]), values.dtype)
        return self._exchange(whole, lambda _: values, lambda rank: (slice(None),) * axis + (parts[rank],))

    def _exchange(self, out: Array, piece: Callable[[int], Array], place: Callable[[int], Any]) -> Array:
        from mpi4py import MPI

        out[place(self.rank)] = piece(self.rank)
        for shift in range(1, self.size):
            target, source = (self.rank + shift) % self.size, (self.rank - shift) % self.size
            requests = [self.comm.Irecv(part, source, tag=_TAG) for part in _messages(out[place(source)])]
            requests += [self.comm.Isend(part, target, tag=_TAG) for part in _messages(piece(target))]
            MPI.Request.Waitall(requests)
        return out

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Keep an exception on some ranks from leaving the others waiting.

        If every rank raises, the exception passes as usual. Otherwise it is printed and MPI ends the job.
        """
        if self.size == 1:
            yield
            return
        side = self.comm.Dup()
        try:
            yield
        except BaseException:
            everyone, deadline = side.Ibarrier(), time.monotonic() + PATIENCE
            while not everyone.Test():
                if time.monotonic() > deadline:
                    sys.stderr.write(f"triqs_edf: rank {self.rank} failed; ending all ranks.\n{traceback.format_exc()}")
                    sys.stderr.flush()
                    time.sleep(0.2)  # launchers drop output that is still under way
                    self.comm.Abort(1)
                time.sleep(0.005)
            side.Free()
            raise
        self.comm.Barrier()
        side.Free()


_TAG = 21089


def _messages(array: Array) -> list[Array]:
    """The bytes of each row. Cutting one of the first two axes leaves rows contiguous, so none is copied."""
    rows = (np.ascontiguousarray(row).reshape(-1).view(np.uint8) for row in array)
    return [row[start : start + MESSAGE_BYTES] for row in rows for start in range(0, len(row), MESSAGE_BYTES)]


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def limited_threads(count: int) -> Any:
    """A context in which BLAS and OpenMP use `count` threads, so that ranks do not fight over the cores."""
    return _thread_pools().limit(limits=count)
