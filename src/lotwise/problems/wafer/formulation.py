"""The model file over a tree, kept loaded in the solver."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import LotwiseError
from lotwise.modeling.highs import Solution
from lotwise.modeling.modelfile import ModelFile
from lotwise.modeling.program import compile_model
from lotwise.modeling.solver import EXACT, Solver, unbounded_error
from lotwise.problems.wafer.building import build_tree
from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.evaluator import Decisions
from lotwise.problems.wafer.tree import Tree
from lotwise.run import Run

Schedule = Mapping[tuple[str, str], float]  # wafers by family and period


class Formulation:
    def __init__(
        self, file: ModelFile, case: Case, data: Data, tree: Tree, run: Run, by_scenario: bool = False
    ) -> None:
        self.data, self.tree = data, tree
        self.built = build_tree(file, case, data, tree, by_scenario)
        first = [
            variable
            for part in self.built.parts
            for name in ("start", "assign")
            for variable in file.component(part, name).values()
        ]
        with file.blaming():
            self.program = compile_model(self.built.model, first)
        self.solver = Solver(self.program, run)
        # By scenario there are several copies of a node's variables and rows.
        self._start_columns: dict[str, list[int]] = defaultdict(list)
        self._routes: dict[tuple[str, str, str], int] = {}
        for column, variable in enumerate(first):
            if variable.parent_component().local_name == "start":
                self._start_columns[variable.index()].append(column)
            else:
                self._routes[variable.index()] = column
        self._rows: dict[str, list[tuple[int, Any]]] = defaultdict(list)
        for row, constraint in enumerate(self.program.constraints):
            self._rows[constraint.parent_component().local_name].append((row, constraint.index()))
        self._cell = {
            (family, item): (f, g) for f, family in enumerate(data.families) for g, item in enumerate(data.items[f])
        }
        self._opening = {name: self._first_rows(name) for name in ("stock_balance", "demand_balance")}
        evening_row = {name: n for n, name in enumerate(tree.evenings)}
        places = [
            (column, evening_row[name], *(self._cell[tree.evenings[name].family, grade][1] for grade in grades))
            for (name, *grades), column in self._routes.items()
        ]
        self._places = np.array(places).T

    def _first_rows(self, name: str) -> np.ndarray:
        """The row, family and grade of each such balance in the first period."""
        evenings = self.tree.evenings
        found = [
            (row, *self._cell[evenings[e].family, item])
            for row, (e, item) in self._rows[name]
            if not evenings[e].previous
        ]
        return np.array(found, dtype=int).reshape(-1, 3).T

    def set_opening(self, stock: np.ndarray, owed: np.ndarray) -> None:
        """Start from these stocks and backorders in place of the case's."""
        changes = {
            "stock_balance": stock - self.data.initial_stock,
            "demand_balance": owed - self.data.initial_backorder,
        }
        for name, change in changes.items():
            rows, family, grade = self._opening[name]
            if len(set(zip(family, grade, strict=True))) != len(self._cell):
                raise LotwiseError(f"the model has no {name} for each grade, so its opening cannot be changed")
            value = self.program.row_lower[rows] + change[family, grade]
            self.solver.set_row_bounds(rows, value, value)

    def fix(self, schedule: Schedule) -> None:
        """Hold the starts that the schedule names, and free the rest."""
        pairs = [
            (c, schedule.get((s.family, s.period), np.nan))
            for name, s in self.tree.starts.items()
            for c in self._start_columns[name]
        ]
        columns, values = (np.array(part) for part in zip(*pairs, strict=True))
        self.solver.set_bounds(
            columns, np.fmax(self.program.lower[columns], values), np.fmin(self.program.upper[columns], values)
        )

    def solve(self, run: Run) -> Solution:
        solution = self.solver.solve(run, run.gap_or(EXACT), label="Solving the tree")
        if solution.status == "unbounded":
            raise unbounded_error()
        return solution

    def decisions(self, solution: Solution) -> Decisions:
        assert solution.values is not None
        values, (columns, evening, item, customer) = solution.values.clip(0), self._places
        used, sold = np.zeros((2, len(self.tree.evenings), self.data.price.shape[1]))
        np.add.at(used, (evening, item), values[columns])
        np.add.at(sold, (evening, customer), values[columns])
        return Decisions(values[[self._start_columns[name][0] for name in self.tree.starts]], used, sold)

    def shadow_prices(self, solution: Solution) -> tuple[np.ndarray, np.ndarray] | None:
        """The worth of a unit of capacity in each period, and of a unit of each grade now. None for a MIP."""
        if solution.row_duals is None:
            return None
        worth = self.program.sign * solution.row_duals
        capacity, grades = np.zeros(len(self.data.periods)), np.zeros(self.data.price.shape)
        for row, name in self._rows["capacity"]:
            if name in self.tree.limits:
                capacity[self.data.periods.index(self.tree.limits[name].period)] += worth[row]
        rows, family, grade = self._opening["stock_balance"]
        np.add.at(grades, (family, grade), worth[rows])
        return capacity, grades
