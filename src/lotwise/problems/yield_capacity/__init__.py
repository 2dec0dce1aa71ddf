"""Lots under random yield and breakdowns, for the best service level (Mohammadi, Thevenin and Dolgui, 2020)."""

from lotwise.problem import Problem
from lotwise.problems.yield_capacity.report import present
from lotwise.problems.yield_capacity.solving import METHODS, evaluate, solve
from lotwise.problems.yield_capacity.tables import PLAN, SCHEMA

PROBLEM = Problem(
    name="yield-capacity",
    example="yield-capacity",
    schema=SCHEMA,
    methods=METHODS,
    solve=solve,
    plan=lambda _: PLAN,
    evaluate=evaluate,
    present=present,
)
