"""The production line as the optimisers see it: times as whole ticks, so that no comparison depends on rounding."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
from scipy.special import bdtr

from lotwise.cases.case import Case
from lotwise.machine import require_memory

MOST_TABLE_STEPS = 2**16
SURE = 1e-15


@dataclass(frozen=True)
class Line:
    """Arrays are by product, or by product and period."""

    capacity: int
    unit: np.ndarray
    chance: np.ndarray
    demand: np.ndarray
    uptime: np.ndarray  # the chance that the period gives so much running time, from 0 to capacity in even steps
    low: np.ndarray  # bounds on the lots
    high: np.ndarray

    @property
    def due(self) -> np.ndarray:
        return np.cumsum(self.demand, axis=1)

    def one_period(self, period: int) -> "Line":
        names = ("demand", "low", "high")
        demand, low, high = (np.ascontiguousarray(getattr(self, name)[:, [period]]) for name in names)
        useful = [
            [_enough(int(d), p, int(most))] for d, p, most in zip(demand[:, 0], self.chance, high[:, 0], strict=True)
        ]
        return replace(self, demand=demand, low=low, high=np.maximum(low, useful))


def read_line(case: Case) -> Line:
    capacity, *units = (
        Decimal(repr(time)) for time in (case.settings["capacity"], *case.array("products", "unit_time").tolist())
    )
    scale = Decimal(10) ** (14 - max(capacity, min(units)).adjusted())
    whole = int(capacity * scale)
    ticks = [min(max(1, int(unit * scale)), whole + 1) for unit in units]
    common = math.gcd(whole, *(tick for tick in ticks if tick <= whole)) or 1
    whole, unit = whole // common, np.array([-(-tick // common) for tick in ticks])
    chance, demand = case.array("products", "yield"), case.array("demand", "demand").astype(np.int64)
    remaining = demand.sum(axis=1)
    high = np.array(
        [_enough(int(total), p, whole // int(k)) for total, p, k in zip(remaining, chance, unit, strict=True)]
    )
    require_memory(
        8 * (float(remaining.max()) + float(high.max())) * (4 * demand.shape[1] + float(high.max()) / 4),
        f"lots of up to {high.max():,} units against a demand of {remaining.max():,}",
        "Count demand in packs of 10 or 100, with the time and yield of a pack",
    )
    uptime = _uptime(case, np.linspace(0, 1, min(max(whole, 1), MOST_TABLE_STEPS) + 1))
    return Line(
        whole, unit, chance, demand, uptime, np.zeros_like(demand), np.repeat(high[:, None], demand.shape[1], axis=1)
    )


def _enough(demand: int, chance: float, fits: int) -> int:
    """The lot that meets all demand for sure, to machine precision, or else the largest that fits."""
    if demand == 0 or chance == 0:
        return 0
    lot = demand
    while lot < min(fits, 2**30) and bdtr(demand - 1, lot, chance) > SURE:
        lot += 1 + lot // 50
    return min(lot, fits)


def _uptime(case: Case, shares: np.ndarray) -> np.ndarray:
    """(11): failures during the running time do not outnumber the repairs that fit in the rest of the period."""
    between, repair = case.settings["mean_time_between_failures"], case.settings["mean_time_to_repair"]
    if not between or not repair:
        return np.ones(len(shares))
    from scipy.stats import ncx2

    length = case.settings["capacity"]
    return np.minimum.accumulate(ncx2.sf(2 * length * shares / between, 2, 2 * length * (1 - shares) / repair))
