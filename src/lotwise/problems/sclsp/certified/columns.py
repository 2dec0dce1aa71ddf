"""Single-product plans, and the threaded calls that price them."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotwise.problems.sclsp.certified.grids import Grids
from lotwise.problems.sclsp.certified.pricing import price

CELLS_A_THREAD = 400_000  # less work than this is done sooner than handed over


class Columns(NamedTuple):
    """A row for each plan. ``shortage`` is the share of its product's allowance that it uses."""

    product: np.ndarray
    setups: np.ndarray
    supply: np.ndarray
    cost: np.ndarray
    shortage: np.ndarray

    def take(self, chosen: np.ndarray) -> "Columns":
        return Columns(*(field[chosen] for field in self))


def joined(*groups: Columns) -> Columns:
    return Columns(*map(np.concatenate, zip(*groups, strict=True)))


@dataclass
class Pricer:
    grids: Grids
    pool: Executor
    threads: int
    cells: int = 0  # priced so far: a measure of work that does not depend on the clock

    def __call__(
        self,
        products: np.ndarray,
        fixed: np.ndarray,
        time_price: np.ndarray,
        service_price: np.ndarray,
        from_below: bool = False,
    ) -> tuple[np.ndarray, Columns]:
        """Each product's least priced cost, and the plan that has it."""
        count, periods = fixed.shape
        value, cost, shortage = np.empty(count), np.empty(count), np.empty(count)
        setups, supply = np.zeros((count, periods), dtype=bool), np.zeros((count, periods))

        def work(part: slice) -> None:
            outputs = (value[part], setups[part], supply[part], cost[part], shortage[part])
            scratch = np.empty((periods + 1, self.grids.points.shape[1]))
            price(
                self.grids, products[part], fixed[part], time_price, service_price[part], from_below, scratch, *outputs
            )

        cells = count * periods * self.grids.points.shape[1]
        self.cells += cells
        step = -(-count // max(1, min(self.threads, cells // CELLS_A_THREAD)))
        others = [self.pool.submit(work, slice(start, start + step)) for start in range(step, count, step)]
        work(slice(0, step))
        for other in others:
            other.result()
        return value, Columns(products, setups, supply, cost, shortage)

    def time_used(self, products: np.ndarray, setups: np.ndarray, supply: np.ndarray) -> np.ndarray:
        lots = supply.copy()
        lots[:, 1:] -= supply[:, :-1]
        lots[:, 0] -= self.grids.points[products, 0]
        return self.grids.setup_time[products] * setups + self.grids.unit_time[products] * lots
