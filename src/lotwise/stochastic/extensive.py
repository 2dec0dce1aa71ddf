"""Method ef: every scenario in one model, built by mpi-sppy."""

import numpy as np

from lotwise.errors import listing
from lotwise.modeling.conflict import describe_conflict
from lotwise.modeling.program import NotLinear, compile_model
from lotwise.modeling.solver import EXACT, solve_model, unbounded_error
from lotwise.run import Run
from lotwise.stochastic import sppy
from lotwise.stochastic.twostage import Outcome, TwoStage, first_stage

MOST_SCENARIOS_EXPLAINED = 30


class _Stopped(Exception):
    pass


def solve_extensive(problem: TwoStage, run: Run) -> Outcome:
    def build(index: int) -> object:
        if run.stopped:
            raise _Stopped
        run.say(f"Building scenario {index + 1:,} of {len(problem.scenarios):,}")
        return problem.build(problem.scenarios._at(index))

    try:
        whole, models = sppy.extensive_form(build, problem.scenarios.probabilities.tolist())
    except _Stopped:
        return Outcome("no_solution")
    with problem.file.blaming():
        solution = solve_model(whole, run, run.gap_or(EXACT), "Extensive form", first_stage(models[0]))
    if solution.status == "unbounded":
        raise unbounded_error()
    if solution.status == "infeasible":
        return infeasible_outcome(problem, run, whole)
    if solution.values is None:
        return Outcome("no_solution", bound=solution.bound)
    plan = np.array([variable.value for variable in first_stage(models[0])], dtype=float)
    return Outcome("feasible", plan, solution.objective, solution.bound)


def infeasible_outcome(problem: TwoStage, run: Run, whole: object = None) -> Outcome:
    """Blame one scenario if it fails alone, and otherwise the limits that clash across scenarios."""
    for index, name in enumerate(problem.scenarios.names[:MOST_SCENARIOS_EXPLAINED]):
        if problem.solve_scenario(index, run.grace(), gap=0.99).status == "infeasible":
            return Outcome(
                "infeasible", notes=[f"In scenario '{name}' these limits conflict: {problem.explain(index, run)}."]
            )
    try:
        limits = describe_conflict(compile_model(whole), run) if whole is not None else None
    except NotLinear:
        limits = None
    note = f"No one first-stage plan suits all of the scenarios {listing(problem.scenarios.names, 5)}."
    return Outcome("infeasible", notes=[note + (f" These limits conflict: {limits}." if limits else "")])
