"""A variant's rules decide the objective, and our own big M is never one of them."""

import pandas as pd
import pytest
from helpers import cents
from markets import CBC, GLPK, PLAIN

import lotwise


def two_months(folder, change, demands=(100, 100), **settings):
    """A bottle costs 1 and sells for 3. An order costs 50, the line fills 100 a month, and the store holds 10."""
    file = folder / "variant.py"
    file.write_text(f'import pyomo.environ as pyo\nBASE = "brewery.py"\n{change}\n')
    free = ["production_cost", "finished_cost", "raw_holding_rate", "finished_holding_rate", "finished_capacity"]
    product = {"product": "ale", "purchase_cost": 1, "price": 3, "raw_capacity": 10} | dict.fromkeys(free, 0)
    month = {"lines": 1, "order_cost": 50, "purchase_budget": 1e4, "raw_stock_budget": 1e4}
    return {
        "problem": "brewery",
        "model": str(file),
        **{"units_per_line_hour": 100, "hours_per_day": 1, "days_per_period": 1},
        **dict.fromkeys(["labour_fraction", "quality_fraction", "cap_fraction", "label_fraction"], 0),
        **settings,
        "products": pd.DataFrame([product]),
        "periods": pd.DataFrame({"period": ["May", "June"], **month}),
        "scenarios": pd.DataFrame({"scenario": ["only"], "probability": 1}),
        "demand": pd.DataFrame({"scenario": "only", "product": "ale", "period": ["May", "June"], "demand": demands}),
    }


def dropping(*names):
    return "def modify(model, *_):\n" + "".join(f"    model.del_component('{name}')\n" for name in names)


def test_a_larger_store_allows_a_larger_order(tmp_path):
    case = two_months(tmp_path, dropping("raw_capacity"))
    result = lotwise.solve(case)
    assert (result.status, result.objective, result.metrics["standard_profit"]) == ("optimal", cents(350), None)
    assert result.plan["purchase"].tolist() == cents([200, 0])
    assert lotwise.evaluate(case, result).objective == cents(350)


def test_with_no_limit_on_purchases_the_user_must_give_one(tmp_path):
    change = dropping("raw_capacity", "raw_stock_budget", "purchase_budget")
    with pytest.raises(lotwise.InputError, match="max_order_units"):
        lotwise.solve(two_months(tmp_path, change))
    assert lotwise.solve(two_months(tmp_path, change, max_order_units=500)).objective == cents(350)
    assert lotwise.solve(two_months(tmp_path, change, max_order_units=150)).objective == cents(300)


EXTRA_SHIFT = """
FIRST_STAGE = ["order", "purchase", "output", "raw_stock", "shift"]
def modify(model, *_):
    model.shift = pyo.Var(model.periods, domain=pyo.Binary)
    for t in model.periods:
        model.line_capacity[t] = model.output["ale", t] <= 100 + 100 * model.shift[t]
        model.profit.expr -= 30 * model.shift[t]
"""


def test_a_variants_variables_are_shown_and_are_chosen_in_an_evaluation(tmp_path):
    case = two_months(tmp_path, EXTRA_SHIFT, demands=(200, 100))
    solved = lotwise.solve(case)
    for result in (solved, lotwise.evaluate(case, solved.plan)):
        variables = result.tables["variables"].set_index(["variable", "index"])["value"]
        assert result.objective == cents(470)
        assert (variables["shift", "May"], variables["shift", "June"], variables["sales", "ale,May"]) == (1, 0, 200)


@pytest.mark.parametrize("solver", [CBC, GLPK])
@pytest.mark.slow
def test_the_shipped_case_with_another_solver(solver):
    changes = {} if solver == "cbc" else PLAIN
    result = lotwise.solve(lotwise.example("brewery"), solver=solver, set=changes)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5747722.49, rel=1e-7))
    if solver == "cbc":
        assert result.metrics["evpi"] == pytest.approx(536248.30, abs=1) and "standard_profit" not in result.metrics
        assert "finished_capacity" in result.tables["cross_plans"]["infeasible_by"].dropna().iloc[0]
