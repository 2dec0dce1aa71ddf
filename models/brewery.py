"""The brewery's plan for one demand scenario (Vineet, 2006). Numbers in brackets are the thesis's equations.

One scenario is the deterministic model. lotwise joins several into the two-stage model by making them agree on the
variables in FIRST_STAGE.
"""

from typing import Any

import pyomo.environ as pyo

from lotwise import Case, Scenario

Model = Any
Relation = Any

FIRST_STAGE = ["order", "purchase", "output", "raw_stock"]


def build(case: Case, scenario: Scenario) -> Model:
    model = pyo.ConcreteModel("brewery")
    model.products = pyo.Set(initialize=case.labels("products"))
    model.periods = pyo.Set(initialize=case.labels("periods"))

    model.order = pyo.Var(model.periods, domain=pyo.Binary)
    model.purchase = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.output = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.raw_stock = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.sales = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.stock = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    may_scrap = [cell for cell, cost in by_period(case, "disposal_cost").items() if cost is not None]
    model.scrap = pyo.Var(may_scrap, domain=pyo.NonNegativeReals)

    define_production(model, case)
    define_purchasing(model, case)
    define_sales(model, case, scenario)
    define_profit(model, case)
    return model


def by_period(case: Case, name: str) -> dict[tuple[str, str], Any]:
    """A product's cost, price or capacity in each period: from product_periods where set there."""
    usual, special = case.column("products", name), case.column("product_periods", name)
    cells = [(product, period) for product in usual for period in case.labels("periods")]
    return {cell: usual[cell[0]] if special.get(cell) is None else special[cell] for cell in cells}


def material_cost(case: Case) -> dict[tuple[str, str], float]:
    """A bottle with its cap and label."""
    extras = 1 + case.settings["cap_fraction"] + case.settings["label_fraction"]
    return {cell: cost * extras for cell, cost in by_period(case, "purchase_cost").items()}


def line_units(case: Case) -> dict[str, float]:
    """What the lines can fill in each period."""
    hours = case.settings["hours_per_day"] * case.settings["days_per_period"]
    return {t: n * hours * case.settings["units_per_line_hour"] for t, n in case.column("periods", "lines").items()}


def opening(m: Model, stock: Any, initial: dict[str, float], product: str, period: str) -> Any:
    return initial[product] if period == m.periods.first() else stock[product, m.periods.prev(period)]


def define_production(model: Model, case: Case) -> None:
    capacity, initial = line_units(case), case.column("products", "initial_raw")

    @model.Constraint(model.periods)
    def line_capacity(m: Model, period: str) -> Relation:
        """Output fits on the lines (3.9)."""
        return sum(m.output[product, period] for product in m.products) <= capacity[period]

    @model.Constraint(model.products, model.periods)
    def raw_balance(m: Model, product: str, period: str) -> Relation:
        """Bottles in stock or bought are either filled or carried (3.16)."""
        return opening(m, m.raw_stock, initial, product, period) + m.purchase[product, period] == (
            m.output[product, period] + m.raw_stock[product, period]
        )


