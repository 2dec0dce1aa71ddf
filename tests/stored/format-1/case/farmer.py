"""The farmer of Birge and Louveaux: plant now, then buy and sell once the harvest is known.

It shows all that a model of your own needs: its data, its first stage, and how to build one scenario.
"""

from typing import Any

import pyomo.environ as pyo

from lotwise import Case, Column, Scenario, Table

SETTINGS = [
    Column("total_acres", "Land to plant", unit="acres"),
    Column(
        "sense", "Maximise profit, or minimise its negative", kind="text", choices=("profit", "cost"), default="profit"
    ),
]
TABLES = [
    Table(
        "crops",
        ["crop"],
        [
            Column("planting_cost", "Cost of planting", unit="money an acre"),
            Column("price", "Selling price, up to the quota", unit="money a ton"),
            Column("requirement", "Needed as feed", unit="tons"),
            Column("purchase_price", "Unset: it cannot be bought", unit="money a ton", optional=True),
            Column("quota", "Unset: no quota", unit="tons", optional=True),
            Column("price_over_quota", "Selling price beyond the quota", unit="money a ton", default=0.0),
        ],
    ),
    Table("yields", ["scenario", "crop"], [Column("yield", "Harvest", unit="tons an acre")], refers=["crops"]),
]
FIRST_STAGE = ["acres"]


def build(case: Case, scenario: Scenario) -> Any:
    planting, price, needed, buying, quota, low_price = (case.column("crops", c.name) for c in TABLES[0].columns)
    model = pyo.ConcreteModel("farmer")
    model.crops = pyo.Set(initialize=case.labels("crops"))
    model.acres = pyo.Var(model.crops, domain=pyo.NonNegativeReals)
    model.sold = pyo.Var(model.crops, bounds=lambda _, crop: (0, quota[crop]))
    model.sold_over_quota = pyo.Var(model.crops, domain=pyo.NonNegativeReals)
    model.bought = pyo.Var(model.crops, bounds=lambda _, crop: (0, 0 if buying[crop] is None else None))

    model.land = pyo.Constraint(expr=sum(model.acres.values()) <= case.settings["total_acres"])

    @model.Constraint(model.crops)
    def harvest(m: Any, crop: str) -> Any:
        """What is grown or bought covers the feed and the sales."""
        return (
            scenario["yield"][crop] * m.acres[crop] + m.bought[crop]
            >= needed[crop] + m.sold[crop] + m.sold_over_quota[crop]
        )

    profit = sum(
        price[crop] * model.sold[crop]
        + low_price[crop] * model.sold_over_quota[crop]
        - (buying[crop] or 0) * model.bought[crop]
        - planting[crop] * model.acres[crop]
        for crop in model.crops
    )
    maximise = case.settings["sense"] == "profit"
    model.objective = pyo.Objective(
        expr=profit if maximise else -profit, sense=pyo.maximize if maximise else pyo.minimize
    )
    return model
