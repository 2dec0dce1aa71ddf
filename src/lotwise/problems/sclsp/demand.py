"""Demand as a lot-sizing model file sees it."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import refusal
from lotwise.problems.sclsp.data import Data
from lotwise.problems.sclsp.tables import SCENARIO_DEMAND
from lotwise.run import Run
from lotwise.sampling.cumulative import Totals
from lotwise.stochastic.recipes import Moments, sample_set
from lotwise.stochastic.scenarios import Scenario, ScenarioSet


class Demand:
    """The second argument of ``build``: cumulative demand by its distribution, and as scenarios."""

    def __init__(self, data: Data, sample: Callable[[], ScenarioSet]) -> None:
        self._data, self._sample = data, sample
        self._product = {name: index for index, name in enumerate(data.products)}
        self._period = {name: index for index, name in enumerate(data.periods)}
        self._laws: dict[str, Totals] = {}

    @cached_property
    def _set(self) -> ScenarioSet:
        return self._sample()

    @cached_property
    def scenarios(self) -> Sequence[Scenario]:
        """Each has a ``probability``, and ``scenario["demand"][product, period]``. Sampled on first use."""
        return [self._set[index] for index in range(len(self._set))]

    def mean(self, product: str, period: str) -> float:
        """Expected demand from the first period up to this one."""
        return float(self._data.mean[self._product[product], : self._period[period] + 1].sum())

    def quantile(self, product: str, period: str, level: float) -> float:
        """The supply that covers demand up to this period with that probability."""
        return float(self._law(product).ppf(np.array([[level]]))[self._period[period], 0])

    def backlog(self, product: str, period: str, supplies: Sequence[float]) -> list[float]:
        """Expected backlog at the end of the period, for each of these cumulative supplies."""
        return self._law(product).loss(np.array([supplies], dtype=float))[self._period[period]].tolist()

    def ceiling(self, product: str) -> float:
        """A supply beyond which more is of no use: it covers the far tail, and every scenario in use."""
        index = self._product[product]
        sampled = self._set.values["demand"][:, index].sum(axis=1).max() if "_set" in self.__dict__ else 0
        tail = self.quantile(product, self._data.periods[-1], 1 - 1e-7)
        return float(max(tail, sampled, self._data.least_supply[index], self._data.initial_stock[index]))

    def _law(self, product: str) -> Totals:
        if product not in self._laws:
            self._laws[product] = self._data.totals(self._product[product])
        return self._laws[product]

    def _only(self, scenario: Scenario) -> "Demand":
        """One scenario of the set, with the whole set's ceilings, so that every scenario has the same first stage."""
        _ = self._set
        alone = copy(self)
        alone.scenarios = [scenario]
        return alone


def moments(data: Data) -> dict[str, Moments]:
    return {"demand": Moments(data.mean, data.sd, data.distribution.tolist())}


def sample_demand(case: Case, data: Data, count: int, seed: int | list[int], run: Run) -> ScenarioSet:
    recipe = {"sampler": case.settings["sampler"], "count": count, "seed": seed, "distribution": None, "cv": None}
    return sample_set(case, [SCENARIO_DEMAND], moments(data), recipe | {"correlation": 0, "rescale": True}, run=run)


def certain_demand(case: Case, data: Data, run: Run) -> Demand:
    """Demand fixed at its mean."""
    certain = replace(data, sd=np.zeros_like(data.sd))
    return Demand(certain, lambda: sample_demand(case, certain, 1, 0, run))


def refuse_fill_rates(data: Data) -> None:
    if ((data.measure == "beta") & data.targeted).any():
        raise refusal(
            "the fill rate (beta) is not convex, so the Pyomo models cannot hold it", "Use the default method"
        )
