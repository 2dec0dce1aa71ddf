"""How much of the machine a method may use."""

import os

from lotwise.errors import refusal
from lotwise.run import Run

MOST_BYTES = 8e9


def thread_count(run: Run) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return run.jobs or min(8, cores)


def require_memory(needed: float, what: str, instead: str) -> None:
    """Refuse, before anything is allocated, work that needs over half of the memory or over MOST_BYTES."""
    try:
        allowed = min(MOST_BYTES, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2)
    except (AttributeError, ValueError, OSError):
        allowed = MOST_BYTES / 2
    if needed > allowed:
        size = f"{needed / 1e9:,.1f}" if needed < 1e16 else f"{needed / 1e9:.1e}"
        raise refusal(
            f"too large: {what} would take about {size} GB of memory, and the limit is {allowed / 1e9:.1f} GB", instead
        )
