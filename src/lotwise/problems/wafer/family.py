"""What method sddp knows of one family: its evening LPs and their cuts, kept in units near 1."""

import numpy as np

from lotwise.compiling import kernel
from lotwise.errors import LotwiseError
from lotwise.problems.wafer.cuts import KERNEL, expected_cut, heights_at, lowest_cut, rising_pieces
from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.pivoting import Evenings, first_basis, solve_evening

SLACK = 1e-6
UNLIMITED = 1e30


class Family:
    """A ``state`` is the stock and then the backorders of each grade."""

    def __init__(self, data: Data, family: int, rents: np.ndarray, room: int) -> None:
        """``rents`` price each period's capacity, and each period has ``room`` for so many cuts."""
        periods, _, grades = data.demand.shape
        price, holding, waiting = data.price[family], data.holding_cost[family], data.backorder_cost[family]
        mean_yield, chances, demand = data.mean_yields[family], data.chances[family], data.demand[:, family]
        self._unit = max(demand.max(), data.initial_stock[family].max(), data.initial_backorder[family].max()) or 1.0
        self._money = self._unit * (max(price.max(), holding.max(), waiting.max(), *abs(data.salvage[family])) or 1.0)
        self._wafer = self._unit / (mean_yield.sum() or 1.0)
        per_unit, per_wafer = self._unit / self._money, self._wafer / self._money
        self._cost = data.cost[family] * per_wafer

        gain = np.tile(np.concatenate([-holding * per_unit, -(price + waiting) * per_unit, [0, 1]]), (periods, 1))
        gain[-1, :grades] += data.salvage[family] * per_unit
        gain[:-1, -2] = -self._cost - rents[1:] * per_wafer
        size = 2 * grades + 2
        self._lp = lp = Evenings(
            gain,
            *_rules(grades),
            price * per_unit,
            demand / self._unit,
            np.append(np.minimum(data.capacity[1:] / self._wafer, UNLIMITED), 0),
            chances,
            data.yields[family] * self._wafer / self._unit,
            np.zeros((periods + 1, size - 1 + len(chances), room)),
            np.append(np.zeros(periods, np.int64), 1),
            np.zeros((periods + 1, room), bool),
            np.ones(periods, np.int64),
            np.zeros((periods, size, size)),
            np.zeros((periods, size), np.int64),
            np.zeros((periods, size)),
        )
        free_money = 0.0
        for t in reversed(range(periods)):  # the first cut keeps every unit to the end, and yet sells all that is owed
            leftover = data.leftover_value(t)[family]
            sale, margin = price + np.maximum(-leftover, 0).max(), mean_yield @ leftover - data.cost[family]
            constant = (sale @ demand[t:].sum(axis=0) + free_money) / self._money
            _add_cut(lp, t, np.concatenate([leftover * per_unit, sale * per_unit, [constant]]))
            first_basis(lp, t)
            free_money += margin * data.capacity[t] if margin > 1e-9 else 0

    def margins(self, period: int, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each further wafer would earn beyond its cost, in falling steps: their heights and lengths."""
        lp = self._lp
        margins, lengths = rising_pieces(lp.cuts[period], lp.counts[period], lp.chances, state / self._unit, self._cost)
        return margins * (self._money / self._wafer), lengths * self._wafer

    def close(self, period: int, state: np.ndarray) -> np.ndarray:
        """The state after the best assignment, given the state once the wafers' output is in."""
        best, cut = np.empty(len(state) + 2), np.empty(len(state) + 1)
        _require(solve_evening(self._lp, period, state / self._unit, SLACK, best, cut))
        return best[:-2] * self._unit

    def learn(self, states: np.ndarray, wafers: np.ndarray) -> None:
        """A backward pass through each period's opening state and wafers."""
        _require(_learn(self._lp, np.ascontiguousarray(states) / self._unit, wafers / self._wafer))

    def opening_value(self, state: np.ndarray, wafers: float) -> tuple[float, np.ndarray]:
        """An upper bound on the profit of starting so many wafers now, and its slopes in the stock."""
        lp, point = self._lp, np.append(state / self._unit, wafers / self._wafer)
        slopes = np.empty(len(point))
        constant = expected_cut(lp.cuts[0], lp.chances, point, np.empty(lp.counts[0]), lp.used[0], slopes)
        value = constant + slopes @ point - self._cost * point[-1]
        return float(value * self._money), slopes[: len(lp.price)] * self._money / self._unit


def _rules(grades: int) -> tuple[np.ndarray, np.ndarray]:
    """The lower bounds, the upper bounds, then: no grade passes a negative amount down, and the last passes nothing."""
    same, below = np.eye(2 * grades + 1), np.tril(np.ones((grades, grades)))
    passed = np.pad(np.hstack([below, -below]), ((0, 0), (0, 1)))
    limits = np.vstack([0 * same, same, passed, -passed[-1]])
    return np.pad(np.vstack([-same, limits[len(same) :]]), ((0, 0), (0, 1))), limits


def _require(solved: bool) -> None:
    if not solved:
        raise LotwiseError(
            "An assignment LP failed. Look for numbers of very different sizes, or use --method rolling."
        )


@kernel(**KERNEL)
def _learn(lp: Evenings, states: np.ndarray, wafers: np.ndarray) -> bool:
    grades, size = len(lp.price), states.shape[1]
    state, best, cut, heights = np.empty(size), np.empty(size + 2), np.empty(size + 1), np.empty(lp.cuts.shape[2])
    for t in range(len(wafers) - 1, -1, -1):
        for outcome in range(len(lp.chances)):
            for g in range(size):
                state[g] = states[t, g] + (wafers[t] * lp.yields[outcome, g] if g < grades else 0.0)
            if not solve_evening(lp, t, state, SLACK, best, cut):
                return False
            known, value = heights[: lp.counts[t]], cut[-1]
            heights_at(lp.cuts[t], state, known)
            for g in range(size):
                value += cut[g] * state[g]
            lowest = lowest_cut(known, known, 0.0)
            if value < known[lowest] - SLACK:
                _add_cut(lp, t, cut)
            else:
                lp.used[t, lowest] = True
    return True


@kernel(**KERNEL)
def _add_cut(lp: Evenings, t: int, cut: np.ndarray) -> None:
    """In a full table, replace a cut that has not been used since the search last passed it. The first cut stays."""
    table, k = lp.cuts[t], lp.counts[t]
    if k < table.shape[1]:
        lp.counts[t] += 1
    else:
        k = lp.hands[t]
        while lp.used[t, k]:
            lp.used[t, k], k = False, k % (table.shape[1] - 1) + 1
        lp.hands[t] = k % (table.shape[1] - 1) + 1
    lp.used[t, k] = True
    for g in range(len(cut)):
        table[g, k] = cut[g]
    for outcome in range(len(lp.chances)):
        table[len(cut) + outcome, k] = 0.0
        for g in range(len(lp.price)):
            table[len(cut) + outcome, k] += cut[g] * lp.yields[outcome, g]
