"""Solve a two-stage program by the method asked for, or the one that suits its size, and measure what it is worth."""

from lotwise.cases.schema import Column
from lotwise.modeling.program import NotLinear
from lotwise.parallel.workers import Workers
from lotwise.results.result import Result, Sense
from lotwise.run import Run
from lotwise.stochastic.extensive import solve_extensive
from lotwise.stochastic.hedging import solve_hedging
from lotwise.stochastic.lshaped import solve_lshaped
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
)


def solve_two_stage(problem: TwoStage, run: Run, found: Outcome | None = None) -> tuple[Result, Outcome]:
    """Solve, unless a plan was ``found`` already, and measure its worth.

    The result still lacks its plan table and its evaluator's figures, which are the problem's to add.
    """
    count, wanted = len(problem.scenarios), problem.case.settings["metrics"]
    method = run.method or _default_method(problem)
    with Workers(problem, run.jobs) as workers:
        search = run if wanted == "none" else run.share(0.85)
        gap = run.gap_or(1e-7 if count <= MOST_FOR_EXTENSIVE_FORM else 1e-4)
        decompositions = {"lshaped": solve_lshaped, "ph": solve_hedging}
        outcome = found or (
            decompositions[method](workers, search, gap)
            if method in decompositions
            else solve_extensive(problem, search)
        )
        result = blank_result(problem, method, outcome)
        if outcome.plan is None:
            return result, outcome
        if wanted == "none":
            worth = Worth().undefined("metrics is set to none")
        elif problem.risk is not None:
            worth = Worth().undefined("it is defined for expected values, and risk_weight is above 0")
        else:
            worth = measure_worth(workers, outcome, run, wanted == "all" or count <= MOST_FOR_WAIT_AND_SEE)
    result.metrics |= worth.metrics
    result.tables |= worth.tables
    return result, outcome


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


def blank_result(problem: TwoStage, method: str, outcome: Outcome) -> Result:
    sense: Sense = "minimize" if problem.sign == 1 else "maximize"
    result = Result(
        problem.case.problem, method, outcome.status, sense, notes=list(outcome.notes), models=problem.file.provenance()
    )
    if outcome.plan is not None:
        result.objective = problem.sign * outcome.objective
    result.metrics["scenarios"] = len(problem.scenarios)
    return result
