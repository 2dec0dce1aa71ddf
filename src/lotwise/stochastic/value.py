"""What information and the stochastic plan are worth: WS, RP, EV, EEV, EVPI and VSS, in either objective sense."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lotwise.errors import explain, listing
from lotwise.modeling.solver import EXACT
from lotwise.parallel.workers import Workers
from lotwise.results.result import Result
from lotwise.results.verdict import CheckedPlan, FalseBound, pass_verdict
from lotwise.run import Run
from lotwise.stochastic.scoring import Scores, expectation, is_finished, score_scenarios
from lotwise.stochastic.twostage import Outcome, TwoStage

NAMES = ("ws", "ev", "eev", "evpi", "vss")
MOST_FOR_CROSS_TABLE = 10
WIDEST_GAP_FOR_EV = 1e-4  # EEV depends on which plan it finds, not only on how good that is


@dataclass
class Worth:
    """``metrics`` are in the model's own sense. One that is None has its reason in ``metrics["reasons"]``."""

    metrics: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(NAMES) | {"reasons": {}})
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def undefined(self, reason: str, *names: str) -> "Worth":
        self.metrics["reasons"] |= dict.fromkeys(names or NAMES, reason)
        return self

    def figure(self, name: str, found: tuple[float, float], sign: int, finished: bool, run: Run) -> bool:
        """Record (objective, bound), in the minimising sense, as an interval. Only if ``finished`` is it a number too."""
        objective, bound = found
        self.metrics[f"{name}_interval"] = sorted([sign * bound, sign * objective])
        if finished:
            self.metrics[name] = sign * objective
            return True
        low, high = self.metrics[f"{name}_interval"]
        why = run.stop_reason if run.stopped else "the solver could not close its gap"
        self.undefined(f"{why}, with {name.upper()} between {low:,.2f} and {high:,.2f}", name)
        return False

    def follows(self, name: str, *others: str) -> None:
        """The ``others`` are undefined for the reason that ``name`` is."""
        self.metrics |= dict.fromkeys(others)
        self.undefined(self.metrics["reasons"][name], *others)

    @contextmanager
    def surviving_failure(self, *names: str) -> Iterator[None]:
        """An error while these figures are worked out costs only them, and not the plan."""
        try:
            yield
        except FalseBound:
            raise
        except Exception as error:
            missing = [name for name in names if self.metrics.get(name) is None and name not in self.metrics["reasons"]]
            self.metrics["reasons"] |= dict.fromkeys(missing, failure_reason(error))

    def difference(self, name: str, worse: tuple[float, float], better: tuple[float, float]) -> None:
        """Each side is (objective, bound) in the minimising sense; theory says the difference is at least 0."""
        ends = [max(0.0, worse[1] - better[0]), max(0.0, worse[0] - better[1])]
        self.metrics[name] = min(max(worse[0] - better[0], ends[0]), ends[1])
        self.metrics[f"{name}_interval"] = ends


def failure_reason(error: Exception) -> str:
    return f"working it out failed: {explain(error)[1].rstrip('.')}"


def measure_worth(
    workers: Workers, outcome: Outcome, run: Run, wait_and_see: bool = True, size: float | None = None
) -> Worth:
    """With the ``size`` of the objective's terms, the figures are held against the outcome's: WS <= RP <= EEV."""
    worth = Worth()
    with worth.surviving_failure("ev", "eev", "vss"):
        _mean_plan(worth, workers, outcome, run, size)
    if not wait_and_see:
        return worth.undefined("there are many scenarios; --set metrics=all solves each one alone", "ws", "evpi")
    with worth.surviving_failure("ws", "evpi", "cross_plans"):
        _wait_and_see(worth, workers, outcome, run, size)
    return worth


