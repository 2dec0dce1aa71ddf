"""Under mpiexec, rank 0 runs the command and writes; the other ranks are its workers."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
POLL_SECONDS = 0.0005  # a blocking receive would spin a whole core

_one_caller = threading.Lock()


class RankChannel:
    def __init__(self, communicator: Any, rank: int) -> None:
        self._communicator, self._rank = communicator, rank
        self.awaiting_reply = False

    def send(self, message: Any) -> None:
        self.awaiting_reply = True
        with _one_caller:
            self._communicator.send(message, dest=self._rank)

    def receive(self) -> Any:
        while True:
            with _one_caller:
                if self._communicator.iprobe(source=self._rank):
                    self.awaiting_reply = False
                    return self._communicator.recv(source=self._rank)
            time.sleep(POLL_SECONDS)


ranks: list[RankChannel] = []


def launched_ranks() -> int:
    names = [*SIZE_VARIABLES, *(["SLURM_STEP_NUM_TASKS"] if "PMIX_RANK" in os.environ else [])]
    return max(int(os.environ.get(name) or 1) for name in names)


@contextmanager
def rank_zero_only() -> Iterator[None]:
    """Run the body on rank 0 while the other ranks serve it. Without mpiexec, just run it."""
    if launched_ranks() == 1:
        yield
        return
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        print('Error: running under mpiexec needs the MPI extra: pip install ".[mpi]".', file=sys.stderr)
        raise SystemExit(2) from None
    from lotwise.parallel.serving import serve

    world = MPI.COMM_WORLD
    if world.size == 1:
        print("Error: mpiexec and mpi4py are from different MPI installations. Use matching ones.", file=sys.stderr)
        raise SystemExit(2)
    if world.rank > 0:
        os.dup2(2, 1)
        try:
            serve(RankChannel(world, 0))
        except BaseException as error:
            print(f"Error: rank {world.rank} failed with {type(error).__name__}: {error}", file=sys.stderr)
            world.Abort(1)
        raise SystemExit(0)
    ranks.extend(RankChannel(world, rank) for rank in range(1, world.size))
    try:
        yield
    finally:
        if any(channel.awaiting_reply for channel in ranks):  # ranks are still at work on a run that has failed
            sys.stderr.flush()
            world.Abort(getattr(sys.exc_info()[1], "code", None) or 1)
        for channel in ranks:
            channel.send(None)
