"""Native work that cannot be interrupted runs on a thread, which the caller may leave behind."""

import atexit
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")
POLL_SECONDS = 0.05

_at_work: set[threading.Thread] = set()
_exit_code: int | None = None


class Task(Generic[T]):
    """``call()``, begun at once on a thread of its own."""

    def __init__(self, call: Callable[[], T]) -> None:
        self._future: Future[T] = Future()
        thread = threading.Thread(target=self._work, args=(call,), daemon=True)
        _at_work.add(thread)
        thread.start()

    def _work(self, call: Callable[[], T]) -> None:
        try:
            self._future.set_result(call())
        except BaseException as error:  # raised again by result(), in the caller's thread
            self._future.set_exception(error)
        finally:
            _at_work.discard(threading.current_thread())

    @property
    def done(self) -> bool:
        return self._future.done()

    def wait(self, give_up: Callable[[], bool]) -> bool:
        """Whether the call ended before ``give_up()`` came true."""
        while not wait([self._future], POLL_SECONDS).done:
            if give_up():
                return False
        return True

    def result(self) -> T:
        return self._future.result()


def exit_without_waiting(code: int) -> None:
    """For a process of our own: when it exits, with this code, do not wait for work that was left behind."""
    global _exit_code
    _exit_code = code


@atexit.register
def _before_exit() -> None:
    """An interpreter that is torn down under running native code can crash. So wait for it, or skip the teardown."""
    if _at_work and _exit_code is not None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(_exit_code)
    for thread in list(_at_work):
        thread.join()
