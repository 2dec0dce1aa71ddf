"""Method certified, and what it says when there is no plan."""

from dataclasses import replace

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import listing
from lotwise.problems.sclsp.certified.search import search
from lotwise.problems.sclsp.data import Data
from lotwise.problems.sclsp.evaluator import evaluate_plan
from lotwise.problems.sclsp.published import PLA_MODEL, Found, solve_published
from lotwise.run import Run

SHORT_PATIENCE = 10
LATE_BIAS = 1e-3


def solve_certified(case: Case, data: Data, run: Run) -> Found:
    if case.model is not None:
        return _solve_users_model(case, data, run)
    searched = search(data, run)
    found = Found(searched.evaluation, searched.bound, metrics={"stopped_because": searched.ending})
    if searched.evaluation is None:
        found.infeasible = searched.bound == np.inf
        explain_shortage(found, data, run)
    elif searched.evaluation.cost - searched.bound > max(run.gap_or(1e-3), 1e-6) * searched.evaluation.cost:
        found.notes.append(f"The search ended short of the gap asked for, because {searched.ending}.")
    return found


def _solve_users_model(case: Case, data: Data, run: Run) -> Found:
    """The standard plan is only a start: the standard bound says nothing of a changed model."""
    start = search(data, replace(run.share(0.3), solver="highs"), SHORT_PATIENCE).evaluation
    assert case.model is not None
    found = solve_published(
        case,
        data,
        "certified",
        None,
        run,
        None if start is None else start.setup,
        case.model.name if case._copies else PLA_MODEL,
    )
    found.notes.append("Your model was solved by fix-and-optimize from the standard plan, so no bound is claimed.")
    return found


def fit_lots(found: Found, data: Data, run: Run) -> None:
    """For a method that ran out of time short of a target: keep its setups, and fit the lots to the exact curves."""
    assert found.evaluation is not None
    fitted = search(data, replace(run.grace(10), gap=0.99), 1, found.evaluation.setup).evaluation
    if fitted is not None:
        found.evaluation = fitted
        found.notes.append("The method was stopped short of the targets, so its lots were fitted to them directly.")


def prove_shortage(found: Found, data: Data, run: Run) -> None:
    """For a method that ended short of a target: say whether any plan could have met it."""
    searched = search(data, replace(run, gap=0.99), SHORT_PATIENCE)
    if searched.evaluation is not None:
        found.notes.append("The targets can be met: the default method finds such a plan.")
        return
    found.infeasible = searched.bound == np.inf
    explain_shortage(found, data, run)


def explain_shortage(found: Found, data: Data, run: Run) -> None:
    """Solve again for the least extra capacity alone, taken as late as it can be."""
    proof = "It is proven that no plan meets" if found.infeasible else "No plan was found that meets"
    doubt = "" if found.infeasible else ", but it is not proven that there is none"
    found.notes.append(f"{proof} every service target and the end stock within capacity{doubt}.")
    hard = np.isnan(data.overtime_cost)
    if not hard.any() or (run.stopped and not found.infeasible):
        return
    prices = np.where(hard, 1 + LATE_BIAS * np.linspace(1, 0, len(hard)), 0.0)
    free = {name: np.zeros_like(getattr(data, name)) for name in ("holding_cost", "setup_cost", "backlog_cost")}
    elastic = search(replace(data, **free, overtime_cost=prices), replace(run, gap=0.01), SHORT_PATIENCE)
    if elastic.evaluation is None:
        return
    as_it_is = evaluate_plan(data, elastic.evaluation.quantity)
    if as_it_is.sound and found.evaluation is None and not found.infeasible:
        found.evaluation, found.notes = as_it_is, ["Capacity is so tight that this plan was chosen only to fit."]
        return
    lacking = {data.periods[t]: float(elastic.evaluation.overtime[t]) for t in np.flatnonzero(hard).tolist()}
    lacking = {
        period: time
        for period, time in lacking.items()
        if time > 1e-8 * max(data.capacity.max(), max(lacking.values()))
    }
    least = elastic.bound / (1 + LATE_BIAS)
    found.metrics |= {"capacity_shortfall": lacking, "least_capacity_shortfall": least}
    if lacking:
        places = listing(f"period {period} lacks {time:,.6g}" for period, time in lacking.items())
        found.notes.append(
            f"This much more capacity would be enough: {places}. Less than {least:,.6g} in all cannot be."
        )
