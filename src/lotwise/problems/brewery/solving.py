"""Solve or score a brewery case, and put the evaluator's figures in the result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.cases.case import Case
from lotwise.cases.plans import plan_array
from lotwise.errors import LotwiseError, refusal
from lotwise.modeling.modelfile import model_for
from lotwise.problems.brewery.evaluator import Evaluation, evaluate_plan
from lotwise.results.result import Result, Status
from lotwise.results.tabulate import long_table
from lotwise.run import Run
from lotwise.stochastic.fixed import complete_plan, score_plan
from lotwise.stochastic.methods import solve_two_stage
from lotwise.stochastic.risk import describe_outcomes, quantile, risk_of
from lotwise.stochastic.scenarios import ScenarioSet, own_scenarios
from lotwise.stochastic.trust import measure_trust
from lotwise.stochastic.twostage import Key, TwoStage

MODEL = "brewery.py"


def _two_stage(case: Case, scenarios: ScenarioSet | None) -> TwoStage:
    return TwoStage(model_for(case, MODEL), case, scenarios or own_scenarios(case), risk=risk_of(case))


def solve(case: Case, scenarios: ScenarioSet | None, run: Run) -> Result:
    problem = _two_stage(case, scenarios)
    products, periods = case.labels("products"), case.labels("periods")
    cells = [(product, period) for product in products for period in periods]
    if not {(name, cell) for name in ("output", "purchase") for cell in cells} <= set(problem.keys):
        raise refusal("output and purchase, by product and period, must stay in FIRST_STAGE", "", problem.file.path)
    result, outcome = solve_two_stage(problem, run)
    if outcome.plan is None:
        return result
    values = dict(zip(problem.keys, outcome.plan, strict=True))
    output, purchase = (
        np.array([values[name, cell] for cell in cells]).reshape(len(products), -1).clip(0).round(9)
        for name in ("output", "purchase")
    )
    orders = np.array([values.get(("order", t), purchase[:, i].any()) > 0.5 for i, t in enumerate(periods)])
    evaluation = evaluate_plan(case, problem.scenarios, output, purchase, orders)
    _add_evaluation(
        result, problem, output, purchase, evaluation, lambda: score_plan(problem, values, run.grace(np.inf))[0]
    )
    result.metrics |= measure_trust(problem, outcome.plan, run)
    result._prove(problem.sign * outcome.bound)
    return result


def evaluate(case: Case, scenarios: ScenarioSet | None, plan: pd.DataFrame, run: Run) -> Result:
    problem = _two_stage(case, scenarios)
    products, periods = case.labels("products"), case.labels("periods")
    output, purchase = (
        np.nan_to_num(plan_array(plan, "product", products, periods, c)) for c in ("quantity", "purchase")
    )
    evaluation = evaluate_plan(case, problem.scenarios, output, purchase)
    given: dict[Key, float] = {("order", t): float(evaluation.orders[j]) for j, t in enumerate(periods)}
    for name, matrix in (("output", output), ("purchase", purchase)):
        given |= {(name, (p, t)): matrix[i, j] for i, p in enumerate(products) for j, t in enumerate(periods)}
    if case.model is None:
        status: Status = "infeasible" if evaluation.violations else "feasible"
        result = Result(case.problem, "evaluate", status, "maximize", notes=list(evaluation.violations))
    else:
        result, _ = score_plan(problem, given, run)
    if result.status == "feasible":
        _add_evaluation(result, problem, output, purchase, evaluation)
    wants_trust = case.settings["validation_count"] or case.settings["gap_batches"]
    if wants_trust and not isinstance(whole := complete_plan(replace(problem, risk=None), given, run), str):
        result.metrics |= measure_trust(problem, whole, run)
    return result


def _add_evaluation(
    result: Result,
    problem: TwoStage,
    output: np.ndarray,
    purchase: np.ndarray,
    evaluation: Evaluation,
    recheck: Callable[[], Result] | None = None,
) -> None:
    """The evaluator's profit stands, unless the model file changes the rules that the evaluator knows."""
    case, scenarios = problem.case, problem.scenarios
    chances = scenarios.probabilities / scenarios.probabilities.sum()
    breakdown = {name: float(chances @ values) for name, values in evaluation.lines.items()}
    profit, spread = describe_outcomes(evaluation.profit, scenarios, -1, case)
    size = sum(map(abs, breakdown.values())) + 1e-6

    def differs() -> bool:
        return result.objective is not None and abs(result.objective - profit) > 1e-7 * size

    if recheck is not None and (evaluation.violations or differs()):  # a stopped search may have left sales unoptimised
        checked = recheck()
        if checked.objective is None:
            raise LotwiseError(f"The solver's plan failed its check. {' '.join(checked.notes)}")
        result.objective = checked.objective
    if evaluation.violations or differs():
        assert result.objective is not None
        result.metrics["standard_profit"] = None if evaluation.violations else profit
        if result.sense == "maximize" and problem.risk is None:
            breakdown["model_changes"] = result.objective - profit
        result.notes.append(
            "The objective is the model file's own, and differs from the standard rules of the breakdown."
        )
        result.notes += [f"By the standard rules: {violation}" for violation in evaluation.violations]
    else:
        result.objective = profit
        result.metrics |= spread
    result.metrics["breakdown"] = breakdown
    result.tables = _tables(case, scenarios, output, purchase, evaluation) | result.tables


def _tables(
    case: Case, scenarios: ScenarioSet, output: np.ndarray, purchase: np.ndarray, evaluation: Evaluation
) -> dict[str, pd.DataFrame]:
    axes = {"product": case.labels("products"), "period": case.labels("periods")}
    chances, lost = scenarios.probabilities, (scenarios.values["demand"] - evaluation.sales).clip(0)
    return {
        "plan": long_table(axes, quantity=output, purchase=purchase),
        "capacity": long_table(
            {"period": axes["period"]},
            order=evaluation.orders,
            purchase=purchase.sum(axis=0),
            used=output.sum(axis=0),
            capacity=evaluation.line_capacity,
        ),
        "stock": long_table(
            axes,
            raw=evaluation.raw_stock.clip(0),
            finished=np.tensordot(chances, evaluation.stock, 1),
            low=quantile(evaluation.stock, chances, 0.05),
            high=quantile(evaluation.stock, chances, 0.95),
            sales=np.tensordot(chances, evaluation.sales, 1),
            lost_sales=np.tensordot(chances, lost, 1),
        ),
        "outcomes": long_table(
            {"scenario": scenarios.names},
            probability=chances,
            profit=evaluation.profit,
            sold=evaluation.sales.sum(axis=(1, 2)),
            lost_sales=lost.sum(axis=(1, 2)),
            scrapped=evaluation.scrap.sum(axis=(1, 2)),
        ),
    }
