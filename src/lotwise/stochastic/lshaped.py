"""Method lshaped: mpi-sppy's L-shaped method, with its cuts made from compiled bundles.

mpi-sppy builds the root and alternates root solves with cut generation. Its own generator keeps a Pyomo model for each
scenario and cuts only at the root's point, so we give it another. This one solves the linear relaxation first, holds
the integers between mixed-integer solves, and cuts halfway to the best point so far, which damps the zigzag.
"""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from lotwise.errors import LotwiseError
from lotwise.modeling.highs import Solution
from lotwise.modeling.other_solvers import WRITTEN_ERROR
from lotwise.modeling.program import Program, compile_model, to_pyomo
from lotwise.modeling.solver import LEAN_SEARCH, ROW_TOLERANCE, Solver, unbounded_error
from lotwise.parallel.workers import Workers
from lotwise.run import Run
from lotwise.stochastic import sppy
from lotwise.stochastic.bounds import Bounds
from lotwise.stochastic.extensive import infeasible_outcome
from lotwise.stochastic.recourse import Cuts, Recourse, split_first_stage
from lotwise.stochastic.twostage import Outcome, TwoStage

MOST_GROUPS = 20  # of bundles; each group and part has its own variable in the root
RELAXED_GAP = 1e-3
MOST_ITERATIONS = 3000
IDLE_SOLVES = 12  # a cut that has been slack for this long leaves the root


@pyo.SolverFactory.register("lotwise_root", doc="The root solve of lotwise's L-shaped method")
class _RootSolver:
    def __init__(self, **_: Any) -> None:
        self.options: dict[str, Any] = {}

    def solve(self, root: Any, **_: Any) -> Any:
        return SimpleNamespace(Problem=[SimpleNamespace(Lower_bound=root.bender.solve_root(root))])


def solve_lshaped(workers: Workers, run: Run, gap: float) -> Outcome:
    lshaped = sppy.lshaped_module()
    problem: TwoStage = workers.context
    recourse = Recourse(workers)
    first = recourse.first_stage(run)
    if first is None:
        return Outcome("no_solution")
    generator = _Generator(problem, recourse, first, Bounds(problem.sign, gap), run)
    names = [f"part{number}" for number in range(generator.etas)]

    def first_stage_only(_: str) -> Any:
        model = to_pyomo(first)
        sppy.mark_first_stage(model, list(model.x.values()))
        model._mpisppy_probability = 1 / len(names)
        return model

    options = {"root_solver": "lotwise_root", "sp_solver": run.solver, "max_iter": MOST_ITERATIONS, "verbose": False}
    if generator.start():
        with patch.object(lshaped, "LShapedCutGenerator", lambda: generator):
            method = lshaped.LShapedMethod(
                options | {"valid_eta_lb": dict.fromkeys(names)}, names, first_stage_only, mpicomm=sppy.NO_MPI
            )
            method.lshaped_algorithm()
    return infeasible_outcome(problem, run) if generator.infeasible else generator.bounds.outcome(run)


