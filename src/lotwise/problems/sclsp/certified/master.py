"""The master problem: mix single-product plans so that together they fit.

    minimise    sum of cost[j] w[j]  +  sum of overtime_cost[t] overtime[t]  +  penalty * sum of miss[p]

    capacity    sum of time[j, t] w[j] - overtime[t]        <= capacity[t]     for each period t
    one plan    sum of w[j] over the plans j of p           == 1               for each product p
    service     sum of shortage[j] w[j] over them - miss[p] <= 1               for each product p

Overtime in a period with a hard limit is charged the penalty too, so the LP always has a solution. For any prices on
the capacity and service rows, the pricing kernel's values add up to a lower bound on the lot-sizing problem.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lotwise.modeling.highs import new_highs, run_highs
from lotwise.problems.sclsp.certified.columns import Columns, Pricer, joined
from lotwise.problems.sclsp.certified.pricing import FREE, UNREACHABLE
from lotwise.run import Run

PENALTY = 1e4
PRIMAL_SIMPLEX, DUAL_SIMPLEX = 4, 1
SPARE_COLUMNS = 6  # for each row, before unpromising ones are dropped


@dataclass(frozen=True)
class Relaxation:
    """``setups`` and ``supply`` are the mix's, by product and period. ``mix`` holds its plans."""

    value: float
    violation: float
    setups: np.ndarray
    supply: np.ndarray
    mix: Columns
    weights: np.ndarray
    time_price: np.ndarray
    service_price: np.ndarray

    @property
    def fractional(self) -> np.ndarray:
        return np.minimum(self.setups, 1 - self.setups) > 1e-7


