"""Why a case has no plan: which of the user's rules are in conflict, and how much more capacity would be enough."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from lotwise.errors import listing
from lotwise.modeling.values import index_text
from lotwise.problems.sclsp.certified.method import Certifier
from lotwise.problems.sclsp.found import Found
from lotwise.problems.sclsp.stated.statement import STANDARD_ROWS, Statement
from lotwise.run import Run

SHORT_PATIENCE = 10
LATE_BIAS = 1e-3
MOST_TRIALS = 40
MOST_SECONDS = 20.0


def explain_failure(found: Found, statement: Statement, run: Run) -> None:
    proven = found.bound == np.inf
    rules = "within capacity" if statement.standard else "under the model's rules"
    proof = "It is proven that no plan meets" if proven else "No plan was found that meets"
    doubt = "" if proven else ", but it is not proven that there is none"
    found.notes.insert(0, f"{proof} every service target and the end stock {rules}{doubt}.")
    if proven and not statement.standard:
        _name_conflict(found, statement, run.share(0.5, most=MOST_SECONDS))
    if not run.stopped:
        _find_missing_capacity(found, statement, run)


def _name_conflict(found: Found, statement: Statement, run: Run) -> None:
    """Drop the user's rows in ever smaller batches while it stays proven that there is no plan."""
    groups = [rows for name, rows in statement.rows.items() if name not in STANDARD_ROWS]
    trials = 0

    def still_infeasible(without: np.ndarray) -> bool:
        nonlocal trials
        trials += 1
        if trials > MOST_TRIALS or run.stopped:
            return False
        return Certifier(statement.without_rows(without), run.quiet()).refutes()

    dropped, needed = np.zeros(0, dtype=int), []
    batches = groups[::-1]
    while batches:
        rows = batches.pop(0)
        if still_infeasible(np.append(dropped, rows)):
            dropped = np.append(dropped, rows)
        elif len(rows) == 1 or trials > MOST_TRIALS or run.stopped:
            needed += rows.tolist()
        else:
            batches += np.array_split(rows, 2)[::-1]  # later rows go first, so the earliest conflict is the one kept
    places = defaultdict(list)
    for constraint in (statement.program.constraints[row] for row in sorted(needed)):
        index = index_text(constraint.index())
        places[constraint.parent_component().name].append(f"[{index}]" if index else "")
    found.metrics["conflict"] = [name + place for name, own in places.items() for place in own]
    if places:
        names = "; ".join(name + listing(own, 4) for name, own in places.items())
        found.notes.append(f"These rows of the model conflict with the rest: {names}.")
    else:
        found.notes.append(
            "No row that the model adds is the cause: look at the data, and at bounds and standard rows that it changes."
        )


def _find_missing_capacity(found: Found, statement: Statement, run: Run) -> None:
    """Solve again for the least extra capacity alone, taken as late as it can be."""
    data, rows = statement.data, statement.rows.get("capacity", np.zeros(0, dtype=int))
    hard = np.isnan(data.overtime_cost).ravel()
    if len(rows) != len(hard) or not hard.any():
        return
    prices = np.broadcast_to(1 + LATE_BIAS * np.linspace(1, 0, len(data.periods)), data.capacity.shape).ravel()
    elastic = statement.minimising_excess(rows[hard], prices[hard])
    certifier = Certifier(elastic, replace(run.quiet(), gap=0.01), SHORT_PATIENCE)
    certifier.solve_by_product()
    values = certifier.standing.values
    if values is None:
        return
    extra = np.zeros(len(hard))
    extra[hard] = values[len(statement.program.cost) :]
    if found.values is None and found.bound < np.inf and statement.allows(values[: len(statement.program.cost)]):
        found.values = values[: len(statement.program.cost)]
        found.notes = ["Capacity is so tight that this plan was chosen only to fit."]
        return
    lacking = {
        data.periods[t]: float(extra[t]) for t in np.flatnonzero(extra > 1e-8 * max(data.capacity.max(), extra.max()))
    }
    least = max(certifier.standing.bound, 0.0) / (1 + LATE_BIAS)
    found.metrics |= {"capacity_shortfall": lacking, "least_capacity_shortfall": least}
    if lacking:
        places = listing(f"period {period} lacks {time:,.6g}" for period, time in lacking.items())
        found.notes.append(
            f"This much more capacity would be enough: {places}. Less than {least:,.6g} in all cannot be."
        )
