"""The outcomes of every lot size, exact or grouped, and the lot sizes worth trying under each yield model."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, gammaln, xlogy

from lotwise.problems.two_stage_yield.tables import ALL_OR_NOTHING, BINOMIAL, GEOMETRIC, Stage

NEGLIGIBLE = 1e-15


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
    mean_good: np.ndarray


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
    while lot < 1e9 and bdtr(useful - 1, lot, stage.chance) > max(stage.unit_cost / (stage.chance * gain), NEGLIGIBLE):
        lot += 1 + lot // 50
    return lot


def outcomes_of(model: str, chance: float, largest: int, group: int = 1) -> Outcomes:
    """Each run of ``group`` outcomes is replaced by its rounded mean (the paper's section 4)."""
    lots = np.arange(largest + 1)
    if model == GEOMETRIC:
        stops = (1 - chance) * chance**lots
        common_good, common_chance = _grouped(lots, stops, group)
        first = lots // group * group  # the last group runs from here up to the lot itself
        own_chance = chance**first
        surplus = chance * (lots - first) if chance == 1 else chance * (1 - chance ** (lots - first)) / (1 - chance)
        own_good = np.floor(first + surplus + 0.5 + 1e-9).astype(np.int64)
        mean = np.append(0, np.cumsum(common_good * common_chance))[lots // group] + own_good * own_chance
        return Outcomes(lots // group, common_good, common_chance, np.arange(largest + 2), own_good, own_chance, mean)
    rows = []
    for lot in lots.tolist():
        if model == BINOMIAL:
            reach = 9 * math.sqrt(lot * chance * (1 - chance)) + 20
            good = np.arange(max(0, int(lot * chance - reach)), min(lot, int(lot * chance + reach)) + 1)
            ways = gammaln(lot + 1) - gammaln(good + 1) - gammaln(lot - good + 1)
            chances = np.exp(ways + xlogy(good, chance) + xlogy(lot - good, 1 - chance))
        else:
            good, chances = np.array([0, lot]), np.array([1 - chance, chance])
        kept = chances > NEGLIGIBLE
        rows.append(_grouped(good[kept], chances[kept] / chances[kept].sum(), group))
    start = np.cumsum([0, *(len(good) for good, _ in rows)])
    own_good, own_chance = map(np.concatenate, zip(*rows, strict=True))
    return Outcomes(0 * lots, lots[:0], np.zeros(0), start, own_good, own_chance, np.array([g @ c for g, c in rows]))


def _grouped(good: np.ndarray, chances: np.ndarray, group: int) -> tuple[np.ndarray, np.ndarray]:
    _, firsts, member = np.unique(good // group, return_index=True, return_inverse=True)
    total = np.bincount(member, chances)
    mean = np.divide(np.bincount(member, chances * good), total, out=good[firsts].astype(float), where=total > 1e-300)
    return np.floor(mean + 0.5 + 1e-9).astype(np.int64), total
