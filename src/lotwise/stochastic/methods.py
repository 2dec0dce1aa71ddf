"""Solve a two-stage program by the method asked for, and measure what it is worth."""

from lotwise.cases.schema import Column
from lotwise.parallel.workers import Workers
from lotwise.results.result import Result
from lotwise.run import Run
from lotwise.stochastic.extensive import solve_extensive
from lotwise.stochastic.twostage import Outcome, TwoStage
from lotwise.stochastic.value import Worth, measure_worth

METHODS = {"ef": "the extensive form: every scenario in one model"}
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
        "CVaR is the mean of the scenarios beyond this quantile",
        kind="fraction",
        positive=True,
        maximum=0.9999,
        default=0.95,
    ),
)


def solve_two_stage(problem: TwoStage, run: Run, found: Outcome | None = None) -> tuple[Result, Outcome]:
    """Solve, unless a plan was ``found`` already, and measure its worth.

    The result still lacks its plan table and its evaluator's figures, which are the problem's to add.
    """
    with Workers(problem, run.jobs) as workers:
        outcome = found or solve_extensive(problem, run.share(0.85))
        result = blank_result(problem, "ef", outcome)
        if outcome.plan is None:
            return result, outcome
        wanted = problem.case.settings["metrics"]
        if wanted == "none":
            worth = Worth().undefined("metrics is set to none")
        elif problem.risk is not None:
            worth = Worth().undefined("it is defined for expected values, and risk_weight is above 0")
        else:
            worth = measure_worth(
                workers, outcome, run, wanted == "all" or len(problem.scenarios) <= MOST_FOR_WAIT_AND_SEE
            )
    result.metrics |= worth.metrics
    result.tables |= worth.tables
    return result, outcome


def blank_result(problem: TwoStage, method: str, outcome: Outcome) -> Result:
    result = Result(
        problem.case.problem,
        method,
        outcome.status,  # type: ignore[arg-type]
        "minimize" if problem.sign == 1 else "maximize",
        notes=list(outcome.notes),
        models=problem.file.provenance(),
    )
    if outcome.plan is not None:
        result.objective = problem.sign * outcome.objective
    result.metrics["scenarios"] = len(problem.scenarios)
    return result
