"""A lot-sizing case as arrays. This is input only: the evaluator and the optimisers each do their own sums."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lotwise.cases.by_period import by_period
from lotwise.cases.case import Case
from lotwise.problems.sclsp.tables import BY_PERIOD, choice_by_product
from lotwise.sampling.cumulative import Totals, totals_of
from lotwise.sampling.laws import LAWS

MOST_CELLS_KEPT = 5000  # a convolution is slow to make but large to keep


@dataclass(frozen=True)
class Data:
    """Two-dimensional arrays are products by periods."""

    products: list[str]
    periods: list[str]
    mean: np.ndarray
    sd: np.ndarray
    holding_cost: np.ndarray
    setup_cost: np.ndarray
    setup_time: np.ndarray
    unit_time: np.ndarray
    initial_stock: np.ndarray
    least_supply: np.ndarray  # initial stock plus all production must reach this
    backlog_cost: np.ndarray
    target: np.ndarray  # NaN where a backlog cost takes its place
    measure: np.ndarray
    distribution: np.ndarray
    capacity: np.ndarray
    overtime_cost: np.ndarray  # NaN where capacity is a hard limit
    _totals: dict[int, Totals] = field(default_factory=dict, init=False, repr=False)

    @property
    def targeted(self) -> np.ndarray:
        return ~np.isnan(self.target)

    @property
    def route_product(self) -> np.ndarray:
        return np.arange(len(self.products))

    @property
    def least_setup_cost(self) -> np.ndarray:
        return self.setup_cost.min(axis=1)

    @cached_property
    def typical_amount(self) -> np.ndarray:
        """By product: about one period's needs."""
        typical = self.mean.mean(axis=1) + self.sd.mean(axis=1)
        return np.where(typical > 0, typical, 1.0)

    def totals(self, product: int) -> Totals:
        """The distribution of the product's cumulative demand in each period."""
        totals = self._totals.get(product) or totals_of(
            LAWS[self.distribution[product]], self.mean[product], self.sd[product]
        )
        if self.mean.size <= MOST_CELLS_KEPT:
            self._totals[product] = totals
        return totals


def read_data(case: Case) -> Data:
    mean, initial, backlog = (
        case.array("demand", "mean"),
        *(case.array("products", n) for n in ("initial_stock", "backlog_cost")),
    )
    return Data(
        products=case.labels("products"),
        periods=case.labels("periods"),
        mean=mean,
        sd=case.array("demand", "sd"),
        **{column.name: by_period(case, column.name) for column in BY_PERIOD},
        initial_stock=initial,
        least_supply=mean.sum(axis=1) + (initial if case.settings["end_stock"] == "initial" else 0),
        backlog_cost=np.nan_to_num(backlog),
        target=np.where(np.isnan(backlog), case.array("products", "service_level"), np.nan),
        measure=np.array(choice_by_product(case, "service")),
        distribution=np.array(choice_by_product(case, "distribution")),
        capacity=case.array("periods", "capacity"),
        overtime_cost=case.array("periods", "overtime_cost"),
    )
