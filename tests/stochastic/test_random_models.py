"""Random two-stage model files, by every method, against an extensive form written out in plain Pyomo."""

import runpy

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition

import lotwise

ITEMS = ["ale", "bock", "cider"]
DOMAINS = ["pyo.NonNegativeReals", "pyo.NonNegativeIntegers", "pyo.Binary", "pyo.Reals"]
STEPPED = "pyo.RangeSet(0, 12, 3)"
ORDERS = ["list(demand)", "set(demand)", "sorted(demand, key=demand.get)"]  # a set's order differs between processes
MODEL = """
import pyomo.environ as pyo
from lotwise import Column, Table
TABLES = [Table("market", ["scenario", "item"], [Column("demand"), Column("crop")])]
FIRST_STAGE = {first_stage}
def build(case, scenario):
    demand, crop = scenario["demand"], scenario["crop"]
    items = list({order})
    domains = dict(ale={domains[0]}, bock={domains[1]}, cider={domains[2]})
    cost, price, penalty = {cost}, {price}, {penalty}
    m = pyo.ConcreteModel()
    m.make = pyo.Var(items, domain=lambda _, i: domains[i], bounds=(-2, 12))
    m.shift = pyo.Var(domain={shift}, bounds=(0, 3))
    m.sold = pyo.Var(items, domain={sold}, bounds=lambda _, i: (0, demand[i]))
    m.bought = pyo.Var(items, bounds=(0, {most_bought}))
    m.hours = pyo.Constraint(expr=sum(m.make[i] for i in items) <= {hours} + 4 * m.shift)
    m.stock = pyo.Constraint(items, rule=lambda m, i: m.sold[i] <= crop[i] * m.make[i] + m.bought[i])
    m.promise = pyo.Constraint(items, rule=lambda m, i: m.sold[i] >= {promised} * demand[i])
    profit = sum(price[i] * m.sold[i] - cost[i] * m.make[i] - penalty[i] * m.bought[i] for i in items)
    m.aim = pyo.Objective(expr={sign} * (profit - 2.5 * m.shift + {constant}), sense=-{sign})
    return m
"""


def random_case(seed, count, folder):
    """The case, and whether its second stage is linear."""
    rng = np.random.default_rng(seed)
    linear = seed % 3 > 0
    domains = rng.choice(DOMAINS if linear else [*DOMAINS, STEPPED, STEPPED], 3).tolist()
    sold = "pyo.NonNegativeReals" if linear else rng.choice(DOMAINS[:2])

    def by_item(low, high):
        return dict(zip(ITEMS, rng.uniform(low, high, 3).round(2).tolist(), strict=True))

    file = folder / "random_model.py"
    file.write_text(
        MODEL.format(
            first_stage=rng.permutation(["make", "shift"]).tolist(),
            order=ORDERS[seed // 3 % 3],
            domains=domains,
            cost=by_item(1, 4),
            price=by_item(2, 7),
            penalty=by_item(6, 9),
            shift=rng.choice(DOMAINS),
            sold=sold,
            most_bought=rng.choice([None, None, 3, 0]),
            hours=rng.integers(4, 15),
            promised=rng.choice([0, 0.4]),
            sign=rng.choice([1, -1]),
            constant=rng.choice([0, 50, -200]),
        )
    )
    names = [f"s{number}" for number in range(count)]
    cells = pd.MultiIndex.from_product([names, ITEMS], names=["scenario", "item"]).to_frame(index=False)
    case = {
        "problem": "custom",
        "model": str(file),
        "scenarios": pd.DataFrame({"scenario": names, "probability": rng.dirichlet(np.full(count, 3))}),
        "market": cells.assign(
            demand=rng.uniform(1, 10, len(cells)).round(1), crop=rng.choice([0, 1, 1, 1.5], len(cells))
        ),
    }
    return case, STEPPED not in domains and sold == "pyo.NonNegativeReals"


def plain_optimum(case):
    """None if it is infeasible."""
    build = runpy.run_path(case["model"])["build"]
    whole = pyo.ConcreteModel()
    whole.make = pyo.Var(ITEMS)
    whole.shift = pyo.Var()
    whole.steps = pyo.Var(ITEMS, domain=pyo.Integers)
    whole.ties = pyo.ConstraintList()
    expected = 0
    for name, chance in case["scenarios"].itertuples(index=False):
        rows = case["market"].query("scenario == @name").set_index("item")
        part = build(None, rows[["demand", "crop"]].to_dict())
        whole.add_component(name, part)
        whole.ties.add(part.shift == whole.shift)
        for item, make in part.make.items():
            whole.ties.add(make == whole.make[item])
            if not make.is_continuous() and not make.is_integer():
                make.domain = pyo.NonNegativeReals
                whole.ties.add(make == 3 * whole.steps[item])
        part.aim.deactivate()
        expected += chance * part.aim.expr
    whole.aim = pyo.Objective(expr=expected, sense=part.aim.sense)
    answer = pyo.SolverFactory("appsi_highs").solve(whole, load_solutions=False, options={"mip_rel_gap": 0})
    if answer.solver.termination_condition == TerminationCondition.infeasible:
        return None
    whole.solutions.load_from(answer)
    return pyo.value(whole.aim)


def compare_methods(case, linear, jobs, solver="highs"):
    optimum = plain_optimum(case)
    for method in ("ef", "lshaped", "ph") if linear else ("ef", "ph"):
        gap = 0.05 if method == "ph" else 0
        result = lotwise.solve(case, method=method, jobs=jobs, gap=gap, solver=solver, set={"metrics": "none"})
        if optimum is None:
            assert result.status == "infeasible"
            continue
        sign = 1 if result.sense == "minimize" else -1
        assert sign * result.bound <= sign * optimum + 1e-5
        assert sign * optimum <= sign * result.objective + 1e-5
        if method != "ph" or result.status == "optimal":
            assert result.objective == pytest.approx(optimum, abs=1e-4)
        assert method == "ph" or result.status == "optimal"


@pytest.mark.parametrize("seed", range(9))
def test_on_one_worker(seed, tmp_path):
    compare_methods(*random_case(seed, 3, tmp_path), jobs=1)


@pytest.mark.parametrize("seed", [4, 12])
@pytest.mark.slow
def test_on_two_workers_whose_sets_have_other_orders(seed, tmp_path):
    compare_methods(*random_case(seed, 11, tmp_path), jobs=2)
