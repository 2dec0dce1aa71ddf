"""Wafer co-production with random grades and downgrading."""

from lotwise.problem import Problem
from lotwise.problems.wafer.exact import MODEL, whole_model
from lotwise.problems.wafer.report import present
from lotwise.problems.wafer.solving import METHODS, evaluate, solve
from lotwise.problems.wafer.tables import PLAN, SCHEMA, with_warnings
from lotwise.problems.wafer.tree import Tree

__all__ = ["Tree"]

PROBLEM = Problem(
    name="wafer",
    example="wafer",
    schema=SCHEMA,
    methods=METHODS,
    solve=solve,
    plan=lambda _: PLAN,
    evaluate=evaluate,
    present=present,
    whole_model=whole_model,
    models=(MODEL,),
    prepare=with_warnings,
)
