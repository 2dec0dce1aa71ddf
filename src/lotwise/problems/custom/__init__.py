"""Any two-stage model file that declares its own tables."""

from lotwise.cases.schema import Schema
from lotwise.problem import Problem
from lotwise.problems.custom.report import present
from lotwise.problems.custom.solving import PLAN, evaluate, solve
from lotwise.stochastic.methods import METHODS, SETTINGS
from lotwise.stochastic.scenarios import declared_tables

PROBLEM = Problem(
    name="custom",
    example="farmer",
    schema=Schema(settings=SETTINGS),
    methods=METHODS,
    solve=solve,
    plan=lambda _: PLAN,
    evaluate=evaluate,
    present=present,
    scenario_tables=declared_tables,
)
