"""The outcomes of every lot size, exact or grouped, and the lot sizes worth trying under each yield model."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, gammaln, xlogy

from lotwise.problems.two_stage_yield.tables import ALL_OR_NOTHING, BINOMIAL, GEOMETRIC, Stage

NEGLIGIBLE = 1e-15  # a smaller chance is lost in the rounding of a sum near 1
LEAST_DIVISOR = 1e-300  # a group with less chance has underflowed, and has no mean
HALF_ROUNDING = 1e-9  # a mean that should end in exactly .5 rounds up, whichever side its float fell
MOST_LOT = 1e9  # ends the search; a lot this large is refused for its memory


class Outcomes(NamedTuple):
    """Lot k has the first ``shared[k]`` common outcomes, and its own from ``start[k]`` up to ``start[k + 1]``.

    Under interrupted geometric yield, a larger lot only adds outcomes, so nearly all of them are common.
    """

    shared: np.ndarray
    common_good: np.ndarray
    common_chance: np.ndarray
    start: np.ndarray
    own_good: np.ndarray
    own_chance: np.ndarray
    mean_good: np.ndarray  # by lot


def largest_lot(model: str, stage: Stage, useful: int, gain: float) -> int:
    """The largest lot that can pay, when ``useful`` good units are of use and each saves at most ``gain``.

    A further unit must save more than it costs. Under interrupted geometric yield the kth is good with chance
    yield^k (the paper's lemma 3) and a lot above ``useful`` gains nothing (lemmas 1 and 2). All-or-nothing keeps
    only the second argument. Binomial keeps neither: a unit helps only if the others fell short of ``useful``.
    """
    if stage.chance * gain <= stage.unit_cost or useful == 0:
        return 0
    if model == ALL_OR_NOTHING or stage.chance == 1 or (model == GEOMETRIC and stage.unit_cost == 0):
        return useful
    if model == GEOMETRIC:
        return min(useful, math.ceil(math.log(stage.unit_cost / gain) / math.log(stage.chance)))
    lot = useful
    break_even = max(
        stage.unit_cost / (stage.chance * gain), NEGLIGIBLE
    )  # the chance of falling short that repays a unit
    while lot < MOST_LOT and bdtr(useful - 1, lot, stage.chance) > break_even:
        lot += 1 + lot // 50
    return lot


def outcomes_of(model: str, chance: float, largest: int, group: int = 1) -> Outcomes:
    """Each run of ``group`` outcomes is replaced by its rounded mean (the paper's section 4)."""
    if model == GEOMETRIC:
        return _geometric_outcomes(chance, largest, group)
    by_lot = [_grouped(*_distribution(model, chance, lot), group) for lot in range(largest + 1)]
    return Outcomes(
        shared=np.zeros(largest + 1, np.int64),
        common_good=np.zeros(0, np.int64),
        common_chance=np.zeros(0),
        start=np.cumsum([0, *(len(good) for good, _ in by_lot)]),
        own_good=np.concatenate([good for good, _ in by_lot]),
        own_chance=np.concatenate([chances for _, chances in by_lot]),
        mean_good=np.array([good @ chances for good, chances in by_lot]),
    )


def _geometric_outcomes(chance: float, largest: int, group: int) -> Outcomes:
    """Lot k gives y < k good units with probability (1 - chance) chance^y, and all k with chance^k.

    So only its last group, which runs up to k itself, is its own.
    """
    lots = np.arange(largest + 1)
    common_good, common_chance = _grouped(good=lots, chances=(1 - chance) * chance**lots, group=group)
    shared = lots // group
    own_first = shared * group
    own_chance = chance**own_first
    further = lots - own_first
    mean_further = chance * further if chance == 1 else chance * (1 - chance**further) / (1 - chance)
    own_good = _rounded(own_first + mean_further)
    common_mean = np.append(0, np.cumsum(common_good * common_chance))[shared]
    return Outcomes(
        shared=shared,
        common_good=common_good,
        common_chance=common_chance,
        start=np.arange(largest + 2),
        own_good=own_good,
        own_chance=own_chance,
        mean_good=common_mean + own_good * own_chance,
    )


def _distribution(model: str, chance: float, lot: int) -> tuple[np.ndarray, np.ndarray]:
    """The good outputs of one binomial or all-or-nothing lot and their chances, without the negligible ones."""
    if model == BINOMIAL:
        mean = lot * chance
        reach = 9 * math.sqrt(mean * (1 - chance)) + 20  # all beyond is negligible
        good = np.arange(max(0, int(mean - reach)), min(lot, int(mean + reach)) + 1)
        log_ways = gammaln(lot + 1) - gammaln(good + 1) - gammaln(lot - good + 1)
        chances = np.exp(log_ways + xlogy(good, chance) + xlogy(lot - good, 1 - chance))
    else:
        good = np.array([0, lot])
        chances = np.array([1 - chance, chance])
    kept = chances > NEGLIGIBLE
    return good[kept], chances[kept] / chances[kept].sum()


def _grouped(good: np.ndarray, chances: np.ndarray, group: int) -> tuple[np.ndarray, np.ndarray]:
    """The rounded mean and the total chance of each group."""
    _, firsts, member = np.unique(good // group, return_index=True, return_inverse=True)
    total = np.bincount(member, weights=chances)
    weighted = np.bincount(member, weights=chances * good)
    mean = np.divide(weighted, total, out=good[firsts].astype(float), where=total > LEAST_DIVISOR)
    return _rounded(mean), total


def _rounded(means: np.ndarray) -> np.ndarray:
    return np.floor(means + 0.5 + HALF_ROUNDING).astype(np.int64)
