"""The anytime search, and the paper's period-by-period heuristic. Both solve one period at a time by a DP over time."""

import numpy as np

from lotwise.compiling import kernel
from lotwise.problems.yield_capacity.line import Line
from lotwise.problems.yield_capacity.survival import add_lots, lot_survival, running_chance
from lotwise.run import Run

IMPOSSIBLE = -1000.0  # stands for log 0, and grows with each unit lacking so that the search can climb out
BUCKETS = 3000
WINDOW = 0.02  # with many products, one step moves no completion time by more than this share of the period
LEAST_GAIN = 1e-8  # in the log of the objective, for each product and period
IDLE_KICKS = 25
KICK_BUDGET = 8000  # with no time limit, a large case gets only a few kicks


def score(line: Line, lots: np.ndarray) -> float:
    """The log of the objective."""
    total = 0.0
    for product, due in enumerate(line.due):
        chances = np.array([row[need] for row, need in zip(_totals(line, lots, product), due, strict=True)])
        lacking = np.maximum(due - np.cumsum(lots[product]), 0)
        total += np.log(chances[chances > 0]).sum() + IMPOSSIBLE * (1 + lacking[chances <= 0]).sum()
    return float(total)


def period_by_period(line: Line) -> np.ndarray:
    """Each period meets its own demand as if there were no others."""
    periods = [line.one_period(period) for period in range(line.demand.shape[1])]
    return np.column_stack([_best_period(alone, alone.low, 0, alone.high[:, 0]) for alone in periods])


