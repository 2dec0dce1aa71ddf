"""The machine may end a period set up for one product, which it then makes in the next without a new setup.

This loosens a product's own rules, so the default method takes its general path.
"""

from typing import Any

import pyomo.environ as pyo

from lotwise import Case
from lotwise.problems.sclsp import Demand

BASE = "sclsp_pla.py"


def modify(model: Any, case: Case, demand: Demand) -> None:
    model.carry = pyo.Var(model.products, model.periods, domain=pyo.Binary)  # into this period
    model.carry[:, model.periods.first()].fix(0)
    model.del_component("setup_needed")

    @model.Constraint(model.products, model.periods)
    def setup_or_carry_needed(m: Any, product: str, period: str) -> Any:
        return m.quantity[product, period] <= demand.ceiling(product) * (
            m.setup[product, period] + m.carry[product, period]
        )

    @model.Constraint(model.products, list(model.periods)[1:])
    def carry_follows_setup(m: Any, product: str, period: str) -> Any:
        return m.carry[product, period] <= m.setup[product, m.periods.prev(period)]

    @model.Constraint(model.periods)
    def one_state(m: Any, period: str) -> Any:
        return sum(m.carry[:, period]) <= 1
