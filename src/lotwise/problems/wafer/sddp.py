"""Method sddp: learn each family's value of stock, backorders and wafers by cuts, with a price on shared capacity.

Q[t](stock, owed, wafers) is a family's expected profit from period t on, before paying for those wafers. It is concave,
and every cut lies above it. With capacity priced and not shared, the families' values add up to an upper bound. The
policy shares the real capacity each morning among the families, by the slopes of their cuts.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lotwise.cases.case import Case
from lotwise.errors import LotwiseError
from lotwise.machine import thread_count
from lotwise.modeling.highs import new_highs, start
from lotwise.modeling.modelfile import model_for
from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.exact import MODEL
from lotwise.problems.wafer.formulation import Formulation, Schedule
from lotwise.problems.wafer.policies import Found, play
from lotwise.problems.wafer.tree import draw_yields, grow, mean_path
from lotwise.run import Run

MEAN_PASSES = 5  # cuts at mean yields are valid too, and cost one LP in place of one for each outcome
MOST_PASSES = 300
LP_BUDGET = 70_000
SIMULATION_BUDGET = 20_000
PATIENCE = 40


class Evening:
    """One family's assignment LP in one period, with cuts on what follows.

    Columns: used, sold, stock and owed by grade; next period's wafers; the future's value. Rows: stock, demand, then
    the units passed down from each grade, which cannot be negative and must end at 0; then the cuts.
    """

    def __init__(self, data: Data, family: int, period: int, next_cost: float) -> None:
        self.grades = grades = data.price.shape[1]
        last = period == len(data.periods) - 1
        same, none, below = np.eye(grades), np.zeros((grades, grades)), np.tril(np.ones((grades, grades)))
        matrix = np.block([[same, none, same, none], [none, same, none, same], [below, -below, none, none]])
        keeping = data.holding_cost[family] - last * data.salvage[family]
        self._highs = new_highs(
            np.concatenate(
                [np.zeros(grades), -data.price[family], keeping, data.backorder_cost[family], [next_cost, -1]]
            ),
            np.pad(matrix, ((0, 0), (0, 2))),
            np.zeros(3 * grades),
            np.concatenate([np.zeros(2 * grades), np.full(grades - 1, np.inf), [0]]),
            np.append(np.zeros(4 * grades + 1), 0 if last else -np.inf),
            np.append(np.full(4 * grades, np.inf), [0, 0] if last else [data.capacity[period + 1], np.inf]),
        )
        self._highs.setOptionValue("presolve", "off")
        self._balances, self._state = (
            np.arange(2 * grades, dtype=np.int32),
            np.arange(2 * grades, 4 * grades + 2, dtype=np.int32),
        )

    def add_cut(self, cut: np.ndarray) -> None:
        self._highs.addRow(-np.inf, cut[-1], len(self._state), self._state, np.append(-cut[:-1], 1))

    def solve(self, available: np.ndarray, need: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, (used, sold), and the value's slopes in what is available and needed."""
        amounts = np.concatenate([available, need])
        self._highs.changeRowsBounds(len(amounts), self._balances, amounts, amounts)
        for _ in range(2):
            start(self._highs)
            if self._highs.getModelStatus().name == "kOptimal":
                solution, count = self._highs.getSolution(), 2 * self.grades
                return (
                    -self._highs.getObjectiveValue(),
                    np.array(solution.col_value[:count]),
                    -np.array(solution.row_dual[:count]),
                )
            self._highs.clearSolver()
        raise LotwiseError("An assignment LP failed. Look for numbers of very different sizes.")


