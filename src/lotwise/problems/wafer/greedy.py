"""Method greedy (the paper's section 5.2): in one period, give each step of capacity to the family that gains most."""

from dataclasses import replace
from functools import cache

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import refusal
from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.evaluator import Decisions
from lotwise.problems.wafer.evening import final_assignment
from lotwise.problems.wafer.policies import Found
from lotwise.problems.wafer.tree import all_outcomes, grow
from lotwise.run import Run

DEFAULT_STEPS = 1e6


def solve_greedy(case: Case, data: Data, run: Run) -> Found:
    if len(data.periods) > 1:
        raise refusal(f"method greedy plans one period, and the case has {len(data.periods)}", "Use the default method")
    need, families = data.initial_backorder + data.demand[0], range(len(data.families))
    step = (
        case.settings["greedy_step"]
        or max(need.sum() / max(data.mean_yields.sum(axis=1).max(), 1e-9), 1) / DEFAULT_STEPS
    )

    def evenings(f: int, wafers: float) -> np.ndarray:
        """(used, sold, shadow price) by outcome and grade."""
        return np.stack(
            [final_assignment(data, f, data.initial_stock[f] + wafers * y, need[f]) for y in data.yields[f]], axis=1
        )

    @cache
    def margin(f: int, steps: int) -> float:
        return float(data.chances[f] @ (evenings(f, steps * step)[2] * data.yields[f]).sum(axis=1) - data.cost[f])

    steps, wafers, capacity = [0] * len(families), np.zeros(len(families)), data.capacity[0]
    while not run.stopped and (room := capacity - wafers.sum()) > 1e-9 * step:
        best, runner_up = [*sorted(families, key=lambda f: -margin(f, steps[f])), None][:2]
        assert best is not None
        if margin(best, steps[best]) <= 1e-9:
            break
        # Margins only fall, so every step up to the last one at which this family still leads can be taken at once.
        rival, taken, stride = max(1e-9, 0 if runner_up is None else margin(runner_up, steps[runner_up])), 0, 1
        while stride and taken * step < room:
            leading = margin(best, steps[best] + taken + stride) >= rival
            taken, stride = (taken + stride, 2 * stride) if leading else (taken, stride // 2)
        steps[best] += taken + 1
        wafers[best] += min((taken + 1) * step, room)
        run.say(f"Allotted {wafers.sum():,.0f} wafers")
    answers = [evenings(f, wafers[f]) for f in families]
    used, sold, _ = np.concatenate(answers, axis=1)
    grades = np.array([chances @ answer[2] for chances, answer in zip(data.chances, answers, strict=True)])
    best_margin = max(
        0.0,
        *(
            (evening[2] * data.yields[f]).sum(axis=1) @ data.chances[f] - data.cost[f]
            for f, evening in enumerate(answers)
        ),
    )
    found = Found(
        grow(data, all_outcomes(data), 0), Decisions(wafers, used, sold), prices=(np.array([best_margin]), grades)
    )
    if data.output is None:
        return found
    today = np.stack(
        [final_assignment(data, f, (data.initial_stock + data.output)[f], need[f]) for f in families], axis=1
    )
    return replace(found, today=(today[0], today[1]))
