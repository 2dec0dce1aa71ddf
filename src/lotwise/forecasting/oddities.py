"""What in a history a planner should look at. Nothing here changes it."""

import numpy as np

LEAST_SALES = 6  # periods with a sale, to know what is usual
OUTLIER_RATIO = 5  # to the product's usual high
LEAST_OUTLIER = 20  # units
ECHO = 3  # a sale that is this many times smaller still shows that a peak recurs
MOST_EMPTY_SHARE = 0.15


def outliers(demand: np.ndarray, cycle: int) -> list[tuple[int, int]]:
    """Products and periods, the largest first. A peak that recurs, lasts, or is shared with others is none."""
    demand = np.nan_to_num(demand)
    sold = np.where(demand > 0, demand, np.nan)
    judged = np.flatnonzero(np.count_nonzero(demand, axis=1) >= LEAST_SALES)
    if not len(judged):
        return []
    ratios = demand[judged] / np.nanquantile(sold[judged], 0.85, axis=1, method="lower")[:, None]
    shared = np.median(ratios, axis=0) > OUTLIER_RATIO / ECHO if len(judged) >= 3 else np.zeros(demand.shape[1], bool)
    found = []
    for row, period in np.argwhere((ratios > OUTLIER_RATIO) & (demand[judged] >= LEAST_OUTLIER) & ~shared).tolist():
        distance = np.arange(demand.shape[1]) - period
        reach = int(cycle > 24)  # weeks drift against the calendar
        same_season = ((distance + reach) % cycle <= 2 * reach) & (np.abs(distance) > reach) & (cycle > 1)
        if not (ratios[row, same_season | (np.abs(distance) == 1)] > ratios[row, period] / ECHO).any():
            found.append((ratios[row, period], int(judged[row]), period))
    return [(product, period) for _, product, period in sorted(found, reverse=True)]


def empty_periods(has_rows: np.ndarray) -> list[int]:
    """Periods in which no product has a row, if that is rare."""
    empty = np.flatnonzero(~has_rows)
    return empty.tolist() if len(empty) <= max(1, MOST_EMPTY_SHARE * len(has_rows)) else []
