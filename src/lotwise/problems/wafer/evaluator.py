"""The profit of any decisions on any tree, from the balances alone. It also checks that they can be carried out."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.tree import Tree

SAME_PROFIT = 1e-6  # of the parts of profit: what a solver's tolerances can move it by
QUANTITY_TOLERANCE = 1e-6  # of the largest quantities: what they can leave in a balance
CAPACITY_TOLERANCE = 1e-7  # relative and absolute: what they can leave in a single row


@dataclass(frozen=True)
class Decisions:
    """Wafers by start; units taken from each grade and delivered to each customer, by evening. In the tree's order."""

    wafers: np.ndarray
    used: np.ndarray
    sold: np.ndarray


@dataclass(frozen=True)
class Evaluation:
    """Arrays are by evening."""

    lines: dict[str, np.ndarray]  # each signed part of profit
    probability: np.ndarray
    family: np.ndarray
    period: np.ndarray
    wafers: np.ndarray
    net_stock: np.ndarray
    violations: list[str]

    @property
    def breakdown(self) -> dict[str, float]:
        return {name: float(self.probability @ values) for name, values in self.lines.items()}

    @property
    def profit(self) -> float:
        return sum(self.breakdown.values())

    @property
    def size(self) -> float:
        return sum(map(abs, self.breakdown.values()))

    def confirms(self, profit: float) -> bool:
        """Whether the standard rules allow the decisions, and give them this profit."""
        return not self.violations and abs(profit - self.profit) <= SAME_PROFIT * (1 + self.size)


def evaluate_decisions(data: Data, tree: Tree, decisions: Decisions) -> Evaluation:
    """Carry the stock and backorders down the tree, and price them. For each evening and grade:

    stock = previous stock + wafers yields - used
    owed  = previous owed + demand - sold
    """
    evenings = list(tree.evenings.values())
    evening_number = _numbered(tree.evenings)
    start_number = _numbered(tree.starts)
    family_number = _numbered(data.families)
    period_number = _numbered(data.periods)
    family = np.array([family_number[evening.family] for evening in evenings])
    period = np.array([period_number[evening.period] for evening in evenings])
    previous = np.array([evening_number.get(evening.previous or "", -1) for evening in evenings])
    wafers = decisions.wafers[[start_number[evening.start] for evening in evenings]]

    grades = data.price.shape[1]
    yields = np.array([[*evening.yields.values()] + [0.0] * (grades - len(evening.yields)) for evening in evenings])
    stock = wafers[:, None] * yields - decisions.used
    owed = data.demand[period, family] - decisions.sold
    for t in range(len(data.periods)):
        rows = period == t
        stock[rows] += stock[previous[rows]] if t else data.initial_stock[family[rows]]
        owed[rows] += owed[previous[rows]] if t else data.initial_backorder[family[rows]]

    lines = {
        "sales": (data.price[family] * decisions.sold).sum(axis=1),
        "salvage": (data.salvage[family] * stock).sum(axis=1) * (period == len(data.periods) - 1),
        "production": -data.cost[family] * wafers,
        "holding": -(data.holding_cost[family] * stock).sum(axis=1),
        "backorders": -(data.backorder_cost[family] * owed).sum(axis=1),
    }
    return Evaluation(
        lines=lines,
        probability=np.array([evening.probability for evening in evenings]),
        family=family,
        period=period,
        wafers=wafers,
        net_stock=stock - owed,
        violations=_violations(data, tree, decisions, stock, owed),
    )


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}


def _violations(data: Data, tree: Tree, decisions: Decisions, stock: np.ndarray, owed: np.ndarray) -> list[str]:
    tolerance = QUANTITY_TOLERANCE * (1 + data.demand.max() + data.initial_stock.max() + data.initial_backorder.max())
    least_quantity = min(decisions.wafers.min(), decisions.used.min(), decisions.sold.min())
    passed_down = np.cumsum(decisions.used - decisions.sold, axis=1)
    upgraded = -passed_down.min()
    missing = passed_down[:, -1].max()
    rules = {
        "A quantity is negative.": least_quantity < -tolerance,
        "More is assigned than is in stock.": stock.min() < -tolerance,
        "More is delivered than is owed.": owed.min() < -tolerance,
        "A customer gets a lower grade, or units go missing.": max(upgraded, missing) > tolerance,
        "Capacity is exceeded.": _exceeds_capacity(data, tree, decisions.wafers),
    }
    return [message for message, broken in rules.items() if broken]


def _exceeds_capacity(data: Data, tree: Tree, wafers: np.ndarray) -> bool:
    start_number = _numbered(tree.starts)
    period_number = _numbered(data.periods)
    for limit in tree.limits.values():
        load = sum(wafers[start_number[name]] * weight for name, weight in limit.weights.items())
        capacity = data.capacity[period_number[limit.period]]
        if load > capacity * (1 + CAPACITY_TOLERANCE) + CAPACITY_TOLERANCE:
            return True
    return False
