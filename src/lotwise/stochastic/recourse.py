"""Bundles of scenarios' second stages as loaded LPs: the cost of a first-stage plan, and cuts round it.

Rows that the plan enters are elastic, at a penalty. That can only lower the cost, so a cut is valid at any plan, and a
plan that uses no slack has its true cost. Where a plan cannot do without slack, a feasibility cut rules it out.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lotwise.errors import Fault, InputError, LotwiseError
from lotwise.modeling.highs import Solution
from lotwise.modeling.other_solvers import WRITTEN_ERROR
from lotwise.modeling.program import Program
from lotwise.modeling.solver import Solver, unbounded_error
from lotwise.parallel.workers import Workers
from lotwise.run import Run
from lotwise.stochastic.twostage import TwoStage

MOST_PARTS = 12
LEAST_BUNDLES, MOST_IN_A_BUNDLE = 20, 25


class IntegerRecourse(InputError):
    """Some scenario's second stage has integer variables, so cuts from its duals would be false."""


@dataclass(frozen=True)
class Cuts:
    """Expected second-stage cost by bundle and independent part, and its slope in the plan.

    Each of ``walls`` is (a, b): only plans with a @ x <= b are feasible, and this plan is not.
    """

    values: np.ndarray
    slopes: np.ndarray
    walls: list[tuple[np.ndarray, float]] = field(default_factory=list)


def split_first_stage(program: Program, size: int) -> tuple[np.ndarray, int]:
    """Which rows hold only first-stage columns, and into how many independent parts the rest falls."""
    second = program.matrix[:, size:]
    return np.diff(second.indptr) == 0, int(np.clip(_components(second)[0], 1, MOST_PARTS))


def _components(matrix: sparse.csr_array) -> tuple[int, np.ndarray]:
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    return connected_components(pattern.T @ pattern, directed=False)


