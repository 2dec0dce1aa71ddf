"""Choose and run a lot-sizing method, or score a given plan."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.cases.case import Case
from lotwise.cases.plans import plan_array
from lotwise.errors import refusal
from lotwise.problems.sclsp import twostage
from lotwise.problems.sclsp.data import Data, read_data
from lotwise.problems.sclsp.evaluator import cost_by_scenario, evaluate_plan
from lotwise.problems.sclsp.outcome import add_evaluation
from lotwise.problems.sclsp.published import Found, solve_published
from lotwise.results.result import Result
from lotwise.run import Run
from lotwise.stochastic import methods as two_stage
from lotwise.stochastic.scenarios import ScenarioSet
from lotwise.stochastic.value import Worth

METHODS = {
    "certified": "a plan that meets every target exactly, with a proven gap",
    "saa": "fix-and-optimize on sampled scenarios, then fine-tuning",
    "pla": "fix-and-optimize on a piecewise linear model",
    "pla-tuned": "pla's setups, then fine-tuning",
    **two_stage.METHODS,
}
MOST_CELLS_FOR_WORTH = 100
MOST_FOR_EXTENSIVE_FORM = 200


def solve(case: Case, scenarios: ScenarioSet | None, run: Run) -> Result:
    return _with_forecast(_solve(case, scenarios, run), case)


def _with_forecast(result: Result, case: Case) -> Result:
    if "demand" in case._derived:
        result.tables["forecast"] = case.tables["demand"]
    return result


def _solve(case: Case, scenarios: ScenarioSet | None, run: Run) -> Result:
    data = read_data(case)
    targeted = bool(data.targeted.any())
    by_scenario = "saa" if targeted else "ef" if scenarios and len(scenarios) <= MOST_FOR_EXTENSIVE_FORM else "lshaped"
    method = run.method or ("certified" if scenarios is None else by_scenario)
    if method in two_stage.METHODS:
        return twostage.solve_with_backlog(case, data, scenarios, replace(run, method=method))
    for name in ("risk_weight", "validation_count", "gap_batches"):
        if case.settings[name]:
            raise refusal(
                f"method {method} cannot honour {name}", "Give every product a backlog_cost, and use --method ef"
            )
    found = _find_plan(case, data, method, scenarios, run)
    result = _result(case, data, method, found, run)
    if found.evaluation is not None and not targeted and data.backlog_cost.any():
        wanted = case.settings["metrics"] == "all" or data.mean.size <= MOST_CELLS_FOR_WORTH
        if found.scenarios is not None and wanted:
            twostage.add_worth(result, case, data, found.scenarios, found.evaluation, run)
        else:
            result.metrics |= Worth().undefined("--method ef computes it, over a scenario set").metrics
    return result


def _find_plan(case: Case, data: Data, method: str, scenarios: ScenarioSet | None, run: Run) -> Found:
    from lotwise.problems.sclsp.certified.method import fit_lots, prove_shortage, solve_certified

    if method != "certified":
        found = solve_published(case, data, method, scenarios, run)
        if case.model is None and found.evaluation is not None and not found.evaluation.sound:
            if run.interrupted or run.time_limit is not None:
                fit_lots(found, data, run)
            if not found.evaluation.sound and not run.stopped:
                prove_shortage(found, data, run)
        return found
    if scenarios is not None:
        raise refusal("method certified works on the distributions and takes no scenarios", "Use --method saa")
    if run.solver != "highs" and case.model is None:
        raise refusal("method certified is built on HiGHS", f"Use --method pla to solve with {run.solver}")
    return solve_certified(case, data, run)


def _result(case: Case, data: Data, method: str, found: Found, run: Run) -> Result:
    """A plan that misses a target is shown, but is no solution, unless the user's own model allows it."""
    evaluation = found.evaluation
    accepted = evaluation is not None and (evaluation.sound or case.model is not None)
    result = Result(
        case.problem, method, "infeasible" if found.infeasible else "feasible" if accepted else "no_solution"
    )
    result.notes, result.metrics = found.notes, found.metrics
    result.models = list({entry["path"]: entry for file in found.files for entry in file.provenance()}.values())
    if evaluation is not None:
        add_evaluation(result, case, data, evaluation, run)
        if case.model is not None:
            own = found.metrics["model_objective"]
            result.notes.append(
                f"The cost is the evaluator's, by the standard rules. Your model's objective is {own:,.2f}."
            )
    if accepted:
        result._prove(found.bound)
    return result


def evaluate(case: Case, scenarios: ScenarioSet | None, plan: pd.DataFrame, run: Run) -> Result:
    data = read_data(case)
    quantity, setup = (plan_array(plan, "product", data.products, data.periods, name) for name in ("quantity", "setup"))
    evaluation = evaluate_plan(data, np.nan_to_num(quantity), setup == 1)
    result = Result(case.problem, "evaluate", "infeasible" if evaluation.violations else "feasible")
    add_evaluation(result, case, data, evaluation, run)
    if implied := int(((quantity > 0) & (setup == 0)).sum()):
        result.notes.append(f"{implied} rows make something with setup 0; their setups are charged all the same.")
    if case.model is not None:
        result.notes.append(f"The plan is scored by the standard rules; {case.model.name} only declares data here.")
    if scenarios is not None:
        cost = float(scenarios.probabilities @ cost_by_scenario(data, evaluation, scenarios.values["demand"]))
        result.metrics["scenario_cost"] = cost
        result.notes.append(f"Over the {len(scenarios):,} scenarios given, its mean cost is {cost:,.2f}.")
    return _with_forecast(result, case)
