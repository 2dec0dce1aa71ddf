"""The service of any plan, straight from the paper's (1) to (12) with exact times, and a simulation of the line."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.special import gammaln, pdtrc, xlogy

from lotwise.cases.case import Case

CELLS_A_BATCH = 2_000_000


@dataclass(frozen=True)
class Evaluation:
    """``chances`` and ``good`` are products by periods."""

    chances: np.ndarray
    good: np.ndarray  # expected good output
    load: np.ndarray  # by period
    overloaded: list[int]

    @property
    def log_service(self) -> float:
        return float(np.log(self.chances).sum()) if self.chances.all() else -np.inf


def _times(case: Case) -> tuple[Fraction, list[Fraction]]:
    """The decimals that were typed. A repeating one such as 2/3, which rounds up, is allowed its last digit."""
    units = [Fraction(repr(time)) for time in case.array("products", "unit_time").tolist()]
    capacity = Fraction(repr(case.settings["capacity"]))
    return capacity, [
        unit - capacity / 10**14 if unit.denominator > 10**12 and unit > capacity / 10**12 else unit for unit in units
    ]


def evaluate_plan(case: Case, lots: np.ndarray) -> Evaluation:
    capacity, units = _times(case)
    due, yields = np.cumsum(case.array("demand", "demand"), axis=1).astype(int), case.array("products", "yield")
    chances, good = np.zeros(lots.shape), np.zeros(lots.shape)
    clock = [Fraction(0)] * lots.shape[1]
    for product, (unit, chance) in enumerate(zip(units, yields, strict=True)):
        total = np.ones(1)
        for period, lot in enumerate(lots[product].tolist()):
            fitting = max(0, min(lot, (capacity - clock[period]) // unit))
            reached = _reaches(case, float(clock[period]) + float(unit) * np.arange(1, fitting + 1))
            output, binomial = np.zeros(fitting + 1), np.ones(1)
            for processed in -np.diff(reached, prepend=1, append=0):
                output[: len(binomial)] += max(processed, 0) * binomial
                binomial = np.convolve(binomial, [1 - chance, chance])
            total = np.convolve(total, output)
            chances[product, period] = min(1.0, total[due[product, period] :].sum()) if due[product, period] else 1.0
            good[product, period] = chance * reached.sum()
            clock[period] += lot * unit
    overloaded = [period for period, time in enumerate(clock) if time > capacity]
    return Evaluation(chances, good, np.array([float(time) for time in clock]), overloaded)


def _reaches(case: Case, running: np.ndarray) -> np.ndarray:
    """(11) as its series: P(failures in the running time <= repairs that fit in the rest)."""
    between, repair = case.settings["mean_time_between_failures"], case.settings["mean_time_to_repair"]
    if not between or not repair or not len(running):
        return np.ones(len(running))
    chances = []
    for failures, repairs in zip(
        running / between, np.maximum(case.settings["capacity"] - running, 0) / repair, strict=True
    ):
        if np.sqrt(repairs) - np.sqrt(failures) > 6.5:  # 1 to machine precision, by Chernoff's bound
            chances.append(1.0)
            continue
        reach = 9 * np.sqrt(failures) + 30
        count = np.arange(max(0, int(min(failures, np.sqrt(failures * repairs)) - reach)), int(failures + reach))
        poisson = np.exp(xlogy(count, failures) - failures - gammaln(count + 1))
        chances.append(poisson @ np.where(count > 0, pdtrc(np.maximum(count - 1, 0), repairs), 1))
    return np.minimum(chances, 1)


def simulate(case: Case, lots: np.ndarray, runs: int, seed: int) -> tuple[int, np.ndarray]:
    """The runs in which every demand is met, and the share in which each one is. Products share each period's luck."""
    rng, settings = np.random.default_rng(seed), case.settings
    units, yields = case.array("products", "unit_time"), case.array("products", "yield")
    due, ends = np.cumsum(case.array("demand", "demand"), axis=1), np.cumsum(units[:, None] * lots, axis=0)
    everything, each, batch = 0, np.zeros(lots.shape), max(1, CELLS_A_BATCH // lots.size)
    for start in range(0, runs, batch):
        shape = (min(batch, runs - start), 1, lots.shape[1])
        running = _running_time(
            settings["capacity"], settings["mean_time_between_failures"], settings["mean_time_to_repair"], shape, rng
        )
        processed = np.clip(lots - np.ceil((ends - running) / units[:, None] - 1e-9), 0, lots).astype(np.int64)
        met = np.cumsum(rng.binomial(processed, yields[:, None]), axis=2) >= due
        everything, each = everything + int(met.all(axis=(1, 2)).sum()), each + met.sum(axis=0)
    return everything, each / runs


def _running_time(
    length: float, between: float | None, repair: float | None, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Running and repair alternate until the period ends."""
    if not between or not repair:
        return np.full(shape, length)
    if length / (between + repair) > 300:  # so many cycles that their sum is normal
        spread = np.sqrt(2 * length * (between * repair) ** 2 / (between + repair) ** 3)
        return np.minimum(rng.normal(length * between / (between + repair), spread, shape), length)
    running, left = np.zeros(shape), np.full(shape, length)
    while (left > 0).any():
        up = np.minimum(rng.exponential(between, shape), np.maximum(left, 0))
        running, left = running + up, left - up - rng.exponential(repair, shape)
    return running
