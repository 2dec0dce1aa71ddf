"""Best-first branch and price. Its lowest open node is the proven bound."""

import heapq
import itertools

import numpy as np

from lotwise.problems.sclsp.certified.master import Master, Relaxation
from lotwise.problems.sclsp.certified.pricing import CLOSED, OPEN
from lotwise.run import Run

MOST_PENALTY = 1e8


class Tree:
    def __init__(self, master: Master, allowed: np.ndarray, importance: np.ndarray, tolerance: float) -> None:
        self._master, self._importance, self._tolerance = master, importance, tolerance
        self._order = itertools.count()
        self._open = [(0.0, 0, allowed)]  # no cost is negative
        self._closed = np.inf  # the lowest bound of a node that will not be searched further

    @property
    def exhausted(self) -> bool:
        return not self._open

    @property
    def bound(self) -> float:
        return min(self._closed, self._open[0][0] if self._open else np.inf)

    def step(self, cutoff: float, run: Run) -> Relaxation | None:
        """Solve the lowest node, and return its relaxation unless it is ruled out."""
        master, (bound, _, fixed) = self._master, self._open[0]
        relaxation = None if bound >= cutoff else master.relax(fixed, run, tolerance=self._tolerance)
        usual = master.penalty
        if relaxation is not None:
            bound = max(bound, master.bound(fixed, relaxation.time_price, relaxation.service_price))
        elif bound < cutoff and run.stopped:
            return None
        elif bound < cutoff:
            bound = max(bound, master.bound(fixed, np.zeros(fixed.shape[1]), np.zeros(len(fixed))))
        # A mix that pays the penalty either stops paying a higher one or has its bound driven past the cutoff.
        while (
            relaxation is not None and relaxation.violation > 1e-9 and bound < cutoff and master.penalty < MOST_PENALTY
        ):
            master.set_penalty(100 * master.penalty)
            relaxation = master.relax(fixed, run, tolerance=self._tolerance) or relaxation
            bound = max(bound, master.bound(fixed, relaxation.time_price, relaxation.service_price))
        if master.penalty != usual:
            master.set_penalty(usual)
        heapq.heappop(self._open)
        if relaxation is not None and bound < cutoff and relaxation.fractional.any():
            doubt = np.minimum(relaxation.setups, 1 - relaxation.setups) * relaxation.fractional
            cell = np.unravel_index(np.argmax(doubt * self._importance), doubt.shape)
            for choice in (CLOSED, OPEN):
                child = fixed.copy()
                child[cell] = choice
                heapq.heappush(self._open, (bound, -next(self._order) - 1, child))
        else:
            self._closed = min(self._closed, bound)
        return relaxation if bound < cutoff else None
