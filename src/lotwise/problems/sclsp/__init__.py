"""Stochastic capacitated lot sizing (Stadtler and Heinrichs, 2024)."""

from lotwise.problem import Problem
from lotwise.problems.sclsp.cuts import add_cycle_bounds
from lotwise.problems.sclsp.data import read_data, with_todays_stock
from lotwise.problems.sclsp.demand import Demand, moments
from lotwise.problems.sclsp.freezing import with_frozen_lots
from lotwise.problems.sclsp.instances import generate_case, paper_grid
from lotwise.problems.sclsp.plant import Plant
from lotwise.problems.sclsp.policy import adaptive_policy
from lotwise.problems.sclsp.published import PLA_MODEL, SAA_MODEL, admit, whole_model
from lotwise.problems.sclsp.report import WORDS, present
from lotwise.problems.sclsp.sales.forecasting import with_forecast
from lotwise.problems.sclsp.solving import METHODS, evaluate, solve
from lotwise.problems.sclsp.tables import SCENARIO_DEMAND, SCHEMA, plan_table
from lotwise.problems.sclsp.trigeiro import read_trigeiro

__all__ = ["Demand", "Plant", "adaptive_policy", "add_cycle_bounds", "generate_case", "paper_grid"]

PROBLEM = Problem(
    name="sclsp",
    example="sclsp-plant",
    schema=SCHEMA,
    methods=METHODS,
    solve=solve,
    plan=plan_table,
    evaluate=evaluate,
    present=present,
    words=WORDS,
    shows_a_miss=True,
    models=(PLA_MODEL, SAA_MODEL, "sclsp_lots.py"),
    scenario_tables=lambda _: (SCENARIO_DEMAND,),
    prepare=lambda case, run: with_forecast(with_todays_stock(case), run),
    require_room=admit,
    whole_model=whole_model,
    follow_on=with_frozen_lots,
    read_foreign=read_trigeiro,
    moments=lambda case: moments(read_data(case)),
)