class Master:
    """Over ``products`` (ascending), within ``capacity``. Plans that break a node's fixings are switched off."""

    def __init__(self, pricer: Pricer, products: np.ndarray, capacity: np.ndarray, overtime_cost: np.ndarray) -> None:
        self.pricer, self.products, self.capacity, self.overtime_cost = pricer, products, capacity, overtime_cost
        self.solves = 0
        periods, count = len(capacity), len(products)
        self.size = periods + 2 * count
        self._slacks = 2 * periods + count  # overtime, misses, and idle time (which has a price only in a box)
        self._hard = np.concatenate(
            [np.isnan(overtime_cost), np.ones(count, dtype=bool), np.zeros(periods, dtype=bool)]
        )
        slack_rows = np.concatenate([np.arange(periods), periods + count + np.arange(count), np.arange(periods)])
        signs = np.repeat([-1.0, 1.0], [periods + count, periods])
        self._highs = new_highs(
            np.zeros(self._slacks),
            sparse.csr_array((signs, (slack_rows, np.arange(self._slacks)))),
            np.concatenate([np.full(periods, -np.inf), np.ones(count), np.full(count, -np.inf)]),
            np.concatenate([capacity, np.ones(2 * count)]),
            np.zeros(self._slacks),
            np.full(self._slacks, np.inf),
        )
        for name, value in (("presolve", "off"), ("simplex_scale_strategy", 0), ("small_matrix_value", 1e-12)):
            self._highs.setOptionValue(name, value)
        self.set_penalty(max(PENALTY, 100 * np.nan_to_num(overtime_cost).max()))
        self.columns = Columns(products[:0], np.zeros((0, periods), bool), np.zeros((0, periods)), *np.zeros((2, 0)))
        self._on = np.zeros(0, dtype=bool)
        self._prices = np.zeros(periods), np.zeros(count)

    def set_penalty(self, penalty: float) -> None:
        self.penalty = penalty
        self.confine_prices(np.zeros(len(self.capacity)), np.full(len(self.capacity), penalty))

    def confine_prices(self, lowest: np.ndarray, highest: np.ndarray) -> None:
        """Let the LP sell time at ``lowest`` and buy it at ``highest``, which boxes in the capacity prices."""
        buying = np.fmin(highest, self.overtime_cost)
        self._slack_cost = np.concatenate(
            [buying, np.full(len(self.products), self.penalty), -np.minimum(lowest, buying)]
        )
        self._highs.changeColsCost(self._slacks, np.arange(self._slacks, dtype=np.int32), self._slack_cost)

    def add(self, plans: Columns) -> None:
        count, periods = plans.supply.shape
        member = periods + np.searchsorted(self.products, plans.product)
        entries, rows = np.ones((count, periods + 2)), np.empty((count, periods + 2), dtype=np.int32)
        entries[:, :periods], entries[:, -1] = self.pricer.time_used(*plans[:3]), plans.shortage
        rows[:, :periods], rows[:, -2], rows[:, -1] = np.arange(periods), member, member + len(self.products)
        used = np.abs(entries) > 1e-12
        sizes = used.sum(axis=1, dtype=np.int32)
        starts = np.cumsum(sizes, dtype=np.int32) - sizes
        self._highs.addCols(
            count, plans.cost, np.zeros(count), np.full(count, np.inf), sizes.sum(), starts, rows[used], entries[used]
        )
        self.columns, self._on = joined(self.columns, plans), np.append(self._on, np.ones(count, dtype=bool))

    def relax(self, fixed: np.ndarray, run: Run, cutoff: float = np.inf, tolerance: float = 1e-4) -> Relaxation | None:
        """Generate plans until the value is within ``tolerance`` of its bound, or the bound passes ``cutoff``.

        None if some product has no plan at all under these fixings, or the run stopped before the first solve.
        """
        if not self._restrict(fixed):
            return None
        periods, count = len(self.capacity), len(self.products)
        estimate, strategy, found = -np.inf, DUAL_SIMPLEX, None
        while True:
            self._highs.setOptionValue("simplex_strategy", strategy)
            solution = run_highs(self._highs, run)
            self.solves, strategy = self.solves + 1, PRIMAL_SIMPLEX
            if solution.row_duals is None or solution.values is None:
                break
            found, duals = (solution.objective, solution.values, self.columns), solution.row_duals
            prices = (
                np.minimum(np.maximum(-duals[:periods], 0), self._slack_cost[:periods]),
                np.maximum(-duals[-count:], 0),
            )
            values, plans = self.pricer(self.products, fixed, *prices)
            if (proved := self._lagrangian(values, *prices)) > estimate:
                estimate, self._prices = proved, prices
            slack = tolerance * abs(solution.objective) + 1e-9
            improving = values - duals[periods:-count] < -max(1e-7, 0.1 * slack / count)
            if estimate >= cutoff or solution.objective - estimate <= slack or not improving.any() or run.stopped:
                break
            if len(self._on) > SPARE_COLUMNS * (periods + 2 * count):
                self._drop_unpromising()
            self.add(plans.take(improving))
        return None if found is None else self._relaxation(*found)

    def bound(self, fixed: np.ndarray, time_price: np.ndarray, service_price: np.ndarray) -> float:
        """A proven lower bound for continuous lots under these fixings."""
        values, _ = self.pricer(self.products, fixed, time_price, service_price, True)
        return np.inf if values.max() > UNREACHABLE / 2 else self._lagrangian(values, time_price, service_price)

    def _lagrangian(self, values: np.ndarray, time_price: np.ndarray, service_price: np.ndarray) -> float:
        return float(values.sum() - service_price.sum() - time_price @ self.capacity)

    def _restrict(self, fixed: np.ndarray) -> bool:
        member = np.searchsorted(self.products, self.columns.product)
        on = ((fixed[member] == FREE) | (fixed[member] == self.columns.setups)).all(axis=1)
        changed = np.flatnonzero(on != self._on)
        if len(changed):
            upper = np.where(on[changed], np.inf, 0.0)
            self._highs.changeColsBounds(
                len(changed), (changed + self._slacks).astype(np.int32), np.zeros(len(changed)), upper
            )
        self._on = on
        touched = np.zeros(len(self.products), dtype=bool)
        touched[member[changed]] = True
        touched |= np.bincount(member[on], minlength=len(touched)) == 0
        if touched.any():  # a fresh plan at the last prices spares the LP a detour through the penalty
            values, plans = self.pricer(
                self.products[touched], fixed[touched], self._prices[0], self._prices[1][touched]
            )
            if values.max() > UNREACHABLE / 2:
                return False
            self.add(plans)
        return True

    def _drop_unpromising(self) -> None:
        solution = self._highs.getSolution()
        reduced = np.array(solution.col_dual)[self._slacks :]
        worth = np.where(reduced == 0, -1.0, np.abs(reduced))  # basic plans must stay
        dropped = np.sort(np.argsort(worth, kind="stable")[max(len(worth) // 2, (worth < 0).sum()) :])
        self._highs.deleteCols(len(dropped), (dropped + self._slacks).astype(np.int32))
        kept = np.delete(np.arange(len(worth)), dropped)
        self.columns, self._on = self.columns.take(kept), self._on[kept]

    def _relaxation(self, value: float, solution: np.ndarray, columns: Columns) -> Relaxation:
        used = np.flatnonzero(solution[self._slacks :] > 1e-12)
        mix, weights = columns.take(used), solution[self._slacks + used]
        member = np.searchsorted(self.products, mix.product)
        weights = weights / np.bincount(member, weights)[member]
        setups, supply = np.zeros((2, len(self.products), len(self.capacity)))
        np.add.at(setups, member, weights[:, None] * mix.setups)
        np.add.at(supply, member, weights[:, None] * mix.supply)
        violation = float(solution[: self._slacks][self._hard].sum())
        return Relaxation(value, violation, setups, supply, mix, weights, *self._prices)
