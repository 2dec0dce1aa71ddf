"""A two-stage program: a model file, a case and a scenario set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.cases.case import Case
from lotwise.errors import LotwiseError, refusal
from lotwise.modeling.conflict import describe_conflict
from lotwise.modeling.highs import Solution
from lotwise.modeling.modelfile import ModelFile
from lotwise.modeling.program import NotLinear, Program, active_objective, compile_model, compile_template
from lotwise.modeling.solver import EXACT, LEAN_SEARCH, Solver, solve_model
from lotwise.results.result import Status
from lotwise.run import Run
from lotwise.stochastic.scenarios import Scenario, ScenarioSet

Key = tuple[str, Any]  # a first-stage variable's name and index


@dataclass(frozen=True)
class Outcome:
    """What a method found. Figures are in the minimising sense, and ``plan`` follows ``TwoStage.keys``."""

    status: Status
    plan: np.ndarray | None = None
    objective: float = np.inf
    bound: float = -np.inf
    notes: Sequence[str] = ()


@dataclass(eq=False)
class TwoStage:
    file: ModelFile
    case: Case
    scenarios: ScenarioSet
    arguments: Callable[[Scenario], tuple[Any, ...]] | None = None  # for build(), if not (case, scenario)
    risk: tuple[float, float] | None = None  # the weight on CVaR, and its level
    cache: dict[Any, Any] = field(default_factory=dict, init=False)  # what this process has built

    def __reduce__(self) -> tuple[Any, ...]:
        return TwoStage, (self.file, self.case, self.scenarios, self.arguments, self.risk)

    def over(self, scenarios: ScenarioSet) -> "TwoStage":
        return replace(self, scenarios=scenarios)

    def build(self, scenario: Scenario) -> Any:
        """One scenario's Pyomo model, with its first stage marked as mpi-sppy expects."""
        from lotwise.stochastic import sppy

        model = self.file.build(*(self.arguments(scenario) if self.arguments else (self.case, scenario)))
        names = self.file.hook("FIRST_STAGE")
        if not names or isinstance(names, str):
            mend = 'List the variables decided before the scenario is known: FIRST_STAGE = ["acres"]'
            raise refusal("it has no list FIRST_STAGE", mend, self.file.path)
        for name in names:
            if not isinstance(model.component(name), pyo.Var):
                raise refusal(f"FIRST_STAGE names '{name}', which is not a variable of the model", "", self.file.path)
        active_objective(model)
        sppy.mark_first_stage(model, [data for name in names for data in model.component(name).values()], self.risk)
        return model

    @cached_property
    def _example(self) -> Any:
        return self.build(self.scenarios._at(0))

    @cached_property
    def keys(self) -> list[Key]:
        return [(data.parent_component().local_name, data.index()) for data in first_stage(self._example)]

    @cached_property
    def sign(self) -> int:
        return 1 if active_objective(self._example).is_minimizing() else -1

    def program(self, index: int) -> Program:
        """One scenario as matrices, with the first stage in the leading columns."""
        if self._template is not None:
            return self._template(index)
        return self._compiled_alone(index)

    def _compiled_alone(self, index: int) -> Program:
        model = self.build(self.scenarios._at(index))
        if len(first_stage(model)) != len(self.keys):
            raise refusal(
                "the first-stage variables differ between scenarios", "Index them by the case", self.file.path
            )
        with self.file.blaming():
            return compile_model(model, first_stage(model))

    @cached_property
    def _template(self) -> Callable[[int], Program] | None:
        """Build once with parameters in place of the scenario's numbers, then only fill them in.

        The parameters have no values while the model is built, so a file that looks at a number, to branch on it or
        to round it, raises. Such a file is built afresh for each scenario.
        """
        values = self.scenarios.values
        if len(self.scenarios) < 8 or any(np.isnan(array).any() for array in values.values()):
            return None
        holder = pyo.ConcreteModel()
        holder.cell = pyo.Param(pyo.Any, mutable=True, within=pyo.Any)
        cells = {name: [holder.cell[name, i] for i in range(array[0].size)] for name, array in values.items()}
        try:
            model = self.build(self.scenarios._scenario(None, cells))

            def fill(index: int) -> None:
                for name, parameters in cells.items():
                    for parameter, value in zip(parameters, values[name][index].ravel().tolist(), strict=True):
                        parameter._value = value

            fill(0)
            compiled = compile_template(model, first_stage(model))

            def template(index: int, _alive: Any = (holder, model)) -> Program:
                fill(index)
                with self.file.blaming():
                    return compiled()

            samples = (0, len(self.scenarios) // 2, len(self.scenarios) - 1)
            return template if all(_same(template(i), self._compiled_alone(i)) for i in samples) else None
        except (LotwiseError, ValueError, TypeError):
            return None

    def solve_scenario(self, index: int, run: Run, plan: np.ndarray | None = None, gap: float = EXACT) -> Solution:
        """One scenario alone, or its best recourse to ``plan``. The values begin with the first stage."""
        try:
            program = self.program(index)
        except NotLinear:
            model = self.build(self.scenarios._at(index))
            for variable, value in zip(first_stage(model), [] if plan is None else plan, strict=False):
                variable.fix(value)
            solution = solve_model(model, run, gap)
            values = None if solution.values is None else np.array([data.value for data in first_stage(model)])
            return replace(solution, values=values)
        if plan is None:
            return Solver(program, run, **LEAN_SEARCH).solve(run, gap)
        if self.outside_bounds(program, plan):
            return Solution("infeasible", bound=np.inf)
        solution = Solver(program.with_fixed(plan), run).solve(run, gap)
        return Solver(_forgiving(program, plan), run).solve(run, gap) if solution.status == "infeasible" else solution

    def explain(self, index: int, run: Run, plan: np.ndarray | None = None) -> str:
        """The limits that make this scenario infeasible, alone or under ``plan``."""
        try:
            program = self.program(index)
        except NotLinear:
            return "the model's constraints"
        if plan is not None and (outside := self.outside_bounds(program, plan)):
            return f"the bounds or integrality of {outside[0]}"
        return describe_conflict(program if plan is None else _forgiving(program, plan), run)

    def outside_bounds(self, program: Program, plan: np.ndarray) -> list[str]:
        first, slack = slice(len(plan)), 1e-6 * (1 + np.abs(plan))
        outside = (plan < program.lower[first] - slack) | (plan > program.upper[first] + slack)
        outside |= program.integer[first] & (np.abs(plan - np.round(plan)) > 1e-6)
        return [program.variables[column].name for column in np.flatnonzero(outside).tolist()]


def first_stage(model: Any) -> list[Any]:
    return model._mpisppy_node_list[0].nonant_vardata_list


def _forgiving(program: Program, plan: np.ndarray) -> Program:
    """The program under a fixed plan, with rows eased by the rounding error that a plan read from a file carries."""
    slack = 1e-10 * (abs(program.matrix[:, : len(plan)]) @ np.abs(plan))
    return replace(program.with_fixed(plan), row_lower=program.row_lower - slack, row_upper=program.row_upper + slack)


def _same(one: Program, other: Program) -> bool:
    """Whether two programs agree, matching columns by name: a zero coefficient changes their order."""
    position = {variable.name: column for column, variable in enumerate(one.variables)}
    order = [position.get(variable.name, -1) for variable in other.variables]
    if one.matrix.shape != other.matrix.shape or -1 in order:
        return False
    pairs = [(getattr(one, name)[order], getattr(other, name)) for name in ("cost", "lower", "upper")]
    pairs += [(getattr(one, name), getattr(other, name)) for name in ("row_lower", "row_upper", "offset")]
    pairs.append(((one.matrix[:, order] - other.matrix).data, 0.0))
    return all(np.allclose(a, b, rtol=1e-12, atol=1e-9) for a, b in pairs)
