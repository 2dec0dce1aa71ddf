"""Solve a two-stage program by the method asked for, or the one that suits its size, and measure what it is worth."""

import math
from dataclasses import replace

from lotwise.cases.schema import Column
from lotwise.modeling.program import NotLinear
from lotwise.modeling.solver import Unbounded
from lotwise.parallel.workers import Workers
from lotwise.results.result import Result
from lotwise.run import Run
from lotwise.stochastic.checking import Check, WrongTemplate, check_plan
from lotwise.stochastic.extensive import solve_extensive
from lotwise.stochastic.hedging import solve_hedging
from lotwise.stochastic.judging import judge, new_result, verdict_size
from lotwise.stochastic.lshaped import solve_lshaped
from lotwise.stochastic.recourse import IntegerRecourse
from lotwise.stochastic.twostage import Outcome, TwoStage
from lotwise.stochastic.value import Worth, measure_worth

METHODS = {
    "ef": "the extensive form: every scenario in one model",
    "lshaped": "L-shaped decomposition, for a linear second stage",
    "ph": "progressive hedging, for any second stage",
}
MOST_FOR_EXTENSIVE_FORM = 50
MOST_FOR_INTEGER_RECOURSE = 500
MOST_FOR_WAIT_AND_SEE = 2000
SEARCH_SHARE = 0.85  # of a time limit, where EVPI and VSS are wanted too

SETTINGS = (
    Column(
        "metrics",
        f"Whether to compute EVPI and VSS; auto leaves EVPI out above {MOST_FOR_WAIT_AND_SEE:,} scenarios",
        kind="text",
        choices=("auto", "all", "none"),
        default="auto",
    ),
    Column("risk_weight", "Weight on CVaR; the rest is on the mean", kind="fraction", default=0.0),
    Column(
        "risk_level",
        "CVaR is the mean beyond this quantile",
        kind="fraction",
        positive=True,
        maximum=0.9999,
        default=0.95,
    ),
    Column("bundle_size", "Scenarios in a bundle; unset suits the count", kind="integer", minimum=1, optional=True),
    Column(
        "reduce_to", "Keep this many scenarios, by fast forward selection", kind="integer", minimum=1, optional=True
    ),
    Column("validation_count", "Fresh scenarios on which to score the plan", kind="integer", minimum=2, optional=True),
    Column(
        "gap_batches",
        "Fresh samples from which to estimate the optimality gap",
        kind="integer",
        minimum=2,
        optional=True,
    ),
    Column("gap_batch_size", "Scenarios in each of those", kind="integer", minimum=1, default=30),
    Column(
        "checked_scenarios",
        "Most scenarios whose Pyomo models are built anew to check the plan",
        kind="integer",
        minimum=1,
        default=200,
    ),
)


def solve_two_stage(problem: TwoStage, run: Run, found: Outcome | None = None) -> tuple[Result, Outcome]:
    """Solve, check the plan, pass the verdict and measure the plan's worth.

    The result still lacks its plan table, which is the problem's to add. The outcome has a plan only if the result
    has. For a plan that was ``found`` and judged elsewhere, the result holds only the worth.
    """
    if found is None:
        result, outcome, _ = solve_and_check(problem, run)
        return result, outcome
    result = new_result(problem, run.method or "ef")
    with Workers(problem, run.jobs) as workers:
        _add_worth(result, workers, found, run, size=None)
    return result, found


def solve_and_check(problem: TwoStage, run: Run) -> tuple[Result, Outcome, Check | None]:
    """``solve_two_stage``, and the check of the plan if the result has one."""
    method = run.method or _default_method(problem)
    result = new_result(problem, method)
    try:
        with Workers(problem, run.jobs) as workers:
            outcome = _search(workers, method, run)
            outcome = _without_proof(outcome) if problem.restricted else outcome
            check = None if outcome.plan is None else check_plan(workers, outcome.plan, run)
            judge(result, problem, check, outcome)
            if check is None or result.objective is None:
                return result, replace(outcome, status=result.status, plan=None), None
            outcome = replace(outcome, objective=problem.sign * result.objective)
            result.metrics["rp"] = result.objective
            _add_worth(result, workers, outcome, run, size=verdict_size(check))
            return result, outcome, check
    except WrongTemplate:
        problem.give_up_template()
        return solve_and_check(problem, run)
    except (IntegerRecourse, NotLinear):
        if run.method is not None or method == "ef":
            raise
        return solve_and_check(problem, replace(run, method="ef"))  # the first scenario was not like the rest
    except Unbounded:
        if method != "lshaped":
            raise
        # It knows a direction in which the cost falls for ever, but not that there is a plan to start from.
        with Workers(replace(problem, costless=True), run.jobs) as workers:
            outcome = _search(workers, method, run)
        if outcome.plan is not None:
            raise
        judge(result, problem, None, Outcome(outcome.status, notes=outcome.notes))
        return result, outcome, None


def _search(workers: Workers, method: str, run: Run) -> Outcome:
    problem: TwoStage = workers.context
    search = run if problem.case.settings["metrics"] == "none" else run.share(SEARCH_SHARE)
    if method not in ("lshaped", "ph"):
        return solve_extensive(problem, search)
    gap = run.gap_or(1e-7 if len(problem.scenarios) <= MOST_FOR_EXTENSIVE_FORM else 1e-4)
    return {"lshaped": solve_lshaped, "ph": solve_hedging}[method](workers, search, gap)


def _without_proof(outcome: Outcome) -> Outcome:
    if outcome.status == "infeasible":
        return Outcome("no_solution", notes=outcome.notes)
    return replace(outcome, bound=-math.inf)


def _add_worth(result: Result, workers: Workers, outcome: Outcome, run: Run, size: float | None) -> None:
    problem: TwoStage = workers.context
    wanted = problem.case.settings["metrics"]
    if wanted == "none":
        worth = Worth().undefined("metrics is set to none")
    elif problem.restricted:
        worth = Worth().undefined("no solve of this model is proven optimal")
    elif problem.risk is not None:
        worth = Worth().undefined("it is defined for expected values, and risk_weight is above 0")
    else:
        wait_and_see = wanted == "all" or len(problem.scenarios) <= MOST_FOR_WAIT_AND_SEE
        worth = measure_worth(workers, outcome, run, wait_and_see, size)
    result.metrics |= worth.metrics
    result.tables |= worth.tables


def _default_method(problem: TwoStage) -> str:
    count = len(problem.scenarios)
    try:
        if count <= MOST_FOR_EXTENSIVE_FORM:
            return "ef"
        if not problem.program(0).integer[len(problem.keys) :].any():
            return "lshaped"
    except NotLinear:
        return "ef"
    return "ef" if count <= MOST_FOR_INTEGER_RECOURSE else "ph"