def _wait_and_see(worth: Worth, workers: Workers, outcome: Outcome, run: Run, size: float | None) -> None:
    problem: TwoStage = workers.context
    names = problem.scenarios.names
    chances = problem.scenarios.probabilities
    gap = run.gap_or(EXACT)
    alone = score_scenarios(workers, run, None, gap, "Wait-and-see, batches")
    if not alone.complete:
        worth.undefined(_why_unfinished(run), "ws", "evpi")
        return
    if not np.isfinite(alone.objective).all():
        status = "unbounded" if np.isneginf(alone.objective).any() else "infeasible"
        worth.undefined(f"a scenario solved alone is {status}", "ws", "evpi")
        return
    best = (expectation(alone.objective, chances), expectation(alone.bound, chances))
    try:
        _hold_against(problem, "wait-and-see", bound=best[1], objective=outcome.objective, size=size)
    except FalseBound:
        worth.undefined("the solver's bounds on the scenarios alone are false: the plan beats them", "ws", "evpi")
        return
    worth.difference("evpi", (outcome.objective, outcome.bound), best)
    if not worth.figure("ws", best, problem.sign, all(alone.finished), run):
        worth.follows("ws", "evpi")
        return
    worth.tables["wait_and_see"] = pd.DataFrame(
        {"scenario": names, "probability": chances, "objective": problem.sign * alone.objective}
    )
    if 1 < len(names) <= MOST_FOR_CROSS_TABLE:
        _cross_table(worth, workers, outcome, alone, run)


def _mean_plan(worth: Worth, workers: Workers, outcome: Outcome, run: Run, size: float | None) -> None:
    problem: TwoStage = workers.context
    run.say("Solving the mean scenario")
    gap = min(run.gap_or(EXACT), WIDEST_GAP_FOR_EV)
    mean = problem.over(problem.scenarios._mean()).solve_scenario(0, run, gap=gap)
    if mean.values is None:
        reason = _why_unfinished(run) if mean.status == "stopped" else f"the mean scenario is {mean.status}"
        worth.undefined(reason, "ev", "eev", "vss")
        return
    finished = is_finished(mean, gap)
    if not worth.figure("ev", (mean.objective, mean.bound), problem.sign, finished, run):
        worth.follows("ev", "eev", "vss")
        return
    plan = mean.values[: len(problem.keys)]
    scores = score_scenarios(workers, run, plan, EXACT, "The mean plan in each scenario, batches")
    failed = np.flatnonzero(np.isposinf(scores.objective)).tolist()
    if len(failed):
        names = [f"'{problem.scenarios.names[index]}'" for index in failed]
        reason = (
            f"the plan for the mean scenario is infeasible in scenario {listing(names, 3)}, so VSS is unbounded. "
            f"In {names[0]} it runs into {problem.explain(failed[0], run, plan)}"
        )
        worth.undefined(reason, "eev", "vss")
        return
    if not scores.complete:
        worth.undefined(_why_unfinished(run), "eev", "vss")
        return
    chances = problem.scenarios.probabilities
    expected = (expectation(scores.objective, chances), expectation(scores.bound, chances))
    _hold_against(problem, run.method or "default", bound=outcome.bound, objective=expected[0], size=size)
    worth.difference("vss", expected, (outcome.objective, outcome.bound))
    if not worth.figure("eev", expected, problem.sign, all(scores.finished), run):
        worth.follows("eev", "vss")


def _hold_against(problem: TwoStage, method: str, bound: float, objective: float, size: float | None) -> None:
    """Raise FalseBound if a plan with this objective beats the bound."""
    if size is not None:
        trial = Result(problem.case.problem, method, "no_solution", "minimize" if problem.sign == 1 else "maximize")
        pass_verdict(trial, CheckedPlan(problem.sign * objective, size=size), problem.sign * bound)


def _why_unfinished(run: Run) -> str:
    return run.stop_reason if run.stopped else "the solver found no plan"


def _cross_table(worth: Worth, workers: Workers, outcome: Outcome, alone: Scores, run: Run) -> None:
    """Each scenario's own plan under every scenario, and what the stochastic plan gains over each."""
    problem: TwoStage = workers.context
    cells = []
    totals = []
    for owner, plan in zip(problem.scenarios.names, alone.plans, strict=True):
        scores = score_scenarios(workers, run, plan, EXACT, "")
        if not scores.complete or run.stopped:
            return
        for index, (name, value) in enumerate(zip(problem.scenarios.names, scores.objective, strict=True)):
            limit = None if np.isfinite(value) else problem.explain(index, run, plan)
            cells.append((owner, name, np.nan if limit else problem.sign * value, limit))
        expected = expectation(scores.objective, problem.scenarios.probabilities)
        if np.isfinite(expected):
            totals.append((owner, problem.sign * expected, round(expected - outcome.objective, 6) + 0.0))
        else:
            totals.append((owner, np.nan, np.nan))
    worth.tables["cross_plans"] = pd.DataFrame(cells, columns=["plan_of", "scenario", "objective", "infeasible_by"])
    worth.tables["scenario_plans"] = pd.DataFrame(totals, columns=["plan_of", "expected", "stochastic_gain"])
