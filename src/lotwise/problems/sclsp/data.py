"""A lot-sizing case as arrays. This is input only: the evaluator and the optimisers each do their own sums."""

from dataclasses import dataclass

import numpy as np

from lotwise.cases.case import Case
from lotwise.problems.sclsp.tables import BY_PERIOD, choice_by_product
from lotwise.sampling.cumulative import Totals, totals_of
from lotwise.sampling.laws import LAWS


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

    def totals(self, product: int, unit: float = 1.0) -> Totals:
        """The distribution of the product's cumulative demand in each period."""
        return totals_of(LAWS[self.distribution[product]], self.mean[product] / unit, self.sd[product] / unit)


def read_data(case: Case) -> Data:
    def by_period(name: str) -> np.ndarray:
        special = case.array("product_periods", name)
        return np.where(np.isnan(special), case.array("products", name)[:, None], special)

    mean, initial, backlog = (
        case.array("demand", "mean"),
        *(case.array("products", n) for n in ("initial_stock", "backlog_cost")),
    )
    return Data(
        products=case.labels("products"),
        periods=case.labels("periods"),
        mean=mean,
        sd=case.array("demand", "sd"),
        **{column.name: by_period(column.name) for column in BY_PERIOD},
        initial_stock=initial,
        least_supply=mean.sum(axis=1) + (initial if case.settings["end_stock"] == "initial" else 0),
        backlog_cost=np.nan_to_num(backlog),
        target=np.where(np.isnan(backlog), case.array("products", "service_level"), np.nan),
        measure=np.array(choice_by_product(case, "service")),
        distribution=np.array(choice_by_product(case, "distribution")),
        capacity=case.array("periods", "capacity"),
        overtime_cost=case.array("periods", "overtime_cost"),
    )
