"""A grace fill rate: in each scenario, every unit delivered late beyond the share that service_level allows is fined.

It replaces the service target. Run it with --method saa.
"""

from typing import Any

import pyomo.environ as pyo

from lotwise import Case, Column
from lotwise.problems.sclsp import Demand

BASE = "sclsp_saa.py"
SETTINGS = [Column("grace_penalty", "Fine for each late unit beyond the grace", unit="money a unit", default=20.0)]


def modify(model: Any, case: Case, demand: Demand) -> None:
    model.del_component("service")
    model.del_component("service_level")  # no target is left for fine-tuning to raise
    level = case.column("products", "service_level")
    model.late = pyo.Var(model.scenarios, model.targeted, model.periods, domain=pyo.NonNegativeReals)
    model.fined = pyo.Var(model.scenarios, model.targeted, domain=pyo.NonNegativeReals)
    model.grace = pyo.ConstraintList()
    for s, product in model.fined:
        total, before = sum(demand.scenarios[s]["demand"][product, t] for t in model.periods), 0
        for t in model.periods:
            # New backlog is late. A lot is taken to clear the old backlog; where it does not, this overstates.
            late, backlog = model.late[s, product, t], model.backlog[s, product, t]
            model.grace.add(late >= backlog - before)
            model.grace.add(late >= backlog - total * (1 - model.setup[product, t]))
            before = backlog
        model.grace.add(sum(model.late[s, product, :]) <= (1 - level[product]) * total + model.fined[s, product])
    fines = sum(demand.scenarios[s].probability * model.fined[s, product] for s, product in model.fined)
    model.penalty.set_value(case.settings["grace_penalty"] * fines)
