"""What information and the stochastic plan are worth. Each figure comes from finished solves, or is null."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from lotwise.background import finish_or_cancel
from lotwise.cases.case import Case
from lotwise.errors import LotwiseError
from lotwise.modeling.highs import Solution
from lotwise.modeling.modelfile import ModelFile
from lotwise.modeling.solver import solve_model
from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.formulation import Formulation
from lotwise.problems.wafer.tree import all_outcomes, grow, mean_path, scenario_paths
from lotwise.results.verdict import OPTIMAL_GAP, ROUNDING
from lotwise.run import Run
from lotwise.stochastic.value import Worth

MOST_FOR_WAIT_AND_SEE = {"auto": 512, "all": 100_000}
MEAN_FIGURES = ("ev", "eev", "vss", "eev_static", "vss_static")


def measure_worth(whole: Formulation, best: Solution, file: ModelFile, case: Case, run: Run) -> Worth:
    """``best`` is the solution of ``whole``, which is left with other starts fixed."""
    worth = Worth()
    wanted = case.settings["metrics"]
    if wanted == "none":
        return worth.undefined("metrics is set to none")
    run = replace(run, gap=None)  # a figure from a solve that stops at a gap would be only one end of an interval
    with _figures(worth, MEAN_FIGURES):
        _mean_plan(worth, whole, best, file, case, run)
    with _figures(worth, ("ws", "evpi")):
        most = MOST_FOR_WAIT_AND_SEE[wanted]
        if whole.data.joint_outcomes ** len(whole.data.periods) > most:
            raise LotwiseError(f"there are over {most:,} scenarios (--set metrics=all allows 100,000)")
        objective, bound = _wait_and_see(file, case, whole.data, run)
        worth.metrics["ws"] = whole.program.sign * objective
        worth.difference("evpi", (best.objective, best.bound), (objective, bound))
    return worth


@contextmanager
def _figures(worth: Worth, names: tuple[str, ...]) -> Iterator[None]:
    """A failure costs those of the figures that are still missing, and never the plan."""
    try:
        yield
    except LotwiseError as error:
        for name in names:
            if worth.metrics.setdefault(name, None) is None:
                worth.undefined(" ".join(str(error).split()).rstrip("."), name)


def _finished(solution: Solution, what: str, run: Run) -> Solution:
    if solution.status in ("infeasible", "unbounded"):
        raise LotwiseError(f"{what} is {solution.status}")
    closed = solution.objective - solution.bound <= OPTIMAL_GAP * abs(solution.objective) + ROUNDING
    if solution.status != "solved" or not closed:
        raise LotwiseError(run.stop_reason if run.stopped else f"{what} was not solved to a proven optimum")
    return solution


def _mean_plan(worth: Worth, whole: Formulation, best: Solution, file: ModelFile, case: Case, run: Run) -> None:
    """EEV fixes only the first period at the mean-yield plan; the static figures fix every period's starts."""
    if run.stopped:
        raise LotwiseError(run.stop_reason)
    data = whole.data
    sign = whole.program.sign
    mean = Formulation(file, case, data, grow(data, mean_path(data)), run)
    solution = _finished(mean.solver.solve(run), "the mean-yield model", run)
    worth.metrics["ev"] = sign * solution.objective
    starts = zip(mean.tree.starts.values(), mean.decisions(solution).wafers, strict=True)
    schedule = {(start.family, start.period): wafers for start, wafers in starts}
    for suffix, periods in (("", data.periods[:1]), ("_static", data.periods)):
        whole.fix({key: wafers for key, wafers in schedule.items() if key[1] in periods})
        fixed = _finished(whole.solver.solve(run), "the mean-yield plan", run)
        worth.metrics[f"eev{suffix}"] = sign * fixed.objective
        worth.difference(f"vss{suffix}", (fixed.objective, fixed.bound), (best.objective, best.bound))


def _wait_and_see(file: ModelFile, case: Case, data: Data, run: Run) -> tuple[float, float]:
    """The expected objective and bound of the scenarios solved alone, in the minimising sense."""
    paths = finish_or_cancel(
        lambda: scenario_paths(grow(data, all_outcomes(data)), len(data.families)), give_up=lambda: run.stopped
    )
    if paths is None:
        raise LotwiseError(run.stop_reason)
    total = np.zeros(2)
    for number, (chance, path) in enumerate(paths, 1):
        run.say(f"Wait-and-see: {number:,} of {len(paths):,}")
        solution = _finished(solve_model(file.build(case, path), run.quiet()), "a scenario solved alone", run)
        total += chance * np.array([solution.objective, solution.bound])
    return float(total[0]), float(total[1])
