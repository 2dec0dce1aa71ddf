"""Method rolling, the paper's approximation: this period's yields are random, and later ones are at their means."""

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import LotwiseError
from lotwise.modeling.highs import Solution
from lotwise.modeling.modelfile import model_for
from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.evening import final_assignment, ratio_assignment
from lotwise.problems.wafer.exact import MODEL
from lotwise.problems.wafer.formulation import Formulation
from lotwise.problems.wafer.policies import Found, play
from lotwise.problems.wafer.tree import all_outcomes, grow, mean_path, nothing_made, switching
from lotwise.run import Run

SIMULATION_BUDGET = 3e6  # look-ahead variables over all paths


class Rolling:
    def __init__(self, case: Case, data: Data, run: Run) -> None:
        self._case, self._data, self._run, self.file = case, data, run, model_for(case, MODEL)
        self._loaded: dict[tuple[int, bool], Formulation] = {}

    def look_ahead(
        self, period: int, morning: bool, stock: np.ndarray, owed: np.ndarray
    ) -> tuple[Formulation, Solution]:
        data = self._data
        if (period, morning) not in self._loaded:
            branching = switching(all_outcomes(data) if morning else nothing_made(data), period, mean_path(data))
            tree = grow(data, branching, period if morning else None, period)
            self._loaded[period, morning] = Formulation(self.file, self._case, data, tree, self._run)
        formulation = self._loaded[period, morning]
        formulation.set_opening(stock, owed)
        solution = formulation.solve(self._run.grace())
        if solution.status != "solved":
            raise LotwiseError("A look-ahead LP was not solved in 30 s. Use --method sddp for a case of this size.")
        return formulation, solution

    def starts(self, period: int, stock: np.ndarray, owed: np.ndarray) -> np.ndarray:
        formulation, solution = self.look_ahead(period, True, stock, owed)
        return formulation.decisions(solution).wafers[: len(stock)]

    def assign(self, period: int, available: np.ndarray, owed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        data, settings = self._data, self._case.settings
        families, need = range(len(available)), owed + data.demand[period]
        if period == len(data.periods) - 1:
            answers = [final_assignment(data, f, available[f], need[f])[:2] for f in families]
        elif settings["downgrading"] != "lp":
            quantile = settings["ratio_quantile"] if settings["downgrading"] == "quantile" else None
            answers = [ratio_assignment(data, f, period, available[f], need[f], quantile) for f in families]
        else:
            formulation, solution = self.look_ahead(period, False, available, owed)
            decisions = formulation.decisions(solution)
            return decisions.used[: len(available)], decisions.sold[: len(available)]
        used, sold = np.stack(answers, axis=1)
        return used, sold


def solve_rolling(case: Case, data: Data, run: Run) -> Found:
    """Mean yields can only flatter the future, so the first look-ahead's value is an upper bound."""
    policy = Rolling(case, data, run)
    run.say("Building the look-ahead")
    formulation, solution = policy.look_ahead(0, True, data.initial_stock, data.initial_backorder)
    size = len(formulation.program.cost) * len(data.periods) / 2
    found = play(policy, data, case.settings["simulation_runs"] or int(np.clip(SIMULATION_BUDGET / size, 10, 300)), run)
    found.bound, found.prices, found.models = (
        -solution.objective,
        formulation.shadow_prices(solution),
        policy.file.provenance(),
    )
    return found