def define_purchasing(model: Model, case: Case) -> None:
    material, room, capacity = material_cost(case), by_period(case, "raw_capacity"), line_units(case)
    order_cost, budget, stock_budget = (
        case.column("periods", name) for name in ("order_cost", "purchase_budget", "raw_stock_budget")
    )

    @model.Constraint(model.products, model.periods)
    def raw_capacity(m: Model, product: str, period: str) -> Relation:
        """Bottles fit in the store (3.10)."""
        return m.raw_stock[product, period] <= room[product, period]

    @model.Constraint(model.periods)
    def raw_stock_budget(m: Model, period: str) -> Relation:
        """The value held as bottles is within its budget (3.11)."""
        return sum(material[p, period] * m.raw_stock[p, period] for p in m.products) <= stock_budget[period]

    @model.Constraint(model.periods)
    def purchase_budget(m: Model, period: str) -> Relation:
        """Purchases and the order are within their budget (3.15)."""
        spent = sum(material[p, period] * m.purchase[p, period] for p in m.products)
        return spent + order_cost[period] * m.order[period] <= budget[period]

    @model.Param(model.periods, mutable=True)
    def most_bought(m: Model, period: str) -> float:
        """The big M: what can be filled or stored, or paid for. lotwise raises it if a variant eases those limits."""
        most = capacity[period] + sum(room[product, period] for product in m.products)
        if (cheapest := min(material[product, period] for product in m.products)) > 0:
            most = min(most, budget[period] / cheapest)
        if case.settings["max_order_units"] is not None:
            most = min(most, case.settings["max_order_units"])
        return most

    @model.Constraint(model.periods)
    def order_needed(m: Model, period: str) -> Relation:
        """Buying takes an order (3.17)."""
        return sum(m.purchase[product, period] for product in m.products) <= m.most_bought[period] * m.order[period]


def define_sales(model: Model, case: Case, scenario: Scenario) -> None:
    room, initial = by_period(case, "finished_capacity"), case.column("products", "initial_finished")

    @model.Constraint(model.products, model.periods)
    def finished_balance(m: Model, product: str, period: str) -> Relation:
        """Opening stock plus output is sold, carried or, where that is allowed, scrapped (3.6)."""
        scrapped = m.scrap[product, period] if (product, period) in m.scrap else 0
        return opening(m, m.stock, initial, product, period) + m.output[product, period] == (
            m.sales[product, period] + m.stock[product, period] + scrapped
        )

    @model.Constraint(model.products, model.periods)
    def demand_limit(m: Model, product: str, period: str) -> Relation:
        """No more is sold than is wanted (3.8)."""
        return m.sales[product, period] <= scenario["demand"][product, period]

    @model.Constraint(model.products, model.periods)
    def finished_capacity(m: Model, product: str, period: str) -> Relation:
        """Finished stock fits in the store (3.13)."""
        return m.stock[product, period] <= room[product, period]

    if case.settings["published_sales_limit"]:

        @model.Constraint(model.products, model.periods)
        def published_sales_limit(m: Model, product: str, period: str) -> Relation:
            """It has no physical meaning, but the published results depend on it (3.7)."""
            return m.sales[product, period] <= m.stock[product, period] + m.output[product, period]


def define_profit(model: Model, case: Case) -> None:
    """Sales less costs (3.1) to (3.5)."""
    material = material_cost(case)
    price, filling, value, raw_rate, finished_rate, disposal = (
        by_period(case, name)
        for name in (
            "price",
            "production_cost",
            "finished_cost",
            "raw_holding_rate",
            "finished_holding_rate",
            "disposal_cost",
        )
    )
    overheads = 1 + case.settings["labour_fraction"] + case.settings["quality_fraction"]
    cells = list(price)

    model.revenue = pyo.Expression(expr=sum(price[c] * model.sales[c] for c in cells))
    model.production_cost = pyo.Expression(expr=sum(overheads * filling[c] * model.output[c] for c in cells))
    model.purchase_cost = pyo.Expression(expr=sum(material[c] * model.purchase[c] for c in cells))
    model.order_cost = pyo.Expression(
        expr=sum(cost * model.order[period] for period, cost in case.column("periods", "order_cost").items())
    )
    model.holding_cost = pyo.Expression(
        expr=sum(
            raw_rate[c] * material[c] * model.raw_stock[c] + finished_rate[c] * value[c] * model.stock[c] for c in cells
        )
    )
    model.disposal_cost = pyo.Expression(expr=sum(disposal[c] * model.scrap[c] for c in model.scrap))
    costs = model.production_cost + model.purchase_cost + model.order_cost + model.holding_cost + model.disposal_cost
    model.profit = pyo.Objective(expr=model.revenue - costs, sense=pyo.maximize)
