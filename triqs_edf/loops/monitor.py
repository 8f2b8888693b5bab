"""Follow a run: record and show its progress, and notice when it must stop."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TextIO

import numpy as np

from ..base.parallel import Team
from ..errors import PhysicsError
from ..results.step import Step


class Printer:
    """Shows the first iteration of each stage, and then one every `interval` seconds."""

    def __init__(self, stream: TextIO | None = None, interval: float = 0.5) -> None:
        self._stream, self._interval = stream, interval
        self._shown: dict[str, float] = {}

    def __call__(self, step: Step) -> None:
        if time.monotonic() - self._shown.get(step.stage, -np.inf) >= self._interval:
            self._shown[step.stage] = time.monotonic()
            alpha = "" if step.alpha_s is None else f"  alpha_s {step.alpha_s:.6f}"
            self.write(f"{step.stage:<9} iteration {step.iteration:>3}  residual {step.residual:.1e}{alpha}")

    def write(self, text: str) -> None:
        print(text, file=self._stream or sys.stderr, flush=True)


class Monitor:
    """Every loop reports to this object, on every rank, and ends when it is told to."""

    def __init__(self, team: Team, show: Callable[[Step], None] | None = None, max_time: float | None = None) -> None:
        self.history: list[Step] = []
        self.seconds: dict[str, float] = {}
        self.stopped: str | None = None  # "max_time", or the name of a signal
        self._team, self._show, self._signal = team, show if team.is_root else None, 0
        self._deadline = np.inf if max_time is None else time.monotonic() + max_time

    def report(self, stage: str, iteration: int, residual: float, alpha_s: float | None = None) -> bool:
        """Record one iteration. Returns whether the run must stop."""
        if not np.isfinite(residual):
            raise PhysicsError(f"The {stage} loop diverged in iteration {iteration}: its numbers are not finite.")
        self.history.append(Step(stage, iteration, float(residual), alpha_s))
        if self._show is not None:
            self._show(self.history[-1])
        reason = int(self._team.max(self._signal or (time.monotonic() >= self._deadline)))
        if reason:
            self.stopped = "max_time" if reason == 1 else signal.Signals(reason).name
        return self.stopped is not None

    @property
    def signalled(self) -> str | None:
        """The name of the signal that this rank has caught, if any."""
        return signal.Signals(self._signal).name if self._signal else None

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Add the time spent inside to `seconds[stage]`."""
        start = time.perf_counter()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - start

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn SIGTERM and Ctrl-C into a request to stop after this iteration. A second Ctrl-C stops at once."""

        def handler(number: int, frame: FrameType | None) -> None:
            if number == self._signal == signal.SIGINT and self._team.size == 1:
                raise KeyboardInterrupt
            self._signal = number

        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, original in previous.items():
                signal.signal(number, signal.SIG_DFL if original is None else original)
        if (late := int(self._team.max(self._signal))) != 0:
            self.stopped = signal.Signals(late).name
