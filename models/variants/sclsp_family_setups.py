"""Products come in families, in table order. Making any member in a period also takes one setup of the family."""

from typing import Any

import pyomo.environ as pyo

from lotwise import Case, Column
from lotwise.problems.sclsp import Demand

BASE = "sclsp_pla.py"
SETTINGS = [
    Column("family_size", "Products in a family", kind="integer", minimum=1, default=3),
    Column("family_setup_cost", "Cost of setting up a family", unit="money", default=200),
]


def modify(model: Any, case: Case, demand: Demand) -> None:
    size = case.settings["family_size"]
    family_of = {product: f"F{position // size + 1}" for position, product in enumerate(model.products)}
    model.families = pyo.Set(initialize=list(dict.fromkeys(family_of.values())))
    model.family_setup = pyo.Var(model.families, model.periods, domain=pyo.Binary)

    @model.Constraint(model.products, model.periods)
    def family_needed(m: Any, product: str, period: str) -> Any:
        return m.family_setup[family_of[product], period] >= m.setup[product, period]

    model.cost.expr += case.settings["family_setup_cost"] * pyo.quicksum(model.family_setup.values())