class Sddp:
    """``cuts[f][t]`` has a row for each cut: slopes in stock, owed and wafers, then the constant."""

    def __init__(self, data: Data, prices: np.ndarray, schedule: Schedule) -> None:
        self.data, self.prices, self.schedule = data, prices, schedule
        self.families, periods = range(len(data.families)), range(len(data.periods))
        later = np.append(prices[1:], 0)
        self.evenings = [[Evening(data, f, t, data.cost[f] + later[t]) for t in periods] for f in self.families]
        self.cuts = [[np.zeros((0, 2 * data.price.shape[1] + 2)) for _ in periods] for _ in self.families]
        for f in self.families:
            free_money = 0.0
            for t in reversed(periods):  # the first cut keeps every unit to the end, and yet sells all that is owed
                leftover = data.leftover_value(t)[f]
                slope, sale = data.mean_yields[f] @ leftover, data.price[f] + np.maximum(-leftover, 0).max()
                self._add_cut(
                    f, t, np.concatenate([leftover, sale, [slope, sale @ data.demand[t:, f].sum(axis=0) + free_money]])
                )
                free_money += (slope - data.cost[f]) * data.capacity[t] if slope > data.cost[f] + 1e-9 else 0

    def _add_cut(self, family: int, period: int, cut: np.ndarray) -> None:
        self.cuts[family][period] = np.vstack([self.cuts[family][period], cut])
        if period:
            self.evenings[family][period - 1].add_cut(cut)

    def learn(self, family: int, visits: list[tuple[np.ndarray, np.ndarray, np.ndarray]], at_mean: bool) -> None:
        """A backward pass through the (stock, owed, wafers) that a forward pass visited."""
        data = self.data
        chances, yields = (
            (np.ones(1), data.mean_yields[[family]]) if at_mean else (data.chances[family], data.yields[family])
        )
        for t, (stock, owed, wafers) in reversed(list(enumerate(visits))):
            point = np.concatenate([stock[family], owed[family], [wafers[family]]])
            value, slopes = 0.0, np.zeros(len(point))
            for chance, own in zip(chances, yields, strict=True):
                profit, _, duals = self.evenings[family][t].solve(
                    stock[family] + wafers[family] * own, owed[family] + data.demand[t, family]
                )
                value += chance * profit
                slopes += chance * np.append(duals, duals[: len(own)] @ own)
            if value < (self.cuts[family][t] @ np.append(point, 1)).min() - 1e-9 * abs(value):
                self._add_cut(family, t, np.append(slopes, value - slopes @ point))

    def share_capacity(self, period: int, stock: np.ndarray, owed: np.ndarray) -> tuple[np.ndarray, float]:
        """Wafers by family, and the margin of the first wafer left out."""
        data = self.data
        given = [self.schedule.get((family, data.periods[period])) for family in data.families]
        wafers = np.array([amount or 0.0 for amount in given])
        pieces = [
            (*piece, f)
            for f in self.families
            if given[f] is None
            for piece in self._pieces(f, period, stock[f], owed[f])
        ]
        for margin, length, f in sorted(pieces, reverse=True):
            room = max(data.capacity[period] - wafers.sum(), 0)
            wafers[f] += min(length, room)
            if length > room:
                return wafers, margin
        return wafers, 0.0

    def _lines(self, family: int, period: int, stock: np.ndarray, owed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cut as a line in the number of wafers, net of their cost: (heights at 0, slopes)."""
        cuts = self.cuts[family][period]
        return cuts[:, :-2] @ np.concatenate([stock, owed]) + cuts[:, -1], cuts[:, -2] - self.data.cost[family]

    def _pieces(self, family: int, period: int, stock: np.ndarray, owed: np.ndarray) -> list[tuple[float, float]]:
        """The rising pieces of the lowest of those lines: (slope, length)."""
        heights, slopes = self._lines(family, period, stock, owed)
        line, at = int(heights.argmin()), 0.0
        pieces: list[tuple[float, float]] = []
        while slopes[line] > 1e-9:
            flatter = np.flatnonzero(slopes < slopes[line] - 1e-12)
            if not len(flatter):
                return [*pieces, (slopes[line], np.inf)]
            crossings = (heights[flatter] - heights[line]) / (slopes[line] - slopes[flatter])
            pieces.append((slopes[line], max(crossings.min() - at, 0)))
            line, at = int(flatter[crossings.argmin()]), max(at, crossings.min())
        return pieces

    def starts(self, period: int, stock: np.ndarray, owed: np.ndarray) -> np.ndarray:
        return self.share_capacity(period, stock, owed)[0]

    def assign(self, period: int, available: np.ndarray, owed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        need = owed + self.data.demand[period]
        amounts = np.array([self.evenings[f][period].solve(available[f], need[f])[1] for f in self.families]).clip(0)
        return amounts[:, : need.shape[1]], amounts[:, need.shape[1] :]

    def forward(self, yields: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        stock, owed, visits = self.data.initial_stock, self.data.initial_backorder, []
        for t, own in enumerate(yields):
            wafers = self.starts(t, stock, owed)
            visits.append((stock, owed, wafers))
            used, sold = self.assign(t, stock + wafers[:, None] * own, owed)
            stock, owed = (
                np.maximum(stock + wafers[:, None] * own - used, 0),
                np.maximum(owed + self.data.demand[t] - sold, 0),
            )
        return visits

    def bound(self) -> float:
        data = self.data
        wafers = self.starts(0, data.initial_stock, data.initial_backorder)
        lines = [self._lines(f, 0, data.initial_stock[f], data.initial_backorder[f]) for f in self.families]
        rent = self.prices[1:] @ np.nan_to_num(data.capacity[1:], posinf=0)
        return float(
            sum((heights + slopes * amount).min() for (heights, slopes), amount in zip(lines, wafers, strict=True))
            + rent
        )


def solve_sddp(case: Case, data: Data, schedule: Schedule, run: Run) -> Found:
    file = model_for(case, MODEL)
    mean = Formulation(file, case, data, grow(data, mean_path(data)), run)
    solution = mean.solve(run.grace())
    prices = mean.shadow_prices(solution)
    assert prices is not None
    # A lone family holds its capacity itself, and so needs no price.
    policy = Sddp(data, prices[0].clip(0) * (len(data.families) > 1), schedule)
    rng, learning = np.random.default_rng([run.seed, 3]), run.share(0.7)
    passes = int(np.clip(LP_BUDGET / (len(data.periods) * sum(len(c) + 1 for c in data.chances)), 30, MOST_PASSES))
    bounds = [-solution.objective]
    with ThreadPoolExecutor(min(thread_count(run), len(data.families))) as pool:
        for number in range(MEAN_PASSES + passes):
            settled = len(bounds) > MEAN_PASSES + PATIENCE and bounds[-PATIENCE] - bounds[-1] <= 1e-7 * abs(bounds[-1])
            if settled or (number and learning.stopped):
                break
            at_mean = number < MEAN_PASSES
            visits = policy.forward(draw_yields(data, rng))
            for task in [pool.submit(policy.learn, f, visits, at_mean) for f in policy.families]:
                task.result()
            bounds.append(min(bounds[-1], policy.bound()))
            run.say(f"Learning, pass {number + 1} of {MEAN_PASSES + passes}: upper bound {bounds[-1]:,.2f}")
    paths = case.settings["simulation_runs"] or int(np.clip(SIMULATION_BUDGET / data.demand[..., 0].size, 30, 1000))
    found = play(policy, data, paths, run)
    wafers, margin = policy.share_capacity(0, data.initial_stock, data.initial_backorder)
    opening = np.column_stack([data.initial_stock, data.initial_backorder, wafers, np.ones(len(wafers))])
    grades = np.array(
        [
            cuts[0][(cuts[0] @ point).argmin(), : data.price.shape[1]]
            for cuts, point in zip(policy.cuts, opening, strict=True)
        ]
    )
    found.bound, found.prices = None if schedule else bounds[-1], (np.append(margin, prices[0][1:]), grades)
    return found