def bundles_of(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


class Recourse:
    """The caller's side. Bundles depend on the scenario count alone, so answers do not depend on the workers."""

    def __init__(self, workers: Workers) -> None:
        problem: TwoStage = workers.context
        count = len(problem.scenarios)
        self._workers = workers
        self.bundles = bundles_of(
            count, problem.case.settings["bundle_size"] or min(MOST_IN_A_BUNDLE, -(-count // LEAST_BUNDLES))
        )

    def first_stage(self, run: Run) -> Program | None:
        """The first stage alone, at its expected cost. None if the run stops while the bundles are built."""
        problem: TwoStage = self._workers.context
        parts = self._workers.map(
            _first_stage_of, [(bundle, run.quiet()) for bundle in self.bundles], run, "Building bundles", True
        )
        if any(part is None for part in parts):
            return None
        cost, offset, lower, upper, integer = (np.array(values) for values in zip(*parts, strict=True))
        example, size = problem.program(0), len(problem.keys)
        rows = np.flatnonzero(split_first_stage(example, size)[0])
        return Program(
            cost.sum(axis=0), example.matrix[rows][:, :size], example.row_lower[rows], example.row_upper[rows],
            lower.max(axis=0), upper.min(axis=0), integer.max(axis=0), offset.sum(),
        )  # fmt: skip

    def cuts_at(self, plan: np.ndarray, run: Run) -> Cuts | None:
        """None if the run stops first."""
        answers = self._workers.map(
            _cuts_of, [(bundle, run.quiet(), plan) for bundle in self.bundles], run, pinned=True
        )
        if any(answer is None for answer in answers):
            return None
        deepest: dict[bytes, tuple[np.ndarray, float]] = {}  # parallel walls from different bundles
        for slope, limit in (wall for answer in answers for wall in answer.walls):
            key = (slope.round(9) + 0.0).tobytes()
            deepest[key] = min(deepest.get(key, (slope, np.inf)), (slope, limit), key=lambda wall: wall[1])
        return Cuts(
            np.array([a.values for a in answers]), np.array([a.slopes for a in answers]), list(deepest.values())
        )


def _bundle(problem: TwoStage, scenarios: range, run: Run) -> "_Bundle":
    if scenarios not in problem.cache:
        problem.cache[scenarios] = _Bundle(problem, scenarios, run)
    return problem.cache[scenarios]


def _first_stage_of(problem: TwoStage, task: tuple[range, Run]) -> tuple[Any, ...]:
    return _bundle(problem, *task).first_stage


def _cuts_of(problem: TwoStage, task: tuple[range, Run, np.ndarray]) -> Cuts | None:
    return _bundle(problem, *task[:2]).cuts_at(task[2], task[1])


class _Bundle:
    """Some scenarios side by side in one LP. A block is one independent part of one scenario."""

    def __init__(self, problem: TwoStage, scenarios: range, run: Run) -> None:
        size, example = len(problem.keys), problem.program(0)
        shared, self.parts = split_first_stage(example, size)
        programs = [problem.program(index) for index in scenarios]
        chances = (problem.scenarios.probabilities / problem.scenarios.probabilities.sum())[scenarios]
        if any(program.integer[size:].any() for program in programs):
            message = (
                "the L-shaped method needs a second stage with no integer variables, "
                "and disjunctions, logic, SOS constraints and stepped domains add some"
            )
            raise IntegerRecourse([Fault(message, "Use --method ph or ef")])
        self.first_stage = (
            chances @ np.array([program.cost[:size] for program in programs]),
            float(chances @ [program.offset for program in programs]),
            np.max([program.lower[:size] for program in programs], axis=0),
            np.min([program.upper[:size] for program in programs], axis=0),
            np.any([program.integer[:size] for program in programs], axis=0),
        )

        def stacked(name: str, start: int = 0) -> np.ndarray:
            return np.concatenate([getattr(program, name)[start:] for program in programs])

        halves = {
            id(p.matrix): (p.matrix[:, :size], p.matrix[:, size:]) for p in {id(p.matrix): p for p in programs}.values()
        }
        link = sparse.vstack([halves[id(p.matrix)][0] for p in programs], format="csr")
        matrix = sparse.csr_array(sparse.block_diag([halves[id(p.matrix)][1] for p in programs], format="csr"))
        matrix.eliminate_zeros()
        row_lower, row_upper, lower, upper = (
            stacked("row_lower"),
            stacked("row_upper"),
            stacked("lower", size),
            stacked("upper", size),
        )
        # A row with one variable is a bound, and the first scenario's first-stage rows are in the root already.
        simple = (np.diff(matrix.indptr) == 1) & (np.diff(link.indptr) == 0)
        column, entry = matrix.indices[matrix.indptr[:-1][simple]], matrix.data[matrix.indptr[:-1][simple]]
        ends = np.array([row_lower[simple], row_upper[simple]]) / entry
        ends = np.where(entry > 0, ends, ends[::-1])
        np.maximum.at(lower, column, ends[0])
        np.minimum.at(upper, column, ends[1])
        kept = ~simple & ~np.concatenate([_rows_as_in(example, program, shared) for program in programs])
        self.link, matrix, self.row_lower, self.row_upper = link[kept], matrix[kept], row_lower[kept], row_upper[kept]

        scenario_of_row = np.repeat(np.arange(len(programs)), [program.matrix.shape[0] for program in programs])[kept]
        scenario_of_column = np.repeat(np.arange(len(programs)), [len(program.cost) - size for program in programs])
        component = _components(matrix)[1]
        first_component = np.full(len(programs), len(component))
        np.minimum.at(first_component, scenario_of_column, component)
        part_of_column = (component - first_component[scenario_of_column]) % self.parts
        part_of_row = np.zeros(matrix.shape[0], dtype=int)
        filled = np.diff(matrix.indptr) > 0
        part_of_row[filled] = part_of_column[matrix.indices[matrix.indptr[:-1][filled]]]

        linked = (np.diff(self.link.indptr) > 0) | ~filled
        raising, lowering = (np.flatnonzero(linked & np.isfinite(limit)) for limit in (self.row_lower, self.row_upper))
        elastic, signs = np.append(raising, lowering), np.repeat([1.0, -1.0], [len(raising), len(lowering)])
        slack = sparse.csr_array((signs, (elastic, np.arange(len(elastic)))), shape=(matrix.shape[0], len(elastic)))
        self.slacks, self.elastic, self.linked = len(lower) + np.arange(len(elastic)), elastic, np.flatnonzero(linked)
        self.row_block = scenario_of_row * self.parts + part_of_row
        self.column_block = np.append(scenario_of_column * self.parts + part_of_column, self.row_block[elastic])
        self.chances, cost = np.repeat(chances, self.parts), stacked("cost", size)
        self.penalty = 3 * max(np.abs(cost).max(initial=0), 1e-6)
        columns = len(self.column_block)
        self.solver = Solver(
            Program(
                np.append(cost, np.full(len(elastic), self.penalty)), sparse.hstack([matrix, slack], format="csr"), self.row_lower, self.row_upper,
                np.append(lower, np.zeros(len(elastic))), np.append(upper, np.full(len(elastic), np.inf)), np.zeros(columns, dtype=bool),
            ),
            run,
        )  # fmt: skip

    def cuts_at(self, plan: np.ndarray, run: Run) -> Cuts | None:
        shift, rows = self.link @ plan, self.linked
        self.solver.set_row_bounds(rows, (self.row_lower - shift)[rows], (self.row_upper - shift)[rows])
        error = 1e-11 if run.solver == "highs" else WRITTEN_ERROR / 2
        noise = 1e-8 + error * (abs(self.link) @ np.where(self.first_stage[-1], 0.0, np.abs(plan)))
        for _ in range(12):
            solution = self.solver.solve(run)
            if solution.status == "stopped":
                return None
            if solution.status == "infeasible":  # whatever the plan
                return Cuts(np.zeros(self.parts), np.zeros((self.parts, len(plan))), [(np.zeros(len(plan)), -1.0)])
            if solution.values is not None:
                used = solution.values[self.slacks] * (solution.values[self.slacks] > noise[self.elastic])
                by_block = np.bincount(self.row_block[self.elastic], used, len(self.chances)).reshape(-1, self.parts)
                worst = [
                    by_block[:, part].argmax() * self.parts + part for part in np.flatnonzero(by_block.any(axis=0))
                ]
                walls = [wall for block in worst if (wall := self._wall(int(block), plan, noise, run)) is not None]
                if len(walls) == len(worst):
                    return self._cuts(solution, walls)
            self.penalty *= 10  # slack was used only because it was cheap
            self.solver.set_costs(self.slacks, self.penalty)
        if solution.status == "unbounded":
            raise unbounded_error()
        raise LotwiseError("A second stage is too badly scaled to decompose. Use --method ef, or other units.")

    def _cuts(self, solution: Solution, walls: list[tuple[np.ndarray, float]]) -> Cuts:
        assert solution.values is not None and solution.row_duals is not None
        costs = self.chances[self.column_block] * self.solver.program.cost * solution.values
        rows = np.arange(len(self.row_block))
        duals = sparse.csr_array(
            (-self.chances[self.row_block] * solution.row_duals, (self.row_block % self.parts, rows)),
            shape=(self.parts, len(rows)),
        )
        return Cuts(
            np.bincount(self.column_block % self.parts, costs, self.parts), (duals @ self.link).toarray(), walls
        )

    def _wall(self, block: int, plan: np.ndarray, noise: np.ndarray, run: Run) -> tuple[np.ndarray, float] | None:
        """The least slack that one block needs is convex in the plan, and must be 0."""
        whole, rows, columns = (
            self.solver.program,
            np.flatnonzero(self.row_block == block),
            np.flatnonzero(self.column_block == block),
        )
        alone = Program(
            (columns >= self.slacks[0]).astype(float), whole.matrix[rows][:, columns], whole.row_lower[rows], whole.row_upper[rows],
            whole.lower[columns], whole.upper[columns], whole.integer[columns],
        )  # fmt: skip
        solution = Solver(alone, run).solve(run.grace())
        if solution.row_duals is None or solution.objective <= noise[rows].min() / 2:
            return None
        slope = -(solution.row_duals @ self.link[rows])
        return slope, float(slope @ plan - solution.objective)


def _rows_as_in(example: Program, program: Program, candidates: np.ndarray) -> np.ndarray:
    """Which of the ``candidates`` among the example's rows this program has too, unchanged."""
    if program.matrix.shape != example.matrix.shape:
        return np.zeros(program.matrix.shape[0], dtype=bool)
    same = candidates & (program.row_lower == example.row_lower) & (program.row_upper == example.row_upper)
    return same if program.matrix is example.matrix else same & (abs(program.matrix - example.matrix).sum(axis=1) == 0)
