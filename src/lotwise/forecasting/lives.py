"""When each product was on sale, as far as its zeros tell."""

from dataclasses import dataclass

import numpy as np

INTERMITTENT = 1.32  # mean periods between demands (Syntetos, Boylan and Croston, 2005)
NEW_PERIODS = 8
LEAST_LAUNCH = 6  # units; a slow mover's first few tell of no launch
LEAST_CLOSING_ZEROS = 4
LEAST_UNITS_MISSED = 15  # at its usual rate, during the closing zeros: too many to be chance
LONG_SILENCE = 24  # periods


@dataclass(frozen=True)
class Lives:
    """By product."""

    start: np.ndarray  # the first period that counts; the number of periods if it never sold
    closing_zeros: np.ndarray
    seems_stopped: np.ndarray
    intermittent: np.ndarray

    def kinds(self, stopped: np.ndarray, periods: int) -> list[str]:
        tests = [self.start == periods, stopped, periods - self.start < NEW_PERIODS, self.intermittent]
        return np.select(tests, ["never sold", "stopped", "new", "intermittent"], "smoothed").tolist()


def is_counted(demand: np.ndarray) -> np.ndarray:
    """Which products sell in whole units."""
    return (demand % 1 == 0).all(axis=1)


def find_lives(demand: np.ndarray, season: int) -> Lives:
    """Opening zeros are the time before a launch, unless the product has had as long a gap since."""
    periods = demand.shape[1]
    time = np.arange(periods)
    sold = demand > 0
    first = np.where(sold.any(axis=1), sold.argmax(axis=1), periods)
    last_sale = np.maximum.accumulate(np.where(sold, time, -1), axis=1)
    zeros_so_far = np.where(last_sale >= 0, time - last_sale, 0)
    closing_zeros = zeros_so_far[:, -1]
    longest_gap = np.where(time <= last_sale[:, -1:], zeros_so_far, 0).max(axis=1)
    total = demand.sum(axis=1)
    counted = is_counted(demand)
    launched = (first > np.maximum(longest_gap, closing_zeros)) & ~(counted & (total < LEAST_LAUNCH))
    start = np.where(launched | (first == periods), first, 0)

    selling_periods = np.maximum(last_sale[:, -1] - first + 1, 1)
    regular = selling_periods <= INTERMITTENT * sold.sum(axis=1)
    lately = (time > last_sale[:, -1:] - NEW_PERIODS) & (time >= first[:, None])
    missed = (demand * lately).sum(axis=1) / np.minimum(selling_periods, NEW_PERIODS) * closing_zeros
    abrupt = regular & (selling_periods >= NEW_PERIODS) & (~counted | (missed >= LEAST_UNITS_MISSED))
    needed = np.where(abrupt, LEAST_CLOSING_ZEROS, np.where(counted & (total < LEAST_UNITS_MISSED), LONG_SILENCE, 0))
    needed = np.where(abrupt, needed, np.maximum(needed, max(season, 12)))
    return Lives(
        start=start,
        closing_zeros=closing_zeros,
        seems_stopped=closing_zeros >= np.maximum(needed, 2 * longest_gap + 2),
        intermittent=periods - start > INTERMITTENT * sold.sum(axis=1),
    )
