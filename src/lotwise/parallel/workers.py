"""A pool in which this process works too. Results come back in task order, whatever the number of workers."""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self

from lotwise.errors import LotwiseError
from lotwise.parallel import mpi
from lotwise.parallel.serving import Channel, PipeChannel
from lotwise.run import Run

_ranks_in_use = threading.Lock()


class Workers:
    """Calls ``function(context, task)`` on MPI ranks if there are any, or else on ``jobs`` local processes.

    Each worker gets one copy of ``context`` and keeps it, so what it builds and caches there is built once.
    """

    def __init__(self, context: Any, jobs: int | None) -> None:
        self.context = context
        self._on_ranks = bool(mpi.ranks) and _ranks_in_use.acquire(blocking=False)
        self.size = 1 + len(mpi.ranks) if self._on_ranks else 1 if mpi.ranks else jobs or 1
        self._channels: list[Channel] = list(mpi.ranks) if self._on_ranks else []
        self._processes: list[subprocess.Popen[bytes]] = []
        self._packed_context = pickle.dumps(context) if self.size > 1 else b""
        self._informed: set[int] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._on_ranks:
            _ranks_in_use.release()
        for process in self._processes:
            process.kill()
            process.wait()

    def map(
        self,
        function: Callable[[Any, Any], Any],
        tasks: Sequence[Any],
        run: Run,
        label: str = "",
        pinned: bool = False,
        on_done: Callable[[int, Any], None] | None = None,
    ) -> list[Any]:
        """Tasks not begun when the run stops give None. ``pinned`` sends task i to the same worker in every call."""
        size = min(self.size, len(tasks)) or 1
        shared = deque(range(len(tasks)))
        queues = [deque(range(w, len(tasks), size)) if pinned else shared for w in range(size)]
        results: list[Any] = [None] * len(tasks)
        finished: list[int] = []
        errors: list[BaseException] = []
        reporting = threading.Lock()

        def drain(worker: int) -> None:
            while not errors and not run.stopped:
                try:
                    index = queues[worker].popleft()
                except IndexError:
                    return
                try:
                    results[index] = self._call(worker, function, tasks[index])
                    with reporting:
                        finished.append(index)
                        if on_done:
                            on_done(index, results[index])
                        if label:
                            run.say(f"{label}: {len(finished):,} of {len(tasks):,}")
                except BaseException as error:
                    errors.append(error)

        while len(self._channels) < size - 1:
            self._start_process()
        threads = [threading.Thread(target=drain, args=(worker,), daemon=True) for worker in range(1, size)]
        for thread in threads:
            thread.start()
        drain(0)
        for thread in threads:
            while thread.is_alive() and not errors:
                thread.join(0.05)
        if errors:
            raise errors[0]
        return results

    def _call(self, worker: int, function: Callable[[Any, Any], Any], task: Any) -> Any:
        if worker == 0:
            return function(self.context, task)
        channel = self._channels[worker - 1]
        try:
            channel.send((None if worker in self._informed else self._packed_context, pickle.dumps((function, task))))
            self._informed.add(worker)
            value, error = channel.receive()
        except (EOFError, OSError, pickle.UnpicklingError):
            raise LotwiseError(f"Worker {worker} died, perhaps for lack of memory. Try fewer --jobs.") from None
        if error is not None:
            raise error
        return value

    def _start_process(self) -> None:
        # A fresh interpreter: Pyomo can deadlock after fork, and multiprocessing would re-run the caller's script.
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from lotwise.parallel.serving import serve_parent; serve_parent()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        assert process.stdin is not None and process.stdout is not None
        self._processes.append(process)
        self._channels.append(PipeChannel(process.stdout, process.stdin))
