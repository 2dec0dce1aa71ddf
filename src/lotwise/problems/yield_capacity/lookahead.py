"""A tighter bound for the exact search when the machine fails, over all periods at once.

The last product suffers most from failures, so it is scored in full on a grid of start times. The others are added
backward with failures in the first period only. Their later terms then depend on cumulative lots alone, so in
cumulative time each period is one pass along one axis. An axis counts the time used beyond what the demand of the
products so far needs at a yield of 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from lotwise.compiling import kernel
from lotwise.problems.yield_capacity.bounds import LOG_ZERO
from lotwise.problems.yield_capacity.line import Line
from lotwise.problems.yield_capacity.survival import add_lots, lot_survival

MOST_CELLS = 2e6
MOST_TABLE_CELLS = 6e7
START_STEPS = 2000


class Lookahead(NamedTuple):
    """``tables[i, t]`` bounds what is still to come once product i's lots up to period t are chosen."""

    tables: np.ndarray  # (products, periods, cells)
    needed: np.ndarray  # (products + 1, periods): cumulative time that the demand before each product needs
    cell: np.ndarray
    length: np.ndarray
    stride: np.ndarray


def look_ahead(line: Line, cells: float) -> Lookahead:
    """With ``cells`` below 2 the bound is 0 everywhere."""
    products, periods = line.demand.shape
    needed = np.vstack([np.zeros(periods, np.int64), np.cumsum(line.unit[:, None] * line.due, axis=0)])
    slack = np.maximum(line.capacity * np.arange(1, periods + 1) - needed[-1], 0)
    per_axis = max(1, int(min(cells, MOST_CELLS, MOST_TABLE_CELLS / line.demand.size) ** (1 / periods)))
    cell = slack // per_axis + 1
    count = slack // cell + 1
    stride = np.append(np.cumprod(count[::-1])[::-1][1:], 1)
    tables = np.zeros((products, periods, count.prod()))
    if per_axis > 1:
        table = _last_product(line, needed[-2], cell, count).reshape(count)
        for product in reversed(range(products - 1)):
            for period in reversed(range(periods)):
                tables[product, period] = table.ravel()
                table = (
                    _one_pass(line, table, product, period, needed[product, 0], cell[period])
                    if product or period
                    else table
                )
    return Lookahead(tables, needed, cell, count, stride)


def _one_pass(line: Line, table: np.ndarray, product: int, period: int, first_start: int, cell: int) -> np.ndarray:
    table = np.moveaxis(table, period, 0)
    due, unit, size = line.due[product, period], line.unit[product], len(table)
    lots = due + np.arange(min(size * cell // unit, line.high[product, : period + 1].sum() - due) + 1)
    sure = bdtrc(due - 1, lots, line.chance[product])[None] if due else np.ones((1, len(lots)))
    if period == 0 and due:
        ends = first_start + cell * np.arange(size)[:, None] + unit * lots
        running = np.interp(ends, np.linspace(0, line.capacity, len(line.uptime)), line.uptime, right=0)
        sure = np.cumsum(np.diff(sure, prepend=0) * running, axis=1)
    # A time anywhere in one cell can move to either of two cells, so each shift is tried with its largest lot.
    largest = np.full(size + 1, -1)
    for shifts in ((lots - due) * unit // cell, -((due - lots) * unit // cell)):
        np.maximum.at(largest, np.minimum(shifts, size), np.arange(len(lots)))
    shifts = np.flatnonzero(largest[:size] >= 0)
    gains = np.broadcast_to(np.log(np.maximum(sure, 1e-300)) + 1e-12, (size, len(lots)))[:, largest[shifts]]
    best = _best_shifts(np.ascontiguousarray(table).reshape(size, -1), shifts, np.ascontiguousarray(gains))
    return np.moveaxis(best.reshape(table.shape), 0, period)


@kernel(nogil=True, fastmath={"nnan", "ninf", "nsz"})
def _best_shifts(table: np.ndarray, shifts: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """best[i] = max over n of gains[i, n] + table[i + shifts[n]], in strips that stay in the cache."""
    best = np.full(table.shape, LOG_ZERO)
    for strip in range(0, table.shape[1], 256):
        for i in range(len(table)):
            target = best[i, strip : strip + 256]
            for n in range(len(shifts)):
                if i + shifts[n] < len(table):
                    source, gain = table[i + shifts[n], strip : strip + 256], gains[i, n]
                    for j in range(len(target)):
                        target[j] = max(target[j], source[j] + gain)
    return best


def _last_product(line: Line, needed: np.ndarray, cell: np.ndarray, count: np.ndarray) -> np.ndarray:
    step, unit, size = line.capacity // START_STEPS + 1, line.unit[-1], line.due[-1, -1] + 2
    outputs = [
        lot_survival(
            size,
            min(line.high[-1].max(), (line.capacity - start) // unit),
            start,
            unit,
            line.chance[-1],
            line.uptime,
            line.capacity,
        )
        for start in range(0, line.capacity + 1, step)
    ]
    return _score_cells(np.array(outputs), step, line.due[-1], needed, cell, count)


@kernel(nogil=True, fastmath={"contract", "reassoc"})
def _score_cells(
    outputs: np.ndarray, step: int, due: np.ndarray, needed: np.ndarray, cell: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """The last product's log score from the earliest start in each cell. ``outputs[n]`` is its survival from n steps."""
    periods = len(due)
    table, place = np.empty(count.prod()), np.zeros(periods, np.int64)
    totals, scores = np.zeros((periods + 1, outputs.shape[1])), np.zeros(periods + 1)
    totals[0, 0], changed = 1.0, 0
    for flat in range(len(table)):
        for t in range(changed, periods):
            start = needed[t] + place[t] * cell[t] - (needed[t - 1] + (place[t - 1] + 1) * cell[t - 1] - 1 if t else 0)
            output = outputs[min(max(start, 0) // step, len(outputs) - 1)]
            met = totals[t, due[t]]
            for z in range(1, due[t] + 1):
                met += (totals[t, due[t] - z] - totals[t, due[t] - z + 1]) * output[z]
            scores[t + 1] = scores[t] + np.log(max(met, 1e-300)) + 1e-12
            if t + 1 < periods:
                add_lots(totals[t], output, totals[t + 1])
        table[flat], changed = scores[periods], periods - 1
        while changed > 0 and place[changed] + 1 == count[changed]:
            place[changed], changed = 0, changed - 1
        place[changed] += 1
    return table
