"""Any solver that Pyomo knows, behind the same Solution as HiGHS."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition as Ending

from lotwise.errors import LotwiseError, refusal
from lotwise.modeling.highs import Solution
from lotwise.modeling.program import Program, active_objective, to_pyomo
from lotwise.run import Run

# Each solver's names for its time limit and its relative gap.
OPTION_NAMES = {
    "cbc": ("seconds", "ratioGap"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "glpk": ("tmlim", "mipgap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "highs": ("time_limit", "mip_rel_gap"),
    "ipopt": ("max_cpu_time", None),
    "scip": ("limits/time", "limits/gap"),
    "xpress": ("maxtime", "miprelstop"),
}


def find_solver(name: str) -> Any:
    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise refusal(f"the solver '{name}' is not available", "Install it, or leave out --solver to use HiGHS")
    return solver


def solve_directly(model: Any, run: Run, gap: float) -> Solution:
    """Solve a Pyomo model, linear or not, and leave the values in it. Figures are in the minimising sense."""
    solver = find_solver(run.solver)
    family = next((name for name in OPTION_NAMES if name in run.solver), "")
    time_option, gap_option = OPTION_NAMES.get(family, (None, None))
    if time_option and math.isfinite(run.remaining):
        solver.options[time_option] = max(1, math.ceil(run.remaining))
    if gap_option:
        solver.options[gap_option] = gap
    try:
        with LoggingIntercept(module="pyomo"):
            if run.solver.endswith("_persistent") and hasattr(solver, "set_instance"):
                solver.set_instance(model)
            results = solver.solve(model, load_solutions=False)  # loading raises on an infeasible model
            ending = results.solver.termination_condition
            if ending in (Ending.infeasible, Ending.infeasibleOrUnbounded):
                return Solution("infeasible", bound=np.inf)
            if ending == Ending.unbounded:
                return Solution("unbounded", -np.inf)
            if len(results.solution) == 0 and ending in (Ending.error, Ending.unknown, Ending.solverFailure):
                raise RuntimeError("it cannot solve this kind of model")
            if len(results.solution) == 0 or ending == Ending.intermediateNonInteger:
                return Solution("stopped")
            model.solutions.load_from(results)
    except Exception as error:
        if run.stopped:
            return Solution("stopped")
        raise LotwiseError(f"The solver {run.solver} failed: {error}. A nonlinear model may need --solver.") from error
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None:  # it is in no constraint
            variable.value = next((bound for bound in variable.bounds if bound is not None), 0)
    objective = active_objective(model)
    sign = 1 if objective.is_minimizing() else -1
    value = sign * pyo.value(objective)
    reported = results.problem.lower_bound if sign == 1 else results.problem.upper_bound
    solved = ending in (Ending.optimal, Ending.globallyOptimal)
    bound = sign * reported if isinstance(reported, int | float) and family != "ipopt" else -np.inf
    if solved and gap_option:
        bound = max(bound, value - gap * abs(value))
    return Solution("solved" if solved else "stopped", value, min(bound, value), np.empty(0))


def solve_program(program: Program, run: Run, gap: float) -> Solution:
    model = to_pyomo(program)
    continuous = not program.integer.any()
    if continuous:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solution = solve_directly(model, run, 0.0 if continuous else gap)
    if solution.values is None:
        return solution
    rows = range(program.matrix.shape[0])
    duals = [model.dual.get(model.rows[i], 0.0) if i in model.rows else 0.0 for i in rows] if continuous else None
    values = np.array([variable.value for variable in model.x.values()], dtype=float)
    return replace(solution, values=values, row_duals=None if duals is None else np.array(duals))
