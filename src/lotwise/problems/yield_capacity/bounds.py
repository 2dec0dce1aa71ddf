"""Optimistic bounds on what the remaining products can score, and the paper's optional bounds on lots."""

from dataclasses import replace

import numpy as np
from scipy.special import bdtrc, gammaln, xlogy

from lotwise.compiling import kernel
from lotwise.problems.yield_capacity.line import Line
from lotwise.problems.yield_capacity.survival import running_chance

STEPS = 4000
NEARLY_SURE = 5e-4  # the paper's epsilon; this reproduces its example's bounds
LOG_ZERO = -1e9


def optimistic_scores(line: Line) -> tuple[np.ndarray, np.ndarray]:
    """``table[i, t, n]`` bounds the log probabilities of products i onward in period t, given n ``step[t]`` ticks used.

    The first period is solved by itself. For a later one, the time in it and in all before it is pooled, and the
    machine never fails. Used time is rounded down, so the bound errs only upward.
    """
    products, periods = line.demand.shape
    steps = int(min(40_000, STEPS * max(1, products / 5)))
    pooled = line.capacity * np.arange(1, periods + 1)
    step = np.maximum(-(-pooled // steps), 1)
    table = np.zeros((products + 1, periods, steps + 1))
    for product in reversed(range(products)):
        chance = line.chance[product]
        for period, due in enumerate(line.due[product].tolist()):
            lots = np.arange(due, line.high[product, : period + 1].sum() + 1)
            if due == 0 or len(lots) == 0:
                table[product, period] = table[product + 1, period] + (LOG_ZERO if due else 0)
                continue
            # The chance that the last good unit needed is the xth one, kept as a ratio so that nothing underflows.
            logs = (
                gammaln(lots)
                - gammaln(due)
                - gammaln(lots - due + 1)
                + xlogy(due, chance)
                + xlogy(lots - due, 1 - chance)
            )
            useful = max(1, int((bdtrc(due - 1, lots, chance) < 1 - 1e-13).sum()) + 1)
            logs = logs[:useful]
            uptime = line.uptime if period == 0 else np.ones(2)
            _best_lots(
                table[product, period],
                table[product + 1, period],
                np.exp(logs - logs.max()),
                logs.max(),
                due,
                line.unit[product],
                step[period],
                uptime,
                pooled[period],
            )
    return table, step


@kernel(nogil=True)
def _best_lots(
    best: np.ndarray, following: np.ndarray, last_needed: np.ndarray, log_scale: float, due: int, unit: int, step: int,
    uptime: np.ndarray, capacity: int,
) -> None:  # fmt: skip
    steady = uptime[-1] == 1.0
    logs = np.log(np.maximum(np.cumsum(last_needed), 1e-300))
    for used in range(len(best)):
        best[used], total = LOG_ZERO, 0.0
        for n in range(len(last_needed)):
            end = used * step + (due + n) * unit
            if end > capacity or following[end // step] <= best[used]:  # a larger lot only leaves less
                break
            if not steady:
                total += last_needed[n] * running_chance(uptime, capacity, end)
            own = logs[n] if steady else np.log(max(total, 1e-300))
            best[used] = max(best[used], min(own + log_scale + 1e-11, 0.0) + following[end // step])


def with_lot_bounds(line: Line, level: float) -> Line | tuple[int, int]:
    """(18): each lot alone must meet its period's demand with probability ``level``.

    Returns the product and period for which no lot does, if there is one.
    """
    low, high = np.zeros_like(line.low), np.zeros_like(line.high)
    for period in range(low.shape[1]):
        start = 0
        for product, due in enumerate(line.demand[:, period].tolist()):
            lots = np.arange(line.high[product, period] + 1)
            sure = (
                np.where(lots >= due, bdtrc(np.minimum(due - 1, lots), lots, line.chance[product]), 0)
                if due
                else np.ones(len(lots))
            )
            processed = [
                running_chance(line.uptime, line.capacity, start + lot * line.unit[product]) if lot else 1
                for lot in lots
            ]
            service = np.cumsum(np.diff(sure, prepend=0) * processed)
            if service[-1] < level - 1e-12:
                return product, period
            low[product, period] = np.argmax(service >= level - 1e-12)
            high[product, period] = max(low[product, period], min((service < 1 - NEARLY_SURE).sum(), lots[-1]))
            start += low[product, period] * line.unit[product]
        high[:, period] = np.minimum(high[:, period], low[:, period] + (line.capacity - start) // line.unit)
    return replace(line, low=low, high=high)
