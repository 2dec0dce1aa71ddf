"""A dense primal simplex for the master's small neighbourhood LPs.

These have under a hundred rows and change by a column or two between solves, so calling HiGHS costs some thirty times
the pivots themselves. It only proposes setups: no bound and no reported figure rests on it.
"""

import numpy as np
from numba import njit

from lotwise.problems.sclsp.certified.pricing import INNER

FAST = {"contract", "reassoc", "nnan", "ninf", "nsz"}
MOST_PIVOTS = 2000


@njit(**INNER, fastmath=FAST)
def optimise(
    pool: np.ndarray,
    owner: np.ndarray,
    cost: np.ndarray,
    usable: np.ndarray,
    basis: np.ndarray,
    inverse: np.ndarray,
    duals: np.ndarray,
    direction: np.ndarray,
) -> int:
    """Pivot from a feasible basis to the best one over the ``usable`` columns, and return the number of pivots.

    With T periods and n products there are m = T + 2n rows: capacity, one plan each, and service. Column j has
    ``pool[j, :T]`` in the capacity rows, and ``pool[j, T]`` and ``pool[j, T + 1]`` in the two rows of product
    ``owner[j]``. ``inverse`` (m + 1, m) is the basis inverse transposed, with the basic values as its last row.
    """
    rows, periods = len(basis), pool.shape[1] - 2
    count = (rows - periods) // 2
    for i in range(rows):
        direction[i] = cost[basis[i]]
    for r in range(rows):
        total = 0.0
        for i in range(rows):
            total += inverse[r, i] * direction[i]
        duals[r] = total
    for pivots in range(MOST_PIVOTS):
        entering, lowest = -1, -1e-7
        for j in range(len(cost)):
            if usable[j]:
                own = periods + owner[j]
                reduced = cost[j] - duals[own] * pool[j, periods] - duals[own + count] * pool[j, periods + 1]
                for t in range(periods):
                    reduced -= duals[t] * pool[j, t]
                if reduced < lowest:
                    entering, lowest = j, reduced
        if entering < 0:
            return pivots
        for i in range(rows):
            direction[i] = 0.0
        for t in range(periods + 2):
            entry = pool[entering, t]
            if entry != 0.0:
                r = t if t < periods else periods + owner[entering] + (t - periods) * count
                for i in range(rows):
                    direction[i] += entry * inverse[r, i]
        leaving, ratio = -1, 1e30
        for i in range(rows):
            # The small allowance favours large pivots among ties, which keeps the inverse accurate.
            if direction[i] > 1e-8 and max(inverse[rows, i], 0.0) + 1e-10 < ratio * direction[i]:
                leaving, ratio = i, (max(inverse[rows, i], 0.0) + 1e-10) / direction[i]
        if leaving < 0:
            return pivots
        basis[leaving] = entering
        for r in range(rows + 1):
            factor = inverse[r, leaving] / direction[leaving]
            if factor != 0.0:
                for i in range(rows):
                    inverse[r, i] -= factor * direction[i]
                inverse[r, leaving] = factor
                if r < rows:
                    duals[r] += lowest * factor
    return MOST_PIVOTS
