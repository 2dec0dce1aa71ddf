"""Solve or score a user's two-stage model."""

import numpy as np
import pandas as pd

from lotwise.cases.case import Case
from lotwise.cases.schema import Column, Table
from lotwise.errors import Fault, InputError, refusal, suggestion
from lotwise.modeling.modelfile import load_model
from lotwise.results.result import Result
from lotwise.results.tabulate import long_table
from lotwise.run import Run
from lotwise.stochastic.checking import Check
from lotwise.stochastic.first_stage import key_text
from lotwise.stochastic.fixed import judge_given_plan
from lotwise.stochastic.judging import drop_variables
from lotwise.stochastic.methods import solve_and_check
from lotwise.stochastic.risk import risk_of
from lotwise.stochastic.scenarios import ScenarioSet, declared_tables, own_scenarios
from lotwise.stochastic.trust import measure_trust
from lotwise.stochastic.twostage import TwoStage

PLAN = Table("plan", ["variable"], [Column("value", "The value of a first-stage variable", minimum=None)])


def _two_stage(case: Case, scenarios: ScenarioSet | None) -> TwoStage:
    assert case.model is not None
    if not declared_tables(case):
        raise refusal("it declares no uncertain data", "Give one of its TABLES the key 'scenario'", case.model)
    return TwoStage(load_model(case.model), case, scenarios or own_scenarios(case), risk=risk_of(case))


def solve(case: Case, scenarios: ScenarioSet | None, run: Run) -> Result:
    problem = _two_stage(case, scenarios)
    result, _, check = solve_and_check(problem, run)
    if check is not None:
        _add_tables(result, problem, check)
        result.metrics |= measure_trust(problem, check.plan, run)
    return result


def evaluate(case: Case, scenarios: ScenarioSet | None, plan: pd.DataFrame, run: Run) -> Result:
    problem = _two_stage(case, scenarios)
    keys = {key_text(key): key for key in problem.declared}
    if unknown := [name for name in plan["variable"] if name not in keys]:
        raise InputError(
            Fault(f"unknown variable '{name}'", suggestion(name, keys), "the plan", None, "variable")
            for name in unknown
        )
    given = dict.fromkeys(keys.values(), 0.0) | dict(zip(plan["variable"].map(keys), plan["value"], strict=True))
    result, check = judge_given_plan(problem, given, run)
    if check is not None and result.objective is not None:
        _add_tables(result, problem, check)
    result.metrics |= measure_trust(problem, np.array(list(given.values())), run)
    return result


def _add_tables(result: Result, problem: TwoStage, check: Check) -> None:
    scenarios = problem.scenarios
    drop_variables(result, tuple(name for name, _ in problem.declared))
    result.tables = {
        "plan": pd.DataFrame({"variable": map(key_text, problem.declared), "value": check.plan + 0.0}),
        "outcomes": long_table(
            {"scenario": scenarios.names}, probability=scenarios.probabilities, objective=check.objectives
        ),
    } | result.tables
