"""Lot sizing by sample average approximation: backlog is averaged over scenarios (Stadtler and Heinrichs, 2024, 4.1).

Lots, capacity, the service row and the cost are in sclsp_lots.py.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise import Case
from lotwise.problems.sclsp import Demand, add_cycle_bounds

Model = Any
Relation = Any

BASE = "sclsp_lots.py"


def modify(model: Model, case: Case, demand: Demand) -> None:
    chance = [scenario.probability for scenario in demand.scenarios]
    wanted: dict[tuple[int, str, str], Any] = {}  # cumulative demand
    for number, scenario in enumerate(demand.scenarios):
        for product in model.products:
            total = 0
            for period in model.periods:
                total = wanted[number, product, period] = total + scenario["demand"][product, period]

    model.scenarios = pyo.Set(initialize=range(len(chance)))
    model.backlog = pyo.Var(model.scenarios, model.products, model.periods, domain=pyo.NonNegativeReals)

    @model.Constraint(model.scenarios, model.products, model.periods)
    def stock_balance(m: Model, scenario: int, product: str, period: str) -> Relation:
        """Demand beyond the supply is backlog; what is left over is stock, which is not negative (6), (14)."""
        return m.supply[product, period] + m.backlog[scenario, product, period] >= wanted[scenario, product, period]

    @model.Constraint(model.products, model.periods)
    def mean_backlog(m: Model, product: str, period: str) -> Relation:
        return m.expected_backlog[product, period] == sum(
            chance[s] * m.backlog[s, product, period] for s in m.scenarios
        )

    for product, period in model.expected_stock:
        mean = sum(chance[s] * wanted[s, product, period] for s in model.scenarios)
        model.expected_stock[product, period] = (
            model.supply[product, period] - mean + model.expected_backlog[product, period]
        )

    # These only speed up the search; lotwise drops them if a change to the model makes them bind.
    if model.targeted:
        curves = {cell: backlog_curve([wanted[s, *cell] for s in model.scenarios], chance) for cell in model.supply}
        add_cycle_bounds(model, case, curves)


def backlog_curve(totals: list[float], chance: list[float]) -> tuple[list[float], list[float], float]:
    """The sample's expected backlog at each of its kinks, and its mean."""
    order = np.argsort(totals)
    kinks, weights = np.array(totals)[order], np.array(chance)[order]
    above = np.cumsum((weights * kinks)[::-1])[::-1] - kinks * np.cumsum(weights[::-1])[::-1]
    return kinks.tolist(), above.tolist(), float(weights @ kinks)
