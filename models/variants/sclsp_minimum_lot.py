"""A setup commits the machine to at least `least_lot` units. A rule on one lot costs the default method nothing."""

from typing import Any

from lotwise import Case, Column
from lotwise.problems.sclsp import Demand

BASE = "sclsp_pla.py"
SETTINGS = [Column("least_lot", "Smallest lot of any product", unit="units", default=200)]


def modify(model: Any, case: Case, demand: Demand) -> None:
    least = case.settings["least_lot"]

    @model.Constraint(model.products, model.periods)
    def least_lot(m: Any, product: str, period: str) -> Any:
        return m.quantity[product, period] >= least * m.setup[product, period]
