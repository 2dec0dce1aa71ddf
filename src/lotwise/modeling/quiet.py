"""Keeps Pyomo's log off the terminal while a model is built or solved: lotwise reports the errors itself."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# The log belongs to the whole process, so the first thread in silences it and the last one out restores it.
_counting = threading.Lock()
_silence = ExitStack()
_inside = 0


@contextmanager
def quiet_pyomo() -> Iterator[None]:
    from pyomo.common.log import LoggingIntercept

    global _inside
    with _counting:
        if _inside == 0:
            _silence.enter_context(LoggingIntercept(module="pyomo"))
        _inside += 1
    try:
        yield
    finally:
        with _counting:
            _inside -= 1
            if _inside == 0:
                _silence.close()