def climb(line: Line, lots: np.ndarray, run: Run, order: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """Solve each period again with the others held, until none gains."""
    value, periods = score(line, lots), line.demand.shape[1]
    unchanged, turn = 0, 0
    while unchanged < periods and not run.stopped:
        period = int(turn % periods if order is None else order[turn % periods])
        lacking = np.maximum(line.due - np.cumsum(lots, axis=1), 0)[:, period:].max(axis=1)
        reach = np.minimum(
            line.high[:, period], 1.25 * lots[:, period] + (lacking + 10) / np.maximum(line.chance, 0.01)
        )
        trial = lots.copy()
        trial[:, period] = _best_period(line, lots, period, reach.astype(np.int64), value)
        trial_value = score(line, trial)
        unchanged, turn = unchanged + 1, turn + 1
        if trial_value > value + lots.size * (LEAST_GAIN + 100 * LEAST_GAIN * min(-value, 1)):
            lots, value, unchanged = trial, trial_value, 1
            run.say(f"Searching: service {np.exp(value):.6f}")
    return lots, value


def search(line: Line, start: np.ndarray, ceiling: float, run: Run) -> tuple[np.ndarray, float]:
    """Climb, then keep shifting some production between periods and climbing again. ``ceiling`` is a log bound."""
    rng, (products, periods) = np.random.default_rng(run.seed), line.demand.shape
    best, value = climb(line, start, run)
    idle = 0
    for _ in range(
        min(10 * IDLE_KICKS, int(KICK_BUDGET / line.demand.size**1.5)) * (1 if run.time_limit is None else 100)
    ):
        if periods == 1 or idle >= IDLE_KICKS or run.stopped or ceiling - value <= run.gap_or(1e-6):
            break
        trial = best.copy()
        for _ in range(1 + products // 4):
            product, period = rng.integers(products), rng.integers(periods - 1)
            moved = rng.choice([-1, 1]) * rng.integers(1, 2 + best[product, period] // 10)
            trial[product, period : period + 2] += [moved, -moved]
        trial = trial.clip(line.low, line.high)
        for period in np.flatnonzero(line.unit @ trial > line.capacity).tolist():
            trial[:, period] = _best_period(line, trial, period, np.minimum(line.high, trial + 5)[:, period])
        trial, trial_value = climb(line, trial, run, rng.permutation(periods))
        idle = 0 if trial_value > value + 1e-5 else idle + 1 + line.demand.size // 100
        if trial_value > value + 1e-12:
            best, value = trial, trial_value
    return best, value


def _totals(line: Line, lots: np.ndarray, product: int, without: int = -1) -> np.ndarray:
    """The survival function of the product's cumulative good output after each period, leaving one period out."""
    size, starts = line.due[product, -1] + 2, line.unit[:product] @ lots[:product]
    rows = np.zeros((lots.shape[1] + 1, size))
    rows[0, 0] = 1
    for period, (lot, start) in enumerate(zip(lots[product], starts, strict=True)):
        own = lot_survival(
            size, lot * (period != without), start, line.unit[product], line.chance[product], line.uptime, line.capacity
        )
        add_lots(rows[period], own, rows[period + 1])
    return rows[1:]


def _best_period(line: Line, lots: np.ndarray, period: int, reach: np.ndarray, known: float = -np.inf) -> np.ndarray:
    """The best lots of one period, up to ``reach``; none that scores below ``known`` is of interest.

    Completion times are exact; with very many of them, only the best in each bucket is kept.
    """
    buckets = min(line.capacity, BUCKETS) + 1
    ends = np.cumsum(line.unit * lots[:, period])
    window = line.capacity if known < IMPOSSIBLE or len(ends) < 8 else WINDOW * line.capacity
    value, time = np.append(0.0, np.full(buckets - 1, -np.inf)), np.zeros(buckets, dtype=np.int64)
    room = line.capacity - (line.unit * line.low[:, period])[::-1].cumsum()[::-1] + line.unit * line.low[:, period]
    steps = []
    for product, due in enumerate(line.due[:, period:]):
        others = _totals(line, lots, product, period)[period:]
        lacking = due - (np.cumsum(lots[product])[period:] - lots[product, period])
        base, gains = _unit_gains(others, due, line.chance[product], max(reach[product], line.low[product, period]))
        value, time, *step = _extend(
            value,
            time,
            base,
            gains,
            lacking,
            line.low[product, period],
            line.unit[product],
            room[product],
            line.uptime,
            line.capacity,
        )
        near = (value >= known - 1e-9) & (np.abs(time - ends[product]) <= window)
        value = np.where(near, value, -np.inf) if near.any() else value
        steps.append(step)
    bucket, chosen = int(np.argmax(value)), []
    for parent, lot in reversed(steps):
        chosen.append(lot[bucket])
        bucket = parent[bucket]
    return np.array(chosen[::-1])


@kernel(nogil=True)
def _unit_gains(others: np.ndarray, due: np.ndarray, chance: float, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Each later period's probability with no lot here (S), and what the xth unit adds if it is processed (reach, S)."""
    base, gains, short = np.empty(len(due)), np.empty((reach, len(due))), np.empty(reach + 1)
    for s in range(len(due)):
        base[s] = others[s, due[s]]
        for z in range(reach + 1):  # the chance that the other periods leave it z + 1 units short
            short[z] = others[s, due[s] - z - 1] - others[s, due[s] - z] if z < due[s] else 0.0
        for x in range(reach):
            gains[x, s] = chance * short[0]
            for z in range(reach - x):
                short[z] = (1 - chance) * short[z] + chance * short[z + 1]
    return base, gains


@kernel(nogil=True)
def _extend(
    value: np.ndarray, time: np.ndarray, base: np.ndarray, gains: np.ndarray, lacking: np.ndarray,
    least: int, unit: int, room: int, uptime: np.ndarray, capacity: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """Add one product to every state that no earlier state matches in value. All arrays of states are by bucket."""
    buckets = len(value)
    new_value, new_time = np.full(buckets, -np.inf), np.zeros(buckets, np.int64)
    parent, lot, chances = np.zeros(buckets, np.int64), np.zeros(buckets, np.int64), np.empty(len(base))
    record = -np.inf
    for state in range(buckets):
        if value[state] <= record + 1e-14:
            continue
        record = value[state]
        for s in range(len(base)):
            chances[s] = base[s]
        for x in range(len(gains) + 1):
            end = time[state] + x * unit
            if end > room:
                break
            if x > 0:
                processed = running_chance(uptime, capacity, end)
                for s in range(len(base)):
                    chances[s] += processed * gains[x - 1, s]
            if x < least:
                continue
            total, product = value[state], 1.0
            for s in range(len(base)):
                if chances[s] > 1e-4 and product > 1e-290:
                    product *= chances[s]
                else:
                    total += np.log(chances[s]) if chances[s] > 0 else IMPOSSIBLE * (1 + max(lacking[s] - x, 0))
            total += np.log(product)
            bucket = int(end * ((buckets - 1) / max(capacity, 1)) + 0.5)
            if total > new_value[bucket]:
                new_value[bucket], new_time[bucket], parent[bucket], lot[bucket] = total, end, state, x
    return new_value, new_time, parent, lot
