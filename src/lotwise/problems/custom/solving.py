"""Solve or score a user's two-stage model. The check is to solve every scenario afresh under the plan."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.cases.case import Case
from lotwise.cases.schema import Column, Table
from lotwise.errors import Fault, InputError, LotwiseError, refusal, suggestion
from lotwise.modeling.modelfile import load_model
from lotwise.results.result import Result
from lotwise.results.tabulate import long_table
from lotwise.run import Run
from lotwise.stochastic.fixed import score_plan
from lotwise.stochastic.methods import solve_two_stage
from lotwise.stochastic.risk import risk_of
from lotwise.stochastic.scenarios import ScenarioSet, declared_tables, own_scenarios
from lotwise.stochastic.trust import measure_trust
from lotwise.stochastic.twostage import Key, TwoStage

PLAN = Table("plan", ["variable"], [Column("value", "The value of a first-stage variable", minimum=None)])


def _two_stage(case: Case, scenarios: ScenarioSet | None) -> TwoStage:
    assert case.model is not None
    if not declared_tables(case):
        raise refusal("it declares no uncertain data", "Give one of its TABLES the key 'scenario'", case.model)
    return TwoStage(load_model(case.model), case, scenarios or own_scenarios(case), risk=risk_of(case))


def _name(key: Key) -> str:
    name, index = key
    return name if index is None else f"{name}[{','.join(map(str, index if isinstance(index, tuple) else [index]))}]"


def solve(case: Case, scenarios: ScenarioSet | None, run: Run) -> Result:
    problem = _two_stage(case, scenarios)
    result, outcome = solve_two_stage(problem, run)
    if outcome.plan is None:
        return result
    checked = _scored(problem, dict(zip(problem.keys, outcome.plan, strict=True)), run.grace(np.inf))
    if checked.objective is None or problem.sign * checked.objective > outcome.objective + 1e-6 * (
        1 + abs(outcome.objective)
    ):
        raise LotwiseError(f"The solver's plan failed its check in each scenario. {' '.join(checked.notes)}")
    result.objective, result.tables = checked.objective, checked.tables | result.tables
    result.metrics |= checked.metrics | measure_trust(problem, outcome.plan, run)
    result._prove(problem.sign * outcome.bound)
    return result


def evaluate(case: Case, scenarios: ScenarioSet | None, plan: pd.DataFrame, run: Run) -> Result:
    problem = _two_stage(case, scenarios)
    keys = {_name(key): key for key in replace(problem, risk=None).keys}
    if unknown := [name for name in plan["variable"] if name not in keys]:
        raise InputError(
            Fault(f"unknown variable '{name}'", suggestion(name, keys), "the plan", None, "variable")
            for name in unknown
        )
    given = dict.fromkeys(keys.values(), 0.0) | dict(zip(plan["variable"].map(keys), plan["value"], strict=True))
    result = _scored(problem, given, run)
    result.metrics |= measure_trust(problem, np.array(list(given.values())), run)
    return result


def _scored(problem: TwoStage, given: dict[Key, float], run: Run) -> Result:
    result, values = score_plan(problem, given, run)
    if values is not None:
        keys, scenarios = replace(problem, risk=None).keys, problem.scenarios
        result.tables = {
            "plan": pd.DataFrame({"variable": map(_name, keys), "value": [given[key] + 0.0 for key in keys]}),
            "outcomes": long_table(
                {"scenario": scenarios.names}, probability=scenarios.probabilities, objective=values
            ),
        }
    return result
