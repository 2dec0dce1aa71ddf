"""The products share one store, which holds at most `room` units of expected stock at the end of a period."""

from typing import Any

from lotwise import Case, Column
from lotwise.problems.sclsp import Demand

BASE = "sclsp_pla.py"
SETTINGS = [Column("room", "Expected stock that the store holds", unit="units")]


def modify(model: Any, case: Case, demand: Demand) -> None:
    @model.Constraint(model.periods)
    def warehouse(m: Any, period: str) -> Any:
        stored = sum(m.expected_stock[product, period] for product in m.products)
        return stored <= case.settings["room"]
