"""The thesis's values, as corrected in docs/brewery.md."""

import pandas as pd
import pytest
from helpers import cents

import lotwise

CASE = lotwise.example("brewery")


def alone(name, **options):
    return lotwise.solve(CASE, scenarios=pd.DataFrame({"scenario": [name], "probability": [1]}), **options)


@pytest.mark.parametrize(("name", "profit"), [("low", 5711869.37), ("intermediate", 6350747.20), ("high", 6975181.90)])
def test_one_scenario_is_the_deterministic_model(name, profit):
    result = alone(name)
    assert (result.status, result.objective) == ("optimal", cents(profit))
    assert result.metrics["evpi"] == cents(0) and result.metrics["vss"] == cents(0)


@pytest.mark.parametrize(
    ("example", "rp", "ws", "evpi", "eev", "vss"),
    [
        (1, 5857792.45, 6597632.45, 739840.00, None, None),
        (2, 5711869.37, 5965976.19, 254106.82, 5252646.10, 459223.26),
        (3, 5747722.49, 6283970.79, 536248.30, 5597458.61, 150263.88),
        (4, 5732984.16, 6345937.64, 612953.48, None, None),
    ],
)
def test_probability_sets(example, rp, ws, evpi, eev, vss):
    result = lotwise.solve(CASE, scenarios=f"brewery-example-{example}")
    metrics = result.metrics
    assert (result.objective, metrics["ws"], metrics["evpi"]) == (cents(rp), cents(ws), cents(evpi))
    if eev is None:
        assert metrics["eev"] is None and metrics["vss"] is None
        assert "'low'" in metrics["reasons"]["vss"] and "finished_capacity[" in metrics["reasons"]["vss"]
    else:
        assert (metrics["eev"], metrics["vss"]) == (cents(eev), cents(vss))


def test_printed_holding_rates_miss_the_published_profit():
    rates = {"products.raw_holding_rate": 0.15, "products.finished_holding_rate": 0.15}
    assert round(alone("low", set=rates).objective) == 5707359


def test_cost_of_the_published_sales_limit():
    limited, free = (alone("high", set={"published_sales_limit": on, "max_order_units": None}) for on in (True, False))
    assert round(free.objective - limited.objective) == 10086


def test_the_published_big_m_binds():
    assert alone("high", set={"max_order_units": None}).objective > 6975181.90 + 1


def test_table_4_8_needs_the_finished_store_lifted():
    plan = alone("intermediate")
    within = lotwise.evaluate(CASE, plan)
    assert within.status == "infeasible" and within.objective is None
    assert "'low'" in within.notes[0] and "finished_capacity" in within.notes[0]
    lifted = lotwise.evaluate(CASE, plan, set={"products.finished_capacity": 1e9})
    assert round(lifted.tables["outcomes"]["profit"][0]) == 3797669


def test_disposal_makes_every_plan_feasible():
    result = lotwise.solve(CASE, scenarios="brewery-example-1", set={"products.disposal_cost": 0.1})
    assert result.tables["cross_plans"]["objective"].notna().all()
    assert result.metrics["ws"] >= result.objective >= result.metrics["eev"]
