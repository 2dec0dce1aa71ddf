"""Every unit of demand that goes unmet costs goodwill. Needs a column of its own in products.csv."""

from typing import Any

from lotwise import Case, Column, Scenario

BASE = "brewery.py"
COLUMNS = {"products": [Column("lost_sale_penalty", "Goodwill lost with each unit not sold", unit="money a unit")]}


def modify(model: Any, case: Case, scenario: Scenario) -> None:
    penalty = case.column("products", "lost_sale_penalty")
    model.profit.expr -= sum(
        penalty[product] * (demand - model.sales[product, period])
        for (product, period), demand in scenario["demand"].items()
    )
