"""Method exact: one LP over the whole tree, with EVPI and VSS."""

from dataclasses import replace

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import refusal
from lotwise.modeling.conflict import describe_conflict
from lotwise.modeling.modelfile import ModelFile, model_for
from lotwise.modeling.solver import solve_model
from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.formulation import Formulation, Schedule
from lotwise.problems.wafer.policies import Found
from lotwise.problems.wafer.tree import (
    all_outcomes,
    apart_from,
    count_evenings,
    grow,
    mean_path,
    nothing_made,
    scenario_paths,
    switching,
)
from lotwise.run import Run
from lotwise.stochastic.value import Worth

MODEL = "wafer.py"
MOST_VARIABLES = 1_000_000
MOST_BY_SCENARIO = 128  # each scenario repeats its whole path, so beyond this the tree is built by node
MOST_FOR_WAIT_AND_SEE = {"auto": 512, "all": 100_000}


def tree_variables(data: Data) -> int:
    grades = data.price.shape[1]
    return count_evenings(data, apart_from(data)) * (grades * (grades + 5) // 2 + 1)


def solve_exact(case: Case, data: Data, schedule: Schedule, run: Run) -> Found:
    if (size := tree_variables(data)) > MOST_VARIABLES:
        message = (
            f"the whole tree is too large: about 1e{len(str(size)) - 1} variables, and the limit is {MOST_VARIABLES:,}"
        )
        raise refusal(message, "Use --method sddp, the default at this size")
    file, scenarios = model_for(case, MODEL), data.joint_outcomes ** len(data.periods)
    by_scenario = scenarios <= MOST_BY_SCENARIO
    run.say(f"Building the tree: about {size:,} variables")
    tree = grow(data, all_outcomes(data), None if by_scenario else apart_from(data))
    formulation = Formulation(file, case, data, tree, run, by_scenario)
    formulation.fix(schedule)
    run.say("Solving the tree")
    solution, sign = formulation.solve(run), formulation.program.sign
    found = Found(models=file.provenance(), metrics={"built_by": "scenario" if by_scenario else "node"})
    if solution.status == "infeasible":
        found.conflict = describe_conflict(formulation.solver.program, run)
    if solution.values is None:
        return found
    found.tree, found.decisions, found.prices = (
        tree,
        formulation.decisions(solution),
        formulation.shadow_prices(solution),
    )
    found.objective, found.bound = sign * solution.objective, None if schedule else sign * solution.bound
    if data.output is not None:
        found.today = _today(file, case, data, run.grace() if run.stopped else run)
    if not schedule:
        worth, wanted = Worth(), case.settings["metrics"]
        worth.metrics["rp"] = found.objective
        if wanted == "none":
            worth.undefined("metrics is set to none")
        else:
            _mean_plan(worth, formulation, file, case, (solution.objective, solution.bound), run)
            if scenarios <= MOST_FOR_WAIT_AND_SEE[wanted]:
                _wait_and_see(worth, file, case, data, (solution.objective, solution.bound), sign, run)
            else:
                worth.undefined(
                    f"there are over {MOST_FOR_WAIT_AND_SEE[wanted]:,} scenarios (--set metrics=all allows 100,000)",
                    "ws",
                    "evpi",
                )
        found.metrics |= worth.metrics
    return found


def _today(file: ModelFile, case: Case, data: Data, run: Run) -> tuple[np.ndarray, np.ndarray] | None:
    """The tree that is left once the first period's output is known."""
    assert data.output is not None
    tree = grow(data, switching(nothing_made(data), 0, all_outcomes(data)), apart_from(data))
    formulation = Formulation(file, case, data, tree, run)
    formulation.set_opening(data.initial_stock + data.output, data.initial_backorder)
    solution = formulation.solve(run)
    if solution.values is None:
        return None
    decisions = formulation.decisions(solution)
    return decisions.used[: len(data.families)], decisions.sold[: len(data.families)]


def _mean_plan(
    worth: Worth, whole: Formulation, file: ModelFile, case: Case, best: tuple[float, float], run: Run
) -> None:
    """EEV fixes only the first period at the mean-yield plan; the static figures fix every period's starts."""
    data, sign = whole.data, whole.program.sign
    mean = Formulation(file, case, data, grow(data, mean_path(data)), run)
    solution = mean.solve(run)
    if solution.status != "solved":
        worth.undefined(run.stop_reason if run.stopped else "the mean-yield model is infeasible", "ev", "eev", "vss")
        return
    worth.metrics["ev"] = sign * solution.objective
    schedule = {
        (s.family, s.period): wafers
        for s, wafers in zip(mean.tree.starts.values(), mean.decisions(solution).wafers, strict=True)
    }
    for suffix, periods in (("", data.periods[:1]), ("_static", data.periods)):
        whole.fix({key: wafers for key, wafers in schedule.items() if key[1] in periods})
        fixed = whole.solve(run)
        if fixed.status == "solved":
            worth.metrics[f"eev{suffix}"] = sign * fixed.objective
            worth.difference(f"vss{suffix}", (fixed.objective, fixed.bound), best)
        else:
            worth.undefined(
                run.stop_reason if run.stopped else "the mean-yield plan is infeasible", f"eev{suffix}", f"vss{suffix}"
            )


def _wait_and_see(
    worth: Worth, file: ModelFile, case: Case, data: Data, best: tuple[float, float], sign: int, run: Run
) -> None:
    total = np.zeros(2)
    paths = scenario_paths(grow(data, all_outcomes(data)), len(data.families))
    for number, (chance, path) in enumerate(paths, 1):
        run.say(f"Wait-and-see: {number:,} of {len(paths):,}")
        solution = solve_model(file.build(case, path), replace(run, progress=None))
        if solution.status != "solved":
            worth.undefined(
                run.stop_reason if run.stopped else f"a scenario solved alone is {solution.status}", "ws", "evpi"
            )
            return
        total += chance * np.array([solution.objective, solution.bound])
    worth.metrics["ws"] = sign * float(total[0])
    worth.difference("evpi", best, (total[0], total[1]))
