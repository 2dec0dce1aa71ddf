"""Cuts above one family's value on one evening, and what they say of the morning before it.

The evening's value depends on the outcome only through the units available, so a cut learnt under one outcome serves
them all. With G grades and W outcomes, a table of cuts has a column for each cut and these rows: G slopes in the units
available, G slopes in the units owed, the constant, and the slope in wafers under each outcome.
"""

from typing import Any

import numpy as np

from lotwise.compiling import kernel

KERNEL: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    "no_cfunc_wrapper": True,
}
INNER: dict[str, Any] = KERNEL | {"no_cpython_wrapper": True}  # quicker to compile, and not callable from Python
FLAT = 1e-10


@kernel(**INNER)
def heights_at(table: np.ndarray, state: np.ndarray, heights: np.ndarray) -> None:
    """Each of the first ``len(heights)`` cuts at ``state`` (stock, then owed) with no wafers."""
    for k in range(len(heights)):
        heights[k] = table[len(state), k]
    for g in range(len(state)):
        if state[g] != 0.0:
            amount, slopes = state[g], table[g]
            for k in range(len(heights)):
                heights[k] += amount * slopes[k]


@kernel(**INNER)
def lowest_cut(heights: np.ndarray, slopes: np.ndarray, wafers: float) -> int:
    lowest, chosen = np.inf, 0
    for k in range(len(heights)):
        value = heights[k] + wafers * slopes[k]
        if value < lowest:
            lowest, chosen = value, k
    return chosen


@kernel(**KERNEL)
def expected_cut(
    table: np.ndarray, chances: np.ndarray, point: np.ndarray, heights: np.ndarray, used: np.ndarray, slopes: np.ndarray
) -> float:
    """The mean of each outcome's lowest cut at ``point`` (stock, owed, wafers): fills ``slopes``, returns the constant.

    ``used`` marks the cuts that were chosen.
    """
    size, constant = len(point) - 1, 0.0
    heights_at(table, point[:size], heights)
    slopes[:] = 0.0
    for outcome in range(len(chances)):
        in_wafers, chance = table[size + 1 + outcome], chances[outcome]
        k = lowest_cut(heights, in_wafers, point[size])
        used[k] = True
        for g in range(size):
            slopes[g] += chance * table[g, k]
        slopes[size] += chance * in_wafers[k]
        constant += chance * table[size, k]
    return constant


@kernel(**KERNEL)
def rising_pieces(
    table: np.ndarray, count: int, chances: np.ndarray, state: np.ndarray, cost: float
) -> tuple[np.ndarray, np.ndarray]:
    """The morning's value is concave and piecewise linear in wafers. The margin and length of each piece that pays."""
    heights, outcomes = np.empty(count), len(chances)
    heights_at(table, state, heights)
    in_wafers = table[len(state) + 1 :]
    line, following, kink = np.empty(outcomes, np.int64), np.empty(outcomes, np.int64), np.empty(outcomes)
    margin = -cost
    for outcome in range(outcomes):
        line[outcome] = lowest_cut(heights, in_wafers[outcome], 0.0)
        following[outcome], kink[outcome] = _next_kink(heights, in_wafers[outcome], line[outcome])
        margin += chances[outcome] * in_wafers[outcome, line[outcome]]
    margins, lengths, pieces, at = np.empty(count * outcomes), np.empty(count * outcomes), 0, 0.0
    while margin > 10 * FLAT:
        outcome = int(kink.argmin())
        margins[pieces], lengths[pieces] = margin, max(kink[outcome] - at, 0.0)
        pieces, at = pieces + 1, max(at, kink[outcome])
        if at == np.inf:
            break
        slopes = in_wafers[outcome]
        margin -= chances[outcome] * (slopes[line[outcome]] - slopes[following[outcome]])
        line[outcome] = following[outcome]
        following[outcome], kink[outcome] = _next_kink(heights, slopes, line[outcome])
    return margins[:pieces], lengths[:pieces]


@kernel(**INNER)
def _next_kink(heights: np.ndarray, slopes: np.ndarray, line: int) -> tuple[int, float]:
    """The first flatter line to cross this one, and where."""
    chosen, first = line, np.inf
    for k in range(len(heights)):
        flatter = slopes[line] - slopes[k]
        if (flatter > FLAT) & (heights[k] - heights[line] < first * flatter):
            chosen, first = k, (heights[k] - heights[line]) / flatter
    return chosen, first
