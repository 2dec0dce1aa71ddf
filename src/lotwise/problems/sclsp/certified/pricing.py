"""The pricing kernel: one product's cheapest plan, given prices for capacity and for shortage."""

from typing import Any

import numpy as np
from numba import njit

from lotwise.problems.sclsp.certified.grids import Grids

FREE, CLOSED, OPEN = -1, 0, 1
UNREACHABLE = 1e30

# The kernels allocate nothing, and leaving out reference counts and unused wrappers makes them quicker to compile.
LEAN: dict[str, Any] = {"cache": True, "no_cfunc_wrapper": True, "_nrt": False, "error_model": "numpy"}
INNER: dict[str, Any] = LEAN | {"no_cpython_wrapper": True}


@njit(**LEAN, nogil=True, fastmath={"contract", "nnan", "ninf", "nsz"})
def price(
    grids: Grids,
    products: np.ndarray,
    fixed: np.ndarray,
    time_price: np.ndarray,
    service_price: np.ndarray,
    from_below: bool | np.bool_,
    best: np.ndarray,
    value: np.ndarray,
    setups: np.ndarray,
    supply: np.ndarray,
    cost: np.ndarray,
    shortage: np.ndarray,
) -> None:
    """Fill in the best plan of each of n ``products``: ``value``, ``cost``, ``shortage`` (n) and the rest (n, T).

    ``fixed`` (n, T) holds FREE, CLOSED or OPEN. ``best`` (T + 1, K) is room for V[t, k], the least
    priced cost of ending period t at grid point k:

        V[t, k] = period_cost[t, k] + min(V[t - 1, k], setup[t] + min over j <= k of V[t - 1, j]).

    A lot's capacity price is linear in supply, so it folds into the period cost. ``from_below`` prices on the lower
    table, which makes ``value`` a lower bound over continuous lots. ``cost`` and ``shortage`` are always exact.
    """
    periods = len(time_price)
    for n in range(len(products)):
        p = products[n]
        size, points = grids.size[p], grids.points[p]
        table = grids.lower[p] if from_below else grids.exact[p]
        weight = service_price[n] * grids.per_shortage[p]
        for k in range(size):
            best[0, k] = UNREACHABLE
        best[0, 0] = -time_price[0] * grids.unit_time[p, 0] * points[0]
        low = 0
        for t in range(periods):
            first, holding = grids.first[p, t], grids.holding_cost[p, t]
            before, now = best[t, first:size], best[t + 1, first:size]
            setup = grids.setup_cost[p, t] + time_price[t] * grids.setup_time[p, t]
            if fixed[n, t] == CLOSED:
                for k in range(size - first):
                    now[k] = before[k]
            else:
                least, staying = UNREACHABLE, setup if fixed[n, t] == OPEN else 0.0
                for k in range(low, first):
                    least = min(least, best[t, k])
                for k in range(size - first):
                    least = min(least, before[k])
                    now[k] = min(before[k] + staying, least + setup)
            slope = holding + time_price[t] * grids.unit_time[p, t]
            if t + 1 < periods:
                slope -= time_price[t + 1] * grids.unit_time[p, t + 1]
            dear, constant = holding + grids.backlog_cost[p] + weight, -holding * grids.demand[p, t]
            supplies, backlog = points[first:size], table[t, first:size]
            for k in range(size - first):
                now[k] += constant + slope * supplies[k] + dear * backlog[k]
            if grids.fill_rate[p] and t > 0:  # backlog that the period opened with is not counted again
                backlog = grids.exact[p, t - 1, first:size]
                for k in range(size - first):
                    now[k] -= weight * backlog[k]
            low = first

        at = low
        for k in range(low, size):
            if best[periods, k] < best[periods, at]:
                at = k
        value[n], cost[n], shortage[n] = best[periods, at], 0.0, 0.0
        if value[n] > UNREACHABLE / 2:
            continue
        for t in range(periods - 1, -1, -1):
            short, holding = grids.exact[p, t, at], grids.holding_cost[p, t]
            supply[n, t], setups[n, t] = points[at], fixed[n, t] == OPEN
            cost[n] += holding * (points[at] - grids.demand[p, t]) + (holding + grids.backlog_cost[p]) * short
            if grids.fill_rate[p] and t > 0:
                short -= grids.exact[p, t - 1, at]
            shortage[n] += short * grids.per_shortage[p]
            if fixed[n, t] != CLOSED:
                source, least = at, best[t, at]
                for k in range(at - 1, (grids.first[p, t - 1] if t > 0 else 0) - 1, -1):
                    if best[t, k] < least:
                        source, least = k, best[t, k]
                setup = grids.setup_cost[p, t] + time_price[t] * grids.setup_time[p, t]
                if setups[n, t] or least + setup < best[t, at]:
                    setups[n, t], at = True, source
                    cost[n] += grids.setup_cost[p, t]
