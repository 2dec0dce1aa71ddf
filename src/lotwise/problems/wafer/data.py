"""A wafer case as arrays."""

import math
from dataclasses import dataclass

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import refusal

BY_ITEM = ("price", "backorder_cost", "holding_cost", "salvage", "initial_stock", "initial_backorder")
LEAST_MARGIN = 1e-9  # a wafer that earns no more than this beyond its cost breaks even, but for rounding


@dataclass(frozen=True)
class Data:
    """Arrays by item are families by grades, padded with zeros where a family has fewer grades."""

    families: list[str]
    items: list[list[str]]
    periods: list[str]
    outcomes: list[list[str]]
    chances: list[np.ndarray]
    yields: list[np.ndarray]  # outcomes by grades
    cost: np.ndarray  # of a wafer, by family
    capacity: np.ndarray  # inf where there is no limit
    demand: np.ndarray  # periods by families by grades
    price: np.ndarray
    backorder_cost: np.ndarray
    holding_cost: np.ndarray
    salvage: np.ndarray
    initial_stock: np.ndarray
    initial_backorder: np.ndarray
    output: np.ndarray | None  # what today's wafers gave, if the case says

    @property
    def mean_yields(self) -> np.ndarray:
        return np.array([chances @ yields for chances, yields in zip(self.chances, self.yields, strict=True)])

    @property
    def joint_outcomes(self) -> int:
        return math.prod(map(len, self.chances))

    def leftover_value(self, period: int) -> np.ndarray:
        """What a unit made in this period earns if it is kept to the end."""
        return self.salvage - (len(self.periods) - period) * self.holding_cost


def read_data(case: Case) -> Data:
    """Outcomes with no chance are dropped, and each family's chances are scaled to sum to 1."""
    families = case.labels("families")
    periods = case.labels("periods")
    items = [[item for owner, item in case.labels("items") if owner == family] for family in families]
    width = max(map(len, items))

    def padded(values: dict[tuple[str, ...], float], *suffix: str) -> np.ndarray:
        rows = [
            [values.get((family, item, *suffix), 0.0) for item in own]
            for family, own in zip(families, items, strict=True)
        ]
        return np.array([row + [0.0] * (width - len(row)) for row in rows])

    chance = case.column("yields", "probability")
    share = case.column("yields", "yield")
    outcomes = [
        list(dict.fromkeys(o for (owner, o, _), p in chance.items() if owner == family and p > 0))
        for family in families
    ]
    chances = [
        np.array([chance[family, o, own[0]] for o in names])
        for family, own, names in zip(families, items, outcomes, strict=True)
    ]
    yields = [
        np.array([[share[family, o, item] for item in own] + [0.0] * (width - len(own)) for o in names])
        for family, own, names in zip(families, items, outcomes, strict=True)
    ]
    demand = case.column("demand", "demand")
    data = Data(
        families=families,
        items=items,
        periods=periods,
        outcomes=outcomes,
        chances=[values / values.sum() for values in chances],
        yields=yields,
        cost=case.array("families", "production_cost"),
        capacity=np.nan_to_num(case.array("periods", "capacity"), nan=np.inf),
        demand=np.array([padded(demand, period) for period in periods]),
        **{name: padded(case.column("items", name)) for name in BY_ITEM},
        output=padded(case.column("output", "quantity")) if len(case.tables["output"]) else None,
    )
    if case.model is None:
        _refuse_free_money(data)
    return data


def _refuse_free_money(data: Data) -> None:
    for period in np.flatnonzero(np.isinf(data.capacity)).tolist():
        gain = (data.mean_yields * data.leftover_value(period)).sum(axis=1) - data.cost
        if gain.max() > LEAST_MARGIN:
            family = data.families[int(gain.argmax())]
            message = f"profit is unbounded: in period {data.periods[period]} a wafer of {family} earns more in salvage than it costs"
            raise refusal(message, "Lower the salvage, or give that period a capacity")
