"""What the SAA and PLA lot-sizing models share: lots, setups, capacity and the service row.

Numbers in brackets are the equations of Stadtler and Heinrichs (2024). This file is a base: sclsp_saa.py and
sclsp_pla.py each complete it by saying what ``expected_backlog`` is.
"""

from typing import Any

import pyomo.environ as pyo

from lotwise import Case
from lotwise.problems.sclsp import Demand

Model = Any
Relation = Any

FIRST_STAGE = ["setup", "quantity", "supply", "overtime"]
PENALTY_FACTOR = 1000  # a missed target must cost far more than any way of meeting it


def build(case: Case, demand: Demand) -> Model:
    model = pyo.ConcreteModel("lot sizing")
    model.products = pyo.Set(initialize=case.labels("products"))
    model.periods = pyo.Set(initialize=case.labels("periods"))
    flexible = [period for period, cost in case.column("periods", "overtime_cost").items() if cost is not None]

    model.setup = pyo.Var(model.products, model.periods, domain=pyo.Binary)
    model.quantity = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.supply = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.overtime = pyo.Var(flexible, domain=pyo.NonNegativeReals)
    model.expected_backlog = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.expected_stock = pyo.Expression(model.products, model.periods, initialize=0)

    define_lots(model, case, demand)
    define_service(model, case, demand)
    define_cost(model, case, demand)
    return model


def by_period(case: Case, name: str) -> dict[tuple[str, str], float]:
    """A product's cost or time in each period: from product_periods where set there."""
    usual, special = case.column("products", name), case.column("product_periods", name)
    periods = case.labels("periods")
    return {(p, t): usual[p] if special.get((p, t)) is None else special[p, t] for p in usual for t in periods}


def define_lots(model: Model, case: Case, demand: Demand) -> None:
    initial, available = case.column("products", "initial_stock"), case.column("periods", "capacity")
    setup_time, unit_time = by_period(case, "setup_time"), by_period(case, "unit_time")
    ceiling = {product: demand.ceiling(product) for product in model.products}

    @model.Constraint(model.products, model.periods)
    def supply_balance(m: Model, product: str, period: str) -> Relation:
        """Supply is the initial stock plus everything made so far."""
        before = initial[product] if period == m.periods.first() else m.supply[product, m.periods.prev(period)]
        return m.supply[product, period] == before + m.quantity[product, period]

    @model.Constraint(model.products)
    def end_stock(m: Model, product: str) -> Relation:
        """On average, the horizon does not end in debt (7)."""
        kept = initial[product] if case.settings["end_stock"] == "initial" else 0
        return m.supply[product, m.periods.last()] >= demand.mean(product, m.periods.last()) + kept

    @model.Constraint(model.periods)
    def capacity(m: Model, period: str) -> Relation:
        """Setups and lots fit in the period, with overtime where it has a price (8)."""
        used = sum(
            setup_time[p, period] * m.setup[p, period] + unit_time[p, period] * m.quantity[p, period]
            for p in m.products
        )
        return used <= available[period] + (m.overtime[period] if period in m.overtime else 0)

    @model.Constraint(model.products, model.periods)
    def setup_needed(m: Model, product: str, period: str) -> Relation:
        """A lot takes a setup (9). The big M is the most that is of any use, or that fits."""
        most = ceiling[product] - initial[product]
        if period not in m.overtime and unit_time[product, period] > 0:
            most = min(most, max(0, available[period] - setup_time[product, period]) / unit_time[product, period])
        return m.quantity[product, period] <= most * m.setup[product, period]


def define_service(model: Model, case: Case, demand: Demand) -> None:
    level, backlog_cost = case.column("products", "service_level"), case.column("products", "backlog_cost")
    measure = {product: own or case.settings["service"] for product, own in case.column("products", "service").items()}
    model.targeted = pyo.Set(initialize=[p for p in model.products if backlog_cost[p] is None])
    model.service_level = pyo.Param(model.targeted, initialize=lambda _, p: level[p], mutable=True)  # tuning raises it
    model.shortfall = pyo.Var(model.targeted, domain=pyo.NonNegativeReals)

    @model.Constraint(model.targeted)
    def service(m: Model, product: str) -> Relation:
        """Backlog stays within the share that gamma or delta allows, or the penalty is paid (10), (20)."""
        if measure[product] == "alpha":
            return pyo.Constraint.Skip
        if measure[product] == "beta":
            raise ValueError("this model cannot hold the fill rate (beta), which is not convex")
        totals = [demand.mean(product, period) for period in m.periods]
        allowed = (1 - m.service_level[product]) * (sum(totals) if measure[product] == "delta" else totals[-1])
        return sum(m.expected_backlog[product, period] for period in m.periods) <= allowed + m.shortfall[product]

    @model.Constraint(
        [product for product in model.targeted if measure[product] == "alpha" and level[product] > 0], model.periods
    )
    def no_stockout(m: Model, product: str, period: str) -> Relation:
        """For alpha, supply covers demand with the target probability in every period."""
        return m.supply[product, period] + m.shortfall[product] >= demand.quantile(product, period, level[product])


def define_cost(model: Model, case: Case, demand: Demand) -> None:
    """Setups, expected holding and backlog, overtime and the service penalty (5), (17)."""
    holding, setup, unit_time = (by_period(case, name) for name in ("holding_cost", "setup_cost", "unit_time"))
    backlog, overtime = case.column("products", "backlog_cost"), case.column("periods", "overtime_cost")
    dearest_time = max((cost or 0) for cost in overtime.values())

    def penalty(product: str) -> float:
        lot = demand.mean(product, model.periods.last()) / len(model.periods) or 1
        unit = max(
            len(model.periods) * holding[product, t] + setup[product, t] / lot + dearest_time * unit_time[product, t]
            for t in model.periods
        )
        return PENALTY_FACTOR * unit or 1

    model.setup_cost = pyo.Expression(expr=sum(cost * model.setup[cell] for cell, cost in setup.items()))
    model.holding_cost = pyo.Expression(expr=sum(cost * model.expected_stock[cell] for cell, cost in holding.items()))
    model.backlog_cost = pyo.Expression(expr=sum((backlog[p] or 0) * model.expected_backlog[p, t] for p, t in holding))
    model.overtime_cost = pyo.Expression(expr=sum(overtime[t] * model.overtime[t] for t in model.overtime))
    model.penalty = pyo.Expression(expr=sum(penalty(p) * model.shortfall[p] for p in model.targeted))
    model.cost = pyo.Objective(
        expr=model.setup_cost + model.holding_cost + model.backlog_cost + model.overtime_cost + model.penalty
    )
