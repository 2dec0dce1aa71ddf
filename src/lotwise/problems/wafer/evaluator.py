"""The profit of any decisions on any tree, from the balances alone. It also checks that they can be carried out."""

from dataclasses import dataclass

import numpy as np

from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.tree import Tree

SAME_PROFIT = 1e-6  # of the parts of profit: what a solver's tolerances can move it by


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
    evenings, width = list(tree.evenings.values()), data.price.shape[1]
    row_of, start_of = ({name: n for n, name in enumerate(nodes)} for nodes in (tree.evenings, tree.starts))
    family_of, period_of = ({name: n for n, name in enumerate(names)} for names in (data.families, data.periods))
    family, period, previous, start = np.array(
        [
            (family_of[e.family], period_of[e.period], row_of.get(e.previous or "", -1), start_of[e.start])
            for e in evenings
        ]
    ).T
    wafers = decisions.wafers[start]
    output = wafers[:, None] * np.array([[*e.yields.values(), *[0.0] * (width - len(e.yields))] for e in evenings])
    stock, owed = output - decisions.used, data.demand[period, family] - decisions.sold
    for t in range(len(data.periods)):
        rows = period == t
        stock[rows] += stock[previous[rows]] if t else data.initial_stock[family[rows]]
        owed[rows] += owed[previous[rows]] if t else data.initial_backorder[family[rows]]

    slack = 1e-6 * (1 + data.demand.max() + data.initial_stock.max() + data.initial_backorder.max())
    passed_down = np.cumsum(decisions.used - decisions.sold, axis=1)
    loads = [
        (
            sum(decisions.wafers[start_of[name]] * weight for name, weight in limit.weights.items()),
            data.capacity[period_of[limit.period]],
        )
        for limit in tree.limits.values()
    ]
    rules = {
        "A quantity is negative.": min(part.min() for part in (decisions.wafers, decisions.used, decisions.sold))
        < -slack,
        "More is assigned than is in stock.": stock.min() < -slack,
        "More is delivered than is owed.": owed.min() < -slack,
        "A customer gets a lower grade, or units go missing.": max(-passed_down.min(), passed_down[:, -1].max())
        > slack,
        "Capacity is exceeded.": any(load > capacity * (1 + 1e-7) + 1e-7 for load, capacity in loads),
    }
    lines = {
        "sales": (data.price[family] * decisions.sold).sum(axis=1),
        "salvage": (data.salvage[family] * stock).sum(axis=1) * (period == len(data.periods) - 1),
        "production": -data.cost[family] * wafers,
        "holding": -(data.holding_cost[family] * stock).sum(axis=1),
        "backorders": -(data.backorder_cost[family] * owed).sum(axis=1),
    }
    probability = np.array([evening.probability for evening in evenings])
    return Evaluation(
        lines, probability, family, period, wafers, stock - owed, [rule for rule, broken in rules.items() if broken]
    )
