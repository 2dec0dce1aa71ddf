"""The inner bound of progressive hedging: a plan that is feasible in every scenario."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lotwise.modeling.program import Program
from lotwise.modeling.solver import EXACT, LEAN_SEARCH, Solver
from lotwise.parallel.workers import Workers
from lotwise.run import Run
from lotwise.stochastic.bounds import Bounds
from lotwise.stochastic.recourse import IntegerRecourse, Recourse
from lotwise.stochastic.scoring import expectation, score_scenarios


class Incumbents:
    """Turns the bundles' plans, which each suit only their own scenarios, into one that suits all."""

    def __init__(self, workers: Workers, run: Run) -> None:
        self.workers, self.run, problem = workers, run, workers.context
        example = problem.program(0)
        self.recourse = None if example.integer[len(problem.keys) :].any() else Recourse(workers)
        try:
            self.first = None if self.recourse is None else self.recourse.first_stage(run)
        except IntegerRecourse:  # in a later scenario
            self.first = None
        self.walls: list[tuple[np.ndarray, float]] = []
        self.impossible = False

    def try_near(self, average: np.ndarray, own: np.ndarray, scale: np.ndarray, bounds: Bounds) -> None:
        if self.recourse is None or self.first is None:
            scores = score_scenarios(self.workers, self.run, own, EXACT, "")
            if scores.complete:
                bounds.offer(own, expectation(scores.objective, self.workers.context.scenarios.probabilities))
            return
        for target in (average, own):
            for _ in range(50):
                plan = self._nearest(self.first, target, scale)
                cuts = None if plan is None else self.recourse.cuts_at(plan, self.run)
                if plan is None or cuts is None:
                    return
                if not cuts.walls:
                    bounds.offer(plan, float(self.first.cost @ plan + self.first.offset + cuts.values.sum()))
                    break
                self.walls += cuts.walls

    def _nearest(self, first: Program, target: np.ndarray, scale: np.ndarray) -> np.ndarray | None:
        """The plan closest to ``target`` that obeys the first stage and every feasibility cut so far."""
        size, same = len(target), sparse.eye_array(len(target))
        walls = sparse.csr_array(1e3 * np.reshape([slope for slope, _ in self.walls], (-1, size)))
        program = replace(
            first,
            cost=np.concatenate([np.zeros(size), np.tile(scale.max() / scale, 2)]),
            matrix=sparse.block_array(
                [[first.matrix, None, None], [walls, None, None], [same, same, -same]], format="csr"
            ),
            row_lower=np.concatenate([first.row_lower, np.full(len(self.walls), -np.inf), target]),
            row_upper=np.concatenate([first.row_upper, [1e3 * limit for _, limit in self.walls], target]),
            lower=np.append(first.lower, np.zeros(2 * size)),
            upper=np.append(first.upper, np.full(2 * size, np.inf)),
            integer=np.append(first.integer, np.zeros(2 * size, dtype=bool)),
            offset=0.0,
        )
        solution = Solver(program, self.run, **LEAN_SEARCH).solve(self.run, 1e-3)
        self.impossible = solution.status == "infeasible"
        return None if solution.values is None else solution.values[:size]
