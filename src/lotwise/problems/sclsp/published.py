"""The paper's methods: saa, pla and pla-tuned."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import refusal
from lotwise.modeling.conflict import describe_conflict
from lotwise.modeling.highs import Solution
from lotwise.modeling.modelfile import ModelFile, model_for
from lotwise.modeling.solver import LEAN_SEARCH
from lotwise.problems.sclsp.data import Data
from lotwise.problems.sclsp.demand import Demand, certain_demand, refuse_fill_rates, sample_demand
from lotwise.problems.sclsp.evaluator import Evaluation, evaluate_plan
from lotwise.problems.sclsp.fixopt import fix_and_optimize
from lotwise.problems.sclsp.formulation import Formulation
from lotwise.problems.sclsp.tuning import fine_tune
from lotwise.run import Run
from lotwise.stochastic.scenarios import ScenarioSet

SAA_MODEL, PLA_MODEL = "sclsp_saa.py", "sclsp_pla.py"
START_GAP = 0.05
# The big-M bound is weak, so 5% can take far longer to prove than to reach; the node limit cuts that short.
START_SEARCH = {"mip_max_nodes": 20} | {name: True for name in LEAN_SEARCH if "heuristic" in name}
MOST_SEARCHES = 4
MARGIN = 0.002


@dataclass
class Found:
    """What a method hands to the reporting step."""

    evaluation: Evaluation | None = None
    bound: float | None = None
    infeasible: bool = False  # proven
    notes: list[str] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)
    files: list[ModelFile] = field(default_factory=list)
    scenarios: ScenarioSet | None = None


def solve_published(
    case: Case,
    data: Data,
    method: str,
    scenarios: ScenarioSet | None,
    run: Run,
    start: np.ndarray | None = None,
    model: str | None = None,
) -> Found:
    """``start`` is a setup pattern to begin from, in place of the deterministic plan."""
    if case.model is None:
        refuse_fill_rates(data)
    file = model_for(case, model or (SAA_MODEL if method == "saa" else PLA_MODEL))
    demand = Demand(
        data, lambda: scenarios or sample_demand(case, data, case.settings["scenario_count"], run.seed, run)
    )
    run.say("Building the model")
    started = run.elapsed
    formulation = Formulation(file, case, data, demand, run)
    # Building cannot be cut short, so fine-tuning starts no new model in the time that one would take.
    slow_build = (run.elapsed - started) * case.settings["tuning_scenarios"] / case.settings["scenario_count"] / 2
    sampled = "_set" in demand.__dict__
    if scenarios is not None and not sampled:
        raise refusal(f"{file.path.name} reads no scenarios, so --scenarios would have no effect", "Use --method saa")
    tunes = method in ("saa", "pla-tuned") or (method == "certified" and sampled)
    tunes = tunes and case.settings["tuning_scenarios"] > 0 and bool(data.targeted.any())
    found = Found(files=[file], scenarios=demand._set if sampled else None)
    if start is None:
        start = _deterministic_start(formulation, case, run.share(0.25))
    asked = np.nan_to_num(data.target)
    for _ in range(MOST_SEARCHES):
        best = _search(formulation, case, start, run.share(0.5 if tunes else 1.0))
        if best.status == "infeasible" and found.evaluation is None:
            found.infeasible = True
            found.notes.append(f"These limits conflict: {describe_conflict(formulation.program, run)}.")
        if best.values is None:
            break
        found.evaluation = searched = evaluate_plan(data, *formulation.plan(best))
        found.metrics |= {"model_objective": best.objective, "model_bound": best.bound}
        if not tunes or formulation.model.component("service_level") is None:
            break
        found.metrics.setdefault("service_before_tuning", dict(zip(data.products, searched.service, strict=True)))
        found.evaluation = _tuned(found, case, searched, data, run, slow_build)
        # Setups chosen on a kind sample can leave no room to reach a target, so search again with a margin.
        asked = np.minimum(asked + np.fmax(data.target - searched.service, 0) + MARGIN * found.evaluation.missed, 1)
        if (
            not found.evaluation.missed.any()
            or run.remaining <= slow_build
            or run.stopped
            or not formulation.ask_for(asked)
        ):
            break
        start = searched.setup
    if found.evaluation is not None and case.model is None:
        found.evaluation = evaluate_plan(data, found.evaluation.quantity)  # without any setup that makes nothing
    return found


def _search(formulation: Formulation, case: Case, start: np.ndarray, run: Run) -> Solution:
    """A changed model may no longer imply the cycle bounds. If they turn out to bind, search again without them."""
    search = case.settings["search"]
    best = fix_and_optimize(formulation, start, search, run)
    if best.values is None:
        return best
    setups = formulation.plan(best)[1]
    formulation.use_cuts(False)
    formulation.fix_setups(setups)
    freed = formulation.solve(run.grace())
    if freed.objective >= best.objective - 1e-7 * abs(best.objective):
        formulation.use_cuts(True)
        return best
    again = fix_and_optimize(formulation, setups, search, run)
    return again if again.values is not None else replace(freed, bound=-np.inf)


def _deterministic_start(formulation: Formulation, case: Case, run: Run) -> np.ndarray:
    """The same model file on mean demand, so that the start obeys whatever it adds.

    It is solved with no backlog allowed, which suits loose capacity, and with it, which suits tight capacity. The
    setups that do better under uncertainty win.
    """
    data = formulation.data
    starts: list[np.ndarray] = []
    if not run.stopped:
        certain = Formulation(
            formulation.file, _without_cuts(case), data, certain_demand(case, data, run), run, **START_SEARCH
        )
        for levels, share in ((np.ones(len(data.products)), 0.4), (np.nan_to_num(data.target), 0.7)):
            if certain.ask_for(levels) or not starts:
                solution = certain.solve(run.share(share), START_GAP, label="Deterministic start")
                starts += [] if solution.values is None else [certain.plan(solution)[1]]

    def cost(setups: np.ndarray) -> float:
        formulation.fix_setups(setups)
        return formulation.solve(run).objective

    return min(starts, key=cost, default=data.mean > 0)


def _without_cuts(case: Case) -> Case:
    return replace(case, settings={**case.settings, "cycle_bounds": False})


def _tuned(found: Found, case: Case, searched: Evaluation, data: Data, run: Run, slow_build: float) -> Evaluation:
    file = model_for(case, SAA_MODEL)
    found.files.append(file)

    def formulate(number: int) -> Formulation:
        count = case.settings["tuning_scenarios"]
        return Formulation(
            file,
            _without_cuts(case),
            data,
            Demand(data, lambda: sample_demand(case, data, count, [run.seed, number], run)),
            run,
        )

    tuned = fine_tune(formulate, searched.setup, run, slow_build)
    if tuned is not None and tuned.missed.sum() <= searched.missed.sum():
        return tuned
    return searched
