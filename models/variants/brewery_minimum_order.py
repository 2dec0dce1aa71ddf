"""The supplier takes no order below a minimum size."""

from typing import Any

from lotwise import Case, Column, Scenario

BASE = "brewery.py"
SETTINGS = [Column("min_order_units", "Smallest order, over all products", unit="units", default=900_000)]


def modify(model: Any, case: Case, scenario: Scenario) -> None:
    @model.Constraint(model.periods)
    def minimum_order(m: Any, period: str) -> Any:
        return sum(m.purchase[:, period]) >= case.settings["min_order_units"] * m.order[period]
