"""A stated model with more columns and rows, solved over some of its columns while the rest are held."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from lotwise.modeling.highs import Solution
from lotwise.modeling.program import Program
from lotwise.modeling.solver import EXACT, Solver
from lotwise.problems.sclsp.stated.statement import Statement
from lotwise.run import Run

HELD_TOLERANCE = 1e-9  # of its terms, for a row in which nothing is free
Term = tuple[Any, Any, Any]  # rows, counted from the first new one; columns; coefficients. They broadcast together


class Extension:
    """Its arrays may be changed in place."""

    def __init__(self, statement: Statement) -> None:
        program = statement.program
        self.cost = program.cost.copy()
        self.offset = program.offset
        self.lower = program.lower.copy()
        self.upper = program.upper.copy()
        self.integer = program.integer.copy()
        self.unit = statement.unit
        self.row_lower = program.row_lower.copy()
        self.row_upper = program.row_upper.copy()
        self._stated = program.matrix
        self._row_size = statement.row_size
        self._entries: list[list[np.ndarray]] = []

    def hold(self, columns: np.ndarray, values: Any) -> None:
        self.lower[columns] = self.upper[columns] = values

    def new_columns(self, shape: Any, upper: Any = np.inf, unit: Any = 1.0, cost: Any = 0.0) -> np.ndarray:
        """Continuous variables from 0 to ``upper``, of the typical size ``unit``."""
        columns = len(self.cost) + np.arange(np.prod(shape), dtype=int).reshape(shape)
        for name, values in {"cost": cost, "lower": 0.0, "upper": upper, "integer": False, "unit": unit}.items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(values, columns.shape)))
        return columns

    def new_rows(self, count: int, terms: list[Term], lower: Any = -np.inf, upper: Any = np.inf) -> np.ndarray:
        first = len(self.row_lower)
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, count))
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, count))
        for rows, columns, weights in terms:
            self.add_terms(first + np.asarray(rows), columns, weights)
        return first + np.arange(count)

    def add_terms(self, rows: Any, columns: Any, weights: Any) -> None:
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, weights)])

    def make_elastic(self, rows: np.ndarray, fine: float) -> np.ndarray:
        """Let these rows be broken, at ``fine`` for each of the row's typical terms. Returns the new columns."""
        size = self._row_size[rows]
        slacks = []
        for direction, limits in ((-1.0, self.row_upper), (1.0, self.row_lower)):
            limited = np.isfinite(limits[rows])
            slacks.append(self.new_columns(limited.sum(), unit=size[limited], cost=fine / size[limited]))
            self.add_terms(rows[limited], slacks[-1], direction)
        return np.concatenate(slacks)

    def solve(self, run: Run, gap: float = EXACT, start: np.ndarray | None = None, **highs_options: Any) -> Solution:
        """``start`` gives the stated columns. Values and duals come back for all columns and rows."""
        matrix = self._matrix()
        free = np.flatnonzero(self.lower != self.upper)
        held = np.where(self.lower == self.upper, self.lower, 0.0)
        shift = matrix @ held
        over_free = sparse.csr_array(matrix[:, free] @ sparse.diags_array(self.unit[free]))
        size = abs(over_free).max(axis=1).toarray().ravel() if len(free) else np.zeros(len(shift))
        excess = np.maximum(self.row_lower - shift, shift - self.row_upper)
        terms = abs(matrix) @ np.maximum(np.abs(held), self.unit)
        if ((size == 0) & (excess > HELD_TOLERANCE * terms)).any() or (self.lower > self.upper).any():
            return Solution("infeasible", bound=np.inf)
        offset = self.offset + float(self.cost @ held)
        if not len(free):
            return Solution("solved", offset, offset, held, np.zeros(len(shift)))

        rows = np.flatnonzero((size > 0) & (np.isfinite(self.row_lower) | np.isfinite(self.row_upper)))
        cost = self.cost[free] * self.unit[free]
        money = float(np.median(np.abs(cost[cost != 0]))) / 100 if cost.any() else 1.0
        program = Program(
            cost=cost / money,
            matrix=sparse.csr_array(sparse.diags_array(1 / size[rows]) @ over_free[rows]),
            row_lower=(self.row_lower - shift)[rows] / size[rows],
            row_upper=(self.row_upper - shift)[rows] / size[rows],
            lower=self.lower[free] / self.unit[free],
            upper=self.upper[free] / self.unit[free],
            integer=self.integer[free],
            offset=offset / money,
        )
        solver = Solver(program, run, small_matrix_value=1e-12, **highs_options)
        guess = None if start is None else self._completed_start(program, solver, start, free, run)
        found = solver.solve(run, gap, guess)
        found = replace(found, objective=found.objective * money, bound=found.bound * money)
        if found.values is None:
            return found
        held[free] = np.clip(found.values * self.unit[free], self.lower[free], self.upper[free])
        duals = np.zeros(len(shift))
        if found.row_duals is not None:
            duals[rows] = found.row_duals * money / size[rows]
        return replace(found, values=held, row_duals=duals)

    def _completed_start(
        self, program: Program, solver: Solver, start: np.ndarray, free: np.ndarray, run: Run
    ) -> np.ndarray | None:
        """The best solution that has the start's integers."""
        whole = np.flatnonzero(program.integer)
        values = np.clip(np.round(start[free[whole]]), program.lower[whole], program.upper[whole])
        solver.set_bounds(whole, values, values)
        completed = solver.solve(run).values
        solver.set_bounds(whole, program.lower[whole], program.upper[whole])
        return completed

    def _matrix(self) -> sparse.csr_array:
        stated = self._stated.tocoo()
        rows, columns, weights = map(
            np.concatenate, zip([stated.row, stated.col, stated.data], *self._entries, strict=True)
        )
        matrix = sparse.csr_array((weights, (rows, columns)), shape=(len(self.row_lower), len(self.cost)))
        matrix.eliminate_zeros()
        return matrix
