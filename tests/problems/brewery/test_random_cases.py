import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lotwise
from lotwise.cases.by_period import by_period
from lotwise.problems.brewery.evaluator import best_recourse, sell_at_once
from lotwise.results.tabulate import long_table


def random_case(seed, varying_prices=True):
    rng = np.random.default_rng(seed)
    products, periods, scenarios = ([f"{kind}{i}" for i in range(rng.integers(1, 4))] for kind in "pts")
    base = lotwise.load_case(lotwise.example("brewery"))
    table = base.tables["products"].iloc[: len(products)].assign(product=products, initial_raw=rng.choice([0, 5e3]))
    case = dict(base.settings, published_sales_limit=bool(rng.integers(2)), products=table)
    case["periods"] = base.tables["periods"].iloc[: len(periods)].assign(period=periods)
    case["scenarios"] = pd.DataFrame({"scenario": scenarios, "probability": rng.dirichlet(np.ones(len(scenarios)))})
    cells = {"product": products, "period": periods}
    size = len(products) * len(periods)
    case["demand"] = long_table({"scenario": scenarios, **cells}, demand=rng.uniform(0, 3e5, size * len(scenarios)))
    if varying_prices:
        scrap = np.where(rng.random(size) < 0.3, 0.1, np.nan)
        case["product_periods"] = long_table(cells, price=rng.uniform(1, 5, size), disposal_cost=scrap)
    return case


@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_identities_and_the_evaluator_agrees_with_the_model(seed):
    case = random_case(seed)
    result = lotwise.solve(case)
    metrics = result.metrics
    assert result.status == "optimal" and "standard_profit" not in metrics
    assert result.objective == pytest.approx(metrics["rp"], abs=1e-3)
    assert metrics["ws"] + 1e-3 >= result.objective >= (metrics["eev"] or -np.inf) - 1e-3
    assert lotwise.evaluate(case, result.plan).objective == pytest.approx(result.objective, abs=1e-3)


@given(st.integers(0, 10**6))
def test_selling_at_once_matches_the_lp_at_steady_prices(seed):
    case = lotwise.load_case(random_case(seed, varying_prices=False))
    demand = case.array("demand", "demand")
    output = np.random.default_rng(seed).uniform(0, 3e5, demand.shape[1:])
    holding = by_period(case, "finished_holding_rate") * by_period(case, "finished_cost")

    def margin(sales, stock, _):
        return (by_period(case, "price") * sales - holding * stock).sum()

    best = margin(*best_recourse(case, demand, output, np.full(demand.shape, 1e9)))
    assert margin(*sell_at_once(case, demand, output)) == pytest.approx(best)


def test_a_plan_beyond_capacity_and_bottles_is_named():
    plan = pd.DataFrame({"product": ["product-1"], "period": ["Feb"], "quantity": [6e5], "purchase": [0]})
    result = lotwise.evaluate(lotwise.example("brewery"), plan)
    assert result.status == "infeasible"
    assert "Feb by 72,000" in result.notes[0] and "bottles" in result.notes[1]
