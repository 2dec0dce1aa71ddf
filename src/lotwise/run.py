"""One run's options, clock, progress line and Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from lotwise.errors import Fault, InputError

_interrupted = threading.Event()


@dataclass(frozen=True)
class Run:
    """What the caller asked for. Methods poll ``stopped`` and return their best plan once it is true."""

    method: str | None = None
    solver: str = "highs"
    time_limit: float | None = None
    gap: float | None = None
    seed: int = 0
    jobs: int | None = None
    progress: Callable[[str], None] | None = None
    started: float = field(default_factory=time.time)  # wall clock, so that it means the same in a worker

    def check(self) -> None:
        rules = [
            ("--time-limit", self.time_limit, self.time_limit is None or self.time_limit > 0, "seconds above 0"),
            ("--gap", self.gap, self.gap is None or 0 <= self.gap < 1, "a fraction from 0 to below 1: 0.01 is 1%"),
            ("--seed", self.seed, 0 <= self.seed < 2**31, "a whole number from 0 to 2147483647"),
            ("--jobs", self.jobs, self.jobs is None or 1 <= self.jobs <= 256, "a number of workers from 1 to 256"),
        ]
        faults = [Fault(f"{flag} cannot be {value}", f"Give {need}") for flag, value, ok, need in rules if not ok]
        if faults:
            raise InputError(faults)

    @property
    def elapsed(self) -> float:
        return time.time() - self.started

    @property
    def remaining(self) -> float:
        return math.inf if self.time_limit is None else max(0.0, self.time_limit - self.elapsed)

    @property
    def interrupted(self) -> bool:
        return _interrupted.is_set()

    @property
    def stopped(self) -> bool:
        return self.interrupted or self.remaining <= 0

    @property
    def stop_reason(self) -> str:
        return "the run was interrupted" if self.interrupted else "the time limit was reached"

    def gap_or(self, default: float) -> float:
        return default if self.gap is None else self.gap

    def share(self, fraction: float = 1.0, most: float = math.inf) -> "Run":
        """A run for one step, which may use this share of the time left and at most ``most`` seconds."""
        seconds = min(self.remaining * fraction, most)
        return self if math.isinf(seconds) else replace(self, time_limit=self.elapsed + seconds)

    def quiet(self) -> "Run":
        return replace(self, progress=None)

    def grace(self, seconds: float = 30.0) -> "Run":
        """A run for the short work that turns a stopped search into a checked plan."""
        return _Grace(self.method, self.solver, seconds, self.gap, self.seed, self.jobs)

    def say(self, text: str) -> None:
        if self.progress is not None:
            self.progress(text)


class _Grace(Run):
    @property
    def interrupted(self) -> bool:
        return False


def interrupt(*_: object) -> None:
    """Ask the running method to stop. A second request abandons the run."""
    if _interrupted.is_set():
        raise KeyboardInterrupt
    _interrupted.set()


@contextmanager
def catching_ctrl_c() -> Iterator[None]:
    """Turn Ctrl-C into ``Run.interrupted``, unless the host program has a handler of its own."""
    main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.getsignal(signal.SIGINT)
    if not main_thread or previous not in (signal.default_int_handler, signal.SIG_IGN):
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        _interrupted.clear()
