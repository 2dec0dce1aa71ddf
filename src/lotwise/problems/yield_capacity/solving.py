"""Choose and run a method for random yield and capacity, or score a given plan."""

import math

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from lotwise.cases.case import Case
from lotwise.cases.plans import plan_array
from lotwise.errors import LotwiseError, listing
from lotwise.machine import require_memory
from lotwise.problems.yield_capacity import ascent
from lotwise.problems.yield_capacity.bounds import LOG_ZERO, optimistic_scores, with_lot_bounds
from lotwise.problems.yield_capacity.evaluator import evaluate_plan, simulate
from lotwise.problems.yield_capacity.exact import solve_exactly
from lotwise.problems.yield_capacity.line import Line, read_line
from lotwise.results.result import Result
from lotwise.results.tabulate import long_table
from lotwise.run import Run
from lotwise.stochastic.scenarios import ScenarioSet

METHODS = {
    "exact": "the dynamic program over completion times",
    "anytime": "local search, with an upper bound",
    "period-by-period": "the paper's heuristic: each period as if alone",
}
MOST_LOT_VECTORS = 3e6  # for one product, if the default is to try the exact search
DEFAULT_WORK = 3e10  # about half a minute


def solve(case: Case, _: ScenarioSet | None, run: Run) -> Result:
    line, pruning = read_line(case), case.settings["pruning"]
    vectors = _lot_vectors(line)
    method = run.method or ("exact" if vectors <= MOST_LOT_VECTORS else "anytime")
    if case.settings["min_lot_service"] is not None:
        bounded = with_lot_bounds(line, case.settings["min_lot_service"])
        if not isinstance(bounded, Line):
            product, period = case.labels("products")[bounded[0]], _periods(case)[bounded[1]]
            note = f"No lot of {product} that fits in period {period} reaches min_lot_service. Lower it, or leave it unset."
            return Result(case.problem, method, "infeasible", "maximize", notes=[note])
        line = bounded
    if method == "exact":
        needed = _lot_vectors(line) * 8 * (line.demand.shape[1] + 2)
        require_memory(
            needed, f"{_lot_vectors(line):.1e} states for one product", "Use --method anytime, which also gives a bound"
        )
    run.say("Planning period by period")
    baseline = lots = ascent.period_by_period(line)
    optimistic = optimistic_scores(line)
    ceiling, value = float(optimistic[0][0, :, 0].sum()), ascent.score(line, lots)
    if method == "anytime" or (method == "exact" and pruning == "full"):
        lots, value = ascent.search(line, lots, ceiling, run.share(0.5) if method == "exact" else run)
    notes, metrics, proven = [], {}, ceiling < LOG_ZERO / 2
    if method == "exact" and not proven:
        possible = bool((np.cumsum(lots, axis=1) >= line.due).all())
        proof = solve_exactly(
            line,
            value if possible else LOG_ZERO / 2,
            optimistic,
            pruning,
            math.inf if run.method else DEFAULT_WORK,
            run,
        )
        lots, proven, metrics = lots if proof.lots is None else proof.lots, proof.finished, {"states": proof.states}
        if not proven:
            notes.append(
                f"The exact search was cut short, because {run.stop_reason if run.stopped else 'it grew too large'}."
            )
    result = _scored(case, method, lots, run)
    assert result.objective is not None
    if result.status != "feasible" or abs(result.objective - math.exp(ascent.score(line, lots))) > 1e-6:
        raise LotwiseError("The plan failed its independent check.")
    result.notes += notes
    result.metrics |= metrics | {"period_by_period": math.exp(evaluate_plan(case, baseline).log_service)}
    result.bound = result.objective if proven else max(math.exp(ceiling), result.objective)
    result.status = "optimal" if proven else "feasible"
    if case.settings["min_lot_service"] is not None:
        result.notes.append(
            "The status and bound hold within the lot bounds of min_lot_service, which can cut off better plans."
        )
    return result


def evaluate(case: Case, _: ScenarioSet | None, plan: pd.DataFrame, run: Run) -> Result:
    lots = np.nan_to_num(plan_array(plan, "product", case.labels("products"), _periods(case), "quantity"))
    return _scored(case, "evaluate", lots.astype(np.int64), run)


def _periods(case: Case) -> list[str]:
    return case.tables["demand"]["period"].unique().tolist()


def _lot_vectors(line: Line) -> float:
    """Roughly how many lot vectors one product has to try, which is what grows exponentially with the periods."""
    choices = np.minimum(line.high - line.low + 1, 6 + 4 * np.sqrt(line.due / np.maximum(line.chance, 0.01)[:, None]))
    return math.exp(min(np.log(choices).sum(axis=1).max(), 600)) if len(choices) > 1 else 1.0


def _scored(case: Case, method: str, lots: np.ndarray, run: Run) -> Result:
    evaluation, periods = evaluate_plan(case, lots), _periods(case)
    axes = {"product": case.labels("products"), "period": periods}
    status = "infeasible" if evaluation.overloaded else "feasible"
    result = Result(case.problem, method, status, "maximize", math.exp(evaluation.log_service))  # type: ignore[arg-type]
    result.metrics["log_objective"] = evaluation.log_service
    service = long_table(
        axes,
        demand=case.array("demand", "demand").astype(np.int64),
        expected_good=evaluation.good,
        probability=evaluation.chances,
    )
    if runs := min(case.settings["simulation_runs"], 2000 if run.stopped else 10**7):
        hits, each = simulate(case, lots, runs, run.seed)
        low = betaincinv(hits, runs - hits + 1, 0.025) if hits else 0.0  # Clopper and Pearson
        high = betaincinv(hits + 1, runs - hits, 0.975) if hits < runs else 1.0
        result.metrics["joint_probability"] = {
            "count": runs,
            "mean": hits / runs,
            "interval": [float(low), float(high)],
        }
        service["simulated"] = each.ravel()
    capacity = long_table(
        {"period": periods}, load=evaluation.load, capacity=np.full(len(periods), case.settings["capacity"])
    )
    result.tables = {"plan": long_table(axes, quantity=lots), "service": service, "capacity": capacity}
    if evaluation.overloaded:
        result.notes.append(
            f"The lots exceed the capacity in period {listing(periods[t] for t in evaluation.overloaded)}."
        )
    hopeless = service[service["probability"] == 0]
    if len(hopeless):
        cells = listing((f"{row.product} in period {row.period}" for row in hopeless.itertuples()), 5)
        result.notes.append(f"Demand cannot be met for {cells}: too little capacity, or a yield at or near 0.")
    elif result.objective == 0:
        result.notes.append(
            f"The service level is about 1e{evaluation.log_service / math.log(10):.0f}, too small to print."
        )
    return result
