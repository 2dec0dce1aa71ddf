"""What information and the stochastic plan are worth: WS, RP, EV, EEV, EVPI and VSS, in either objective sense."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lotwise.errors import listing
from lotwise.modeling.solver import EXACT
from lotwise.parallel.workers import Workers
from lotwise.run import Run
from lotwise.stochastic.scoring import Scores, expectation, score_scenarios
from lotwise.stochastic.twostage import Outcome, TwoStage

NAMES = ("ws", "ev", "eev", "evpi", "vss")
MOST_FOR_CROSS_TABLE = 10


@dataclass
class Worth:
    """``metrics`` are in the model's own sense. One that is None has its reason in ``metrics["reasons"]``."""

    metrics: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(NAMES) | {"reasons": {}})
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def undefined(self, reason: str, *names: str) -> "Worth":
        self.metrics["reasons"] |= dict.fromkeys(names or NAMES, reason)
        return self

    def difference(self, name: str, worse: tuple[float, float], better: tuple[float, float]) -> None:
        """Each side is (objective, bound) in the minimising sense; theory says the difference is at least 0."""
        ends = [max(0.0, worse[1] - better[0]), max(0.0, worse[0] - better[1])]
        self.metrics[name] = min(max(worse[0] - better[0], ends[0]), ends[1])
        self.metrics[f"{name}_interval"] = ends


def measure_worth(workers: Workers, outcome: Outcome, run: Run, wait_and_see: bool = True) -> Worth:
    problem: TwoStage = workers.context
    worth = Worth()
    worth.metrics["rp"] = problem.sign * outcome.objective
    _mean_plan(worth, workers, outcome, run)
    if not wait_and_see:
        return worth.undefined("there are many scenarios; --set metrics=all solves each one alone", "ws", "evpi")
    alone = score_scenarios(workers, run, None, run.gap_or(EXACT), "Wait-and-see, batches")
    if not alone.complete:
        return worth.undefined(run.stop_reason, "ws", "evpi")
    if not np.isfinite(alone.objective).all():
        return worth.undefined("a scenario solved alone is unbounded", "ws", "evpi")
    names, chances = problem.scenarios.names, problem.scenarios.probabilities
    best = expectation(alone.objective, chances)
    worth.metrics["ws"] = problem.sign * best
    worth.difference("evpi", (outcome.objective, outcome.bound), (best, expectation(alone.bound, chances)))
    worth.tables["wait_and_see"] = pd.DataFrame(
        {"scenario": names, "probability": chances, "objective": problem.sign * alone.objective}
    )
    if 1 < len(names) <= MOST_FOR_CROSS_TABLE:
        _cross_table(worth, workers, outcome, alone, run)
    return worth


def _mean_plan(worth: Worth, workers: Workers, outcome: Outcome, run: Run) -> None:
    problem: TwoStage = workers.context
    run.say("Solving the mean scenario")
    mean = problem.over(problem.scenarios._mean()).solve_scenario(0, run, gap=min(run.gap_or(EXACT), 1e-4))
    if mean.values is None:
        reason = run.stop_reason if mean.status == "stopped" else f"the mean scenario is {mean.status}"
        worth.undefined(reason, "ev", "eev", "vss")
        return
    worth.metrics["ev"] = problem.sign * mean.objective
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
    elif not scores.complete:
        worth.undefined(run.stop_reason, "eev", "vss")
    else:
        chances = problem.scenarios.probabilities
        expected = expectation(scores.objective, chances)
        worth.metrics["eev"] = problem.sign * expected
        worth.difference("vss", (expected, expectation(scores.bound, chances)), (outcome.objective, outcome.bound))


def _cross_table(worth: Worth, workers: Workers, outcome: Outcome, alone: Scores, run: Run) -> None:
    """Each scenario's own plan under every scenario, and what the stochastic plan gains over each."""
    problem: TwoStage = workers.context
    cells, totals = [], []
    for owner, plan in zip(problem.scenarios.names, alone.plans, strict=True):
        scores = score_scenarios(workers, run, plan, EXACT, "")
        if not scores.complete:
            return
        for index, (name, value) in enumerate(zip(problem.scenarios.names, scores.objective, strict=True)):
            limit = None if np.isfinite(value) else problem.explain(index, run, plan)
            cells.append((owner, name, np.nan if limit else problem.sign * value, limit))
        expected = expectation(scores.objective, problem.scenarios.probabilities)
        feasible = np.isfinite(expected)
        totals.append(
            (
                owner,
                *(
                    (problem.sign * expected, round(expected - outcome.objective, 6) + 0.0)
                    if feasible
                    else [np.nan] * 2
                ),
            )
        )
    worth.tables["cross_plans"] = pd.DataFrame(cells, columns=["plan_of", "scenario", "objective", "infeasible_by"])
    worth.tables["scenario_plans"] = pd.DataFrame(totals, columns=["plan_of", "expected", "stochastic_gain"])
