"""Score a given first-stage plan under a model file's own rules."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lotwise.errors import listing
from lotwise.modeling.conflict import describe_conflict
from lotwise.modeling.program import NotLinear
from lotwise.modeling.solver import EXACT, Solver, unbounded_error
from lotwise.parallel.workers import Workers
from lotwise.results.result import Result
from lotwise.run import Run
from lotwise.stochastic.methods import blank_result
from lotwise.stochastic.risk import describe_outcomes
from lotwise.stochastic.scoring import score_scenarios
from lotwise.stochastic.twostage import Key, Outcome, TwoStage


def score_plan(problem: TwoStage, given: Mapping[Key, float], run: Run) -> tuple[Result, np.ndarray | None]:
    """The result, and the objective in each scenario if the plan is feasible in all."""
    problem = replace(problem, risk=None)  # CVaR follows from the outcomes
    plan = complete_plan(problem, given, run)
    if isinstance(plan, str):
        return blank_result(problem, "evaluate", Outcome("infeasible", notes=[f"The plan runs into {plan}."])), None
    with Workers(problem, run.jobs) as workers:
        scores = score_scenarios(workers, run, plan, EXACT, "The plan in each scenario, batches")
    failed = np.flatnonzero(np.isposinf(scores.objective)).tolist()
    if len(failed):
        names = listing(f"'{problem.scenarios.names[index]}'" for index in failed)
        note = f"The plan is infeasible in scenario {names}. It runs into {problem.explain(failed[0], run, plan)}."
        return blank_result(problem, "evaluate", Outcome("infeasible", notes=[note])), None
    if np.isneginf(scores.objective).any():
        raise unbounded_error()
    if not scores.complete:
        return blank_result(problem, "evaluate", Outcome("no_solution")), None
    values = problem.sign * scores.objective
    objective, metrics = describe_outcomes(values, problem.scenarios, problem.sign, problem.case)
    result = blank_result(problem, "evaluate", Outcome("feasible", plan, problem.sign * objective))
    result.metrics |= metrics
    return result, values


def complete_plan(problem: TwoStage, given: Mapping[Key, float], run: Run) -> np.ndarray | str:
    """The whole first stage, or the limits that rule the plan out whatever the scenario.

    Values that a plan file does not hold, such as stocks, are the best ones for the mean scenario.
    """
    plan = np.array([given.get(key, np.nan) for key in problem.keys], dtype=float)
    known = np.flatnonzero(~np.isnan(plan))
    if len(known) == len(plan):
        return plan
    try:
        program = problem.over(problem.scenarios._mean()).program(0)
    except NotLinear:
        return np.nan_to_num(plan)
    solver = Solver(program, run)
    slack = 1e-11 * np.abs(plan[known]) * ~program.integer[known]
    solver.set_bounds(known, plan[known] - slack, plan[known] + slack)
    values = solver.solve(run).values
    if values is None:  # keep only the first stage's own rows, so that the failure shows in the right scenario
        recourse_rows = np.flatnonzero(abs(program.matrix[:, len(plan) :]).sum(axis=1))
        solver.set_row_bounds(recourse_rows, -np.inf, np.inf)
        solver.set_costs(np.arange(len(program.cost)), 0.0)
        values = solver.solve(run).values
    return describe_conflict(solver.program, run) if values is None else values[: len(plan)]
