"""Many one-scenario solves, spread over the workers: wait-and-see, and a fixed plan in every scenario."""

from dataclasses import dataclass

import numpy as np

from lotwise.modeling.highs import Solution
from lotwise.modeling.solver import within_gap
from lotwise.parallel.workers import Workers
from lotwise.run import Run
from lotwise.stochastic.twostage import TwoStage

SCENARIOS_A_TASK = 10


@dataclass(frozen=True)
class Scores:
    """By scenario, in the minimising sense. Infeasible is inf, unbounded -inf, and not solved in time NaN.

    A scenario that is not ``finished`` may still have an objective: that of the best solution found.
    """

    objective: np.ndarray
    bound: np.ndarray
    finished: np.ndarray
    plans: np.ndarray

    @property
    def complete(self) -> bool:
        return not np.isnan(self.objective).any()


def score_scenarios(workers: Workers, run: Run, plan: np.ndarray | None, gap: float, label: str) -> Scores:
    """Each scenario's own optimum, or with ``plan`` its best recourse."""
    problem: TwoStage = workers.context
    count = len(problem.scenarios)
    batches = [range(start, min(start + SCENARIOS_A_TASK, count)) for start in range(0, count, SCENARIOS_A_TASK)]
    rows = np.full((count, 3 + len(problem.keys)), np.nan)
    answers = workers.map(_score_batch, [(batch, run.quiet(), plan, gap) for batch in batches], run, label)
    for batch, answer in zip(batches, answers, strict=True):
        rows[batch.start : batch.stop] = np.nan if answer is None else answer
    return Scores(objective=rows[:, 0], bound=rows[:, 1], finished=rows[:, 2] == 1, plans=rows[:, 3:])


def is_finished(solution: Solution, gap: float) -> bool:
    """Within the gap; or at a local solver's optimum, which comes with no bound."""
    if solution.status == "solved" and solution.bound == -np.inf:
        return True
    return within_gap(solution.objective, solution.bound, gap)


def expectation(values: np.ndarray, probabilities: np.ndarray) -> float:
    """A plan must be feasible in every scenario, even one of probability 0."""
    if np.isposinf(values).any():
        return np.inf
    return float(values[probabilities > 0] @ probabilities[probabilities > 0] / probabilities.sum())


def _score_batch(problem: TwoStage, task: tuple[range, Run, np.ndarray | None, float]) -> np.ndarray:
    batch, run, plan, gap = task
    rows = np.full((len(batch), 3 + len(problem.keys)), np.nan)
    for row, index in zip(rows, batch, strict=True):
        if run.stopped:
            break
        solution = problem.solve_scenario(index, run, plan, gap)
        if solution.values is not None:
            row[:] = [
                solution.objective,
                solution.bound,
                is_finished(solution, gap),
                *solution.values[: len(problem.keys)],
            ]
        elif solution.status != "stopped":
            row[:3] = [solution.objective, solution.objective, True]
    return rows