class _Generator:
    """Columns of the root are the plan, then an eta for each group of bundles and each independent part."""

    def __init__(self, problem: TwoStage, recourse: Recourse, first: Program, bounds: Bounds, run: Run) -> None:
        self.problem, self.recourse, self.first, self.bounds, self.run = problem, recourse, first, bounds, run
        self.groups = np.array_split(np.arange(len(recourse.bundles)), min(MOST_GROUPS, len(recourse.bundles)))
        self.size = len(first.cost)
        self.etas = len(self.groups) * split_first_stage(problem.program(0), self.size)[1]
        self.cuts, self.limits, self.idle = np.zeros((0, self.size + self.etas)), np.zeros(0), np.zeros(0)
        self.root: Program | None = None
        self.point = self.centre = np.zeros(self.size)
        self.centre_value = self.feasible_value = np.inf  # the centre's includes any penalty
        self.radius = 0.0
        self.relaxed, self.held = bool(first.integer.any()), None
        self.latest = Solution("stopped")
        self.infeasible = self.misled = False
        self.integers_were_free = False  # in the latest solve of the root
        self.rounds = 0

    def _unused(self, *_: Any, **__: Any) -> None:
        """mpi-sppy's calls to set up its own subproblems."""

    set_input = set_ls = add_subproblem = _unused

    def start(self) -> bool:
        """First cuts at the mean scenario's plan, or else at any plan, so that the etas are bounded."""
        try:
            solution = self.problem.over(self.problem.scenarios._mean()).solve_scenario(0, self.run, gap=1e-3)
        except LotwiseError:  # a file that looks a scenario's number up in a table cannot build their mean
            solution = Solution("stopped")
        if solution.values is None:
            solution = Solver(replace(self.first, cost=0 * self.first.cost), self.run).solve(self.run)
        self.infeasible = solution.status == "infeasible"
        if solution.values is None:
            return False
        self.centre = solution.values[: self.size]
        first = self.first
        activity, slack = first.matrix @ self.centre, 1e-9 * (1 + abs(first.matrix) @ np.abs(self.centre))
        allowed = (first.row_lower - slack <= activity).all() and (activity <= first.row_upper + slack).all()
        return (
            self._probe(
                self.centre, bool(allowed and (first.lower <= self.centre).all() and (self.centre <= first.upper).all())
            )
            is not None
        )

    def solve_root(self, root: Any) -> float:
        if self.root is None:
            self.root = compile_model(root, [*root.x.values(), *root.eta.values()])
        if self.held is not None and self.bounds.within(self.bounds.objective, self.latest.bound, 0.3):
            self.held = None  # these integers have nothing more to give
        if self.relaxed and self.bounds.within(
            self.feasible_value, self.latest.bound, RELAXED_GAP / max(self.bounds.gap, 1e-9)
        ):
            self.relaxed = False
        self.latest = self._solve()
        if self.latest.status == "infeasible" and self.held is not None:
            self.held = None
            self.latest = self._solve()
        self.infeasible = self.latest.status == "infeasible" and self.bounds.plan is None
        if self.held is None and self.latest.status != "infeasible":
            self.bounds.bound = max(self.bounds.bound, self.latest.bound)
        self.integers_were_free = self.held is None and not self.relaxed
        values = self.latest.values
        if values is not None:
            self.point = values[: self.size]
            if self.held is None and not self.relaxed and self.first.integer.any():
                self.held, self.centre_value = self.point[self.first.integer], np.inf
            slack = self.limits - self.cuts @ values > 1e-7 * (1 + np.abs(self.limits))
            self.idle = np.where(slack, self.idle + 1, 0)
        self.root.load(np.zeros(len(self.root.cost)) if values is None else values)
        return self.bounds.bound

    def _solve(self) -> Solution:
        assert self.root is not None
        mixed = not self.relaxed and self.held is None and bool(self.first.integer.any())
        active = (self.idle < IDLE_SOLVES * (3 if mixed else 1)) | ~self.cuts[:, self.size :].any(axis=1)
        while True:
            solution = self._solve_with(active, mixed)
            broken = (
                np.zeros_like(active)
                if solution.values is None or mixed
                else ~active & (self.cuts @ solution.values > self.limits + 1e-9 * np.abs(self.limits))
            )
            if not broken.any():
                return solution
            active |= broken

    def _solve_with(self, active: np.ndarray, mixed: bool) -> Solution:
        assert self.root is not None
        program = replace(
            self.root,
            matrix=sparse.vstack([self.root.matrix, sparse.csr_array(self.cuts[active])], format="csr"),
            row_lower=np.append(self.root.row_lower, np.full(active.sum(), -np.inf)),
            row_upper=np.append(self.root.row_upper, self.limits[active]),
            integer=self.root.integer & mixed,
        )
        solver, plan = Solver(program, self.run, **LEAN_SEARCH), np.arange(self.size)
        if self.held is not None:
            solver.set_bounds(plan[self.first.integer], self.held, self.held)
        solution = solver.solve(self.run, self.bounds.gap / 4)
        while solution.status == "unbounded" or (solution.status == "infeasible" and solution.bound == -np.inf):
            # Too few cuts so far: look within a box that grows, and claim no bound.
            self.radius = 4 * self.radius or 1 + np.abs(self.centre).max()
            if self.radius > 1e13:
                raise unbounded_error()
            lower, upper = program.lower[plan], program.upper[plan]
            free = plan if self.held is None else plan[~self.first.integer]
            solver.set_bounds(
                free,
                np.maximum(lower, self.centre - self.radius)[free],
                np.minimum(upper, self.centre + self.radius)[free],
            )
            solution = replace(solver.solve(self.run, self.bounds.gap / 4), bound=-np.inf)
        return solution

    def generate_cut(self) -> list[Any]:
        """mpi-sppy stops when this comes back empty."""
        self.rounds += 1
        self.bounds.show(f"L-shaped, round {self.rounds}", self.run)
        values = self.latest.values
        if values is None or self.bounds.closed or self.run.stopped:
            return []
        if self.centre_value < self.latest.bound:  # only an infeasible centre can be below the bound
            self.centre_value = np.inf
        halfway = np.isfinite(self.centre_value) and not self.misled
        before = len(self.limits)
        if self._probe((self.point + self.centre) / 2 if halfway else self.point, True) is None:
            return []
        # A cut that is broken only by another solver's digits or tolerance would be made again in every round.
        noise = 1e-10 * (1 + np.abs(self.limits[before:]))
        if self.run.solver != "highs":
            noise += ROW_TOLERANCE + WRITTEN_ERROR * (np.abs(self.cuts[before:]) @ np.abs(values))
        cut_off = (self.cuts[before:] @ values > self.limits[before:] + noise).any()
        if not cut_off and not halfway:  # the root's point is exact, so this phase is over
            if self.integers_were_free:
                return []
            self.held, self.relaxed = None, False
        self.misled = halfway and not cut_off
        return [] if self.bounds.closed else [True]

    def _probe(self, plan: np.ndarray, obeys_first_stage: bool) -> Cuts | None:
        cuts = self.recourse.cuts_at(plan, self.run)
        if cuts is None:
            return None
        values = np.concatenate([cuts.values[group].sum(axis=0) for group in self.groups])
        slopes = np.concatenate([cuts.slopes[group].sum(axis=0) for group in self.groups])
        # Walls are scaled up so that the root honours them more finely than the bundles check them.
        walls = [(1e3 * np.append(slope, np.zeros(self.etas)), 1e3 * limit) for slope, limit in cuts.walls]
        self.cuts = np.vstack([self.cuts, np.hstack([slopes, -np.eye(self.etas)]), *(row for row, _ in walls)])
        self.limits = np.concatenate([self.limits, slopes @ plan - values, [limit for _, limit in walls]])
        self.idle = np.append(self.idle, np.zeros(self.etas + len(walls)))
        total = float(self.first.cost @ plan + self.first.offset + values.sum())
        if obeys_first_stage and total < self.centre_value:
            self.centre, self.centre_value = plan, total
        if obeys_first_stage and not walls:
            self.feasible_value = min(self.feasible_value, total)
            if (plan[self.first.integer] % 1 == 0).all():
                self.bounds.offer(plan, total)
        return cuts
