"""Method certified, and what it says when there is no plan."""

from dataclasses import replace

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import listing
from lotwise.problems.sclsp.certified.search import search
from lotwise.problems.sclsp.evaluator import evaluate_plan
from lotwise.problems.sclsp.found import Found
from lotwise.problems.sclsp.general.completion import complete_plan
from lotwise.problems.sclsp.published import solve_published
from lotwise.problems.sclsp.stated.statement import Statement
from lotwise.run import Run

SHORT_PATIENCE = 10
LATE_BIAS = 1e-3


def solve_certified(case: Case, statement: Statement, run: Run) -> Found:
    if not statement.standard:
        found = solve_published(case, statement, "certified", None, run)
        found.notes.append("Your model was solved by fix-and-optimize, so no bound is claimed.")
        return found
    searched = search(statement.data, run)
    found = Found(bound=searched.bound, metrics={"stopped_because": searched.ending})
    if searched.evaluation is None:
        explain_shortage(found, statement, run)
        return found
    found.values = _values(statement, searched.evaluation.quantity, run)
    if searched.evaluation.cost - searched.bound > max(run.gap_or(1e-3), 1e-6) * searched.evaluation.cost:
        found.notes.append(f"The search ended short of the gap asked for, because {searched.ending}.")
    return found


def _values(statement: Statement, lots: np.ndarray, run: Run) -> np.ndarray:
    return complete_plan(statement, lots, (lots > 0).astype(float), run.grace(np.inf))


def mend_or_explain(found: Found, statement: Statement, run: Run) -> None:
    """For a method that ended short of a target: fit its lots if it ran out of time, or else say whether any plan fits."""
    if not statement.standard:
        return
    if found.values is not None and (run.interrupted or run.time_limit is not None):
        setups = found.values[statement.columns.setup] > 0.5
        fitted = search(statement.data, replace(run.grace(10), gap=0.99), 1, setups).evaluation
        if fitted is not None:
            found.values = _values(statement, fitted.quantity, run)
            found.notes.append("The method was stopped short of the targets, so its lots were fitted to them directly.")
            return
    if run.stopped:
        return
    searched = search(statement.data, replace(run, gap=0.99), SHORT_PATIENCE)
    if searched.evaluation is not None:
        found.notes.append("The targets can be met: the default method finds such a plan.")
        return
    found.bound = np.inf if searched.bound == np.inf else -np.inf
    explain_shortage(found, statement, run)


def explain_shortage(found: Found, statement: Statement, run: Run) -> None:
    """Solve again for the least extra capacity alone, taken as late as it can be."""
    data, infeasible = statement.data, found.bound == np.inf
    proof = "It is proven that no plan meets" if infeasible else "No plan was found that meets"
    doubt = "" if infeasible else ", but it is not proven that there is none"
    found.notes.append(f"{proof} every service target and the end stock within capacity{doubt}.")
    hard = np.isnan(data.overtime_cost)
    if not hard.any() or (run.stopped and not infeasible):
        return
    prices = np.where(hard, 1 + LATE_BIAS * np.linspace(1, 0, len(hard)), 0.0)
    free = {name: np.zeros_like(getattr(data, name)) for name in ("holding_cost", "setup_cost", "backlog_cost")}
    elastic = search(replace(data, **free, overtime_cost=prices), replace(run, gap=0.01), SHORT_PATIENCE)
    if elastic.evaluation is None:
        return
    as_it_is = evaluate_plan(data, elastic.evaluation.quantity)
    if as_it_is.sound and found.values is None and not infeasible:
        found.values = _values(statement, as_it_is.quantity, run)
        found.notes = ["Capacity is so tight that this plan was chosen only to fit."]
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
