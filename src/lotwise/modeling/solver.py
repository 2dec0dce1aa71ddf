"""The one way to solve a model: HiGHS by default, and any Pyomo solver by name."""

from dataclasses import replace
from typing import Any

import numpy as np

from lotwise.errors import InputError, refusal
from lotwise.modeling.highs import Solution, new_highs, run_highs
from lotwise.modeling.other_solvers import solve_directly, solve_program
from lotwise.modeling.program import NotLinear, Program, compile_model
from lotwise.run import Run

EXACT = 1e-9

# For small MIPs solved many times over, where HiGHS spends longer on these than on the search itself.
LEAN_SEARCH = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
}


class Solver:
    """A program that stays loaded, so that a solve after a change of bounds or costs starts warm."""

    def __init__(self, program: Program, run: Run, **highs_options: Any) -> None:
        copies = {name: getattr(program, name).copy() for name in ("cost", "lower", "upper", "row_lower", "row_upper")}
        self.program = p = replace(program, **copies)
        self._highs = None
        self._whole = np.zeros(len(p.cost), dtype=bool)  # the columns that HiGHS now treats as integer
        # HiGHS's tolerances are absolute, so with costs in millions it would call a poor plan optimal.
        dearest = np.abs(p.cost).max(initial=0)
        self._scale = scale = float(2 ** np.ceil(np.log2(32 / dearest))) if 1e-30 < dearest < 1 else 1.0
        if run.solver == "highs":
            self._highs = new_highs(
                scale * p.cost, p.matrix, p.row_lower, p.row_upper, p.lower, p.upper, scale * p.offset
            )
            for name, value in {"random_seed": run.seed, "mip_abs_gap": 0.0, **highs_options}.items():
                self._highs.setOptionValue(name, value)

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        p = self.program
        p.lower[columns], p.upper[columns] = lower, upper
        if self._highs is not None:
            self._highs.changeColsBounds(len(columns), columns.astype(np.int32), p.lower[columns], p.upper[columns])

    def set_row_bounds(self, rows: np.ndarray, lower: Any, upper: Any) -> None:
        p = self.program
        p.row_lower[rows], p.row_upper[rows] = lower, upper
        if self._highs is not None:
            self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), p.row_lower[rows], p.row_upper[rows])

    def set_costs(self, columns: np.ndarray, cost: Any) -> None:
        self.program.cost[columns] = cost
        if self._highs is not None:
            self._highs.changeColsCost(len(columns), columns.astype(np.int32), self._scale * self.program.cost[columns])

    def solve(self, run: Run, gap: float = EXACT, start: np.ndarray | None = None, label: str = "") -> Solution:
        """Integer columns come back exactly whole, with the other values solved again to suit them."""
        if run.stopped:
            return Solution("stopped")
        solution = self._rounded(self._solve_as_set(run, gap, start, label), run)
        leaked = solution.status == "solved" and (
            solution.values is None
            or solution.objective - solution.bound > (gap + 1e-6) * abs(solution.objective) + 1e-9
        )
        if leaked and self._highs is not None:
            self._highs.setOptionValue("mip_feasibility_tolerance", 1e-10)
            again = self._rounded(self._solve_as_set(run, gap, solution.values, label), run)
            solution = again if again.values is not None or solution.values is None else solution
        return (
            replace(solution, status="stopped") if solution.status == "solved" and solution.values is None else solution
        )

    def _free_integers(self) -> np.ndarray:
        return self.program.integer & (self.program.lower != self.program.upper)

    def _solve_as_set(self, run: Run, gap: float, start: np.ndarray | None, label: str) -> Solution:
        whole = self._free_integers()
        if self._highs is None:
            return solve_program(replace(self.program, integer=whole), run, gap)
        changed = np.flatnonzero(whole != self._whole).astype(np.int32)
        if len(changed):
            self._highs.changeColsIntegrality(len(changed), changed, whole[changed].astype(np.uint8))
            self._whole = whole
        if whole.any():
            self._highs.setOptionValue("mip_rel_gap", gap)
            if start is not None:
                self._highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        found = run_highs(self._highs, run, bool(whole.any()), label, self.program.sign / self._scale)
        duals = None if found.row_duals is None else found.row_duals / self._scale
        return replace(found, objective=found.objective / self._scale, bound=found.bound / self._scale, row_duals=duals)

    def _rounded(self, solution: Solution, run: Run) -> Solution:
        """Round, fix and solve again: a binary at 1e-6 times a big M lets production through with no setup."""
        columns = np.flatnonzero(self._free_integers())
        if solution.values is None or not len(columns):
            return solution
        whole = np.round(solution.values[columns]) + 0.0
        if np.abs(whole - solution.values[columns]).max() < 1e-13:
            solution.values[columns] = whole
            return solution
        lower, upper = self.program.lower[columns], self.program.upper[columns]
        self.set_bounds(columns, whole, whole)
        fixed = self._solve_as_set(run.grace(), 0.0, None, "")
        self.set_bounds(columns, lower, upper)
        if fixed.values is None:
            return Solution(solution.status, bound=solution.bound)
        return Solution(solution.status, fixed.objective, min(solution.bound, fixed.objective), fixed.values)


def solve_model(model: Any, run: Run, gap: float = EXACT, label: str = "", first: Any = ()) -> Solution:
    """Solve a Pyomo model and leave the values in it. Figures are in the minimising sense."""
    try:
        program = compile_model(model, first)
    except NotLinear:
        return solve_directly(model, run, gap)
    solution = Solver(program, run).solve(run, gap, label=label)
    if solution.values is not None:
        program.load(solution.values)
    return solution


def unbounded_error() -> InputError:
    return refusal(
        "the model is unbounded: its objective can improve without limit",
        "Look for a missing capacity or demand limit, or a cost with the wrong sign",
    )
