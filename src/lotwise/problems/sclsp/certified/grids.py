"""Each product's expected backlog on a grid of cumulative supplies, from above and from below.

Expected backlog is convex in supply. Chords through its exact values lie above it, so plans priced on them are
feasible. Chords through ``lower`` lie below it everywhere, so a bound priced on them holds for continuous lots.
"""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from lotwise.problems.sclsp.data import Data
from lotwise.run import Run

POINTS_PER_SD = 12
MOST_CELLS = 40_000_000  # in each of the two tables
CHEAP_CELLS = 60_000  # a small case can afford a finer grid, and gets a tighter bound
FAR_TAIL = 1e-11


class Grids(NamedTuple):
    """Products by periods by points, as far as each has those axes. Only a product's first ``size`` points count."""

    points: np.ndarray
    size: np.ndarray
    exact: np.ndarray
    lower: np.ndarray
    first: np.ndarray  # the lowest point that a feasible plan can be at
    floor: np.ndarray  # supply that the end stock, alpha or a target of 1 demands outright
    per_shortage: np.ndarray  # 1 / the shortage that the target allows; 0 if the product has no such budget
    fill_rate: np.ndarray
    demand: np.ndarray  # mean cumulative demand
    holding_cost: np.ndarray
    backlog_cost: np.ndarray
    setup_cost: np.ndarray
    setup_time: np.ndarray
    unit_time: np.ndarray


def build_grids(data: Data, pool: Executor, run: Run, fineness: float) -> Grids | None:
    """``fineness`` multiplies the number of points. None if the run stops first."""
    products, periods = data.mean.shape
    demand, target = np.cumsum(data.mean, axis=1), np.nan_to_num(data.target)
    budget = (1 - target) * np.where(data.measure == "delta", demand.sum(axis=1), demand[:, -1])
    budget = np.where(data.targeted & (data.measure != "alpha"), budget, np.inf)
    most = max(int(min(fineness, 1) * MOST_CELLS) // data.mean.size - periods, 40)
    least = int(fineness**2 * CHEAP_CELLS) // data.mean.size
    placed = [
        _place_points(data, product, budget[product], min(fineness, 1) * POINTS_PER_SD, least, most)
        for product in range(products)
    ]
    size = np.array([len(points) for points, _ in placed])
    points = np.zeros((products, size.max()))
    exact, lower = np.zeros((products, periods, size.max())), np.zeros((products, periods, size.max()))
    first = np.zeros((products, periods), dtype=np.int64)

    def tabulate(product: int) -> bool:
        if run.stopped:
            return False
        (grid, floor), totals = placed[product], data.totals(product)
        values, middle = totals.loss(grid[None]), (grid[:-1] + grid[1:]) / 2
        # The tangent at an interval's midpoint is below the curve; a point takes the lower of its two tangents.
        centre, drop = totals.loss(middle[None]), totals.sf(middle[None]) * np.diff(grid) / 2
        below = values.copy()
        below[:, :-1] = np.minimum(below[:, :-1], centre + drop)
        below[:, 1:] = np.minimum(below[:, 1:], centre - drop)
        below[:, -1] = np.minimum(below[:, -1], 0)  # the last point stands for every supply beyond it
        points[product, : len(grid)], exact[product, :, : len(grid)], lower[product, :, : len(grid)] = (
            grid,
            values,
            below,
        )
        first[product] = np.searchsorted(grid, floor)
        if data.measure[product] != "beta" and budget[product] > 0:
            first[product] = np.maximum(first[product], (values > budget[product]).sum(axis=1) - 1)
        first[product] = np.maximum.accumulate(first[product])
        if product % 50 == 49:
            run.say(f"Tabulating product {product + 1:,} of {products:,}")
        return True

    if not all(list(pool.map(tabulate, range(products)))):
        return None
    per_shortage = np.divide(1, budget, out=np.zeros(products), where=budget > 0)
    costs = (data.holding_cost, data.backlog_cost, data.setup_cost, data.setup_time, data.unit_time)
    floors = np.array([floor for _, floor in placed])
    return Grids(
        points,
        size,
        exact,
        lower,
        first,
        floors,
        per_shortage,
        data.measure == "beta",
        demand,
        *map(np.ascontiguousarray, costs),
    )


def _place_points(
    data: Data, product: int, budget: float, per_sd: float, least: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The grid, dense where some period's backlog curves, and the supply that each period needs outright."""
    totals, start = data.totals(product), data.initial_stock[product]
    mean, sd = np.cumsum(data.mean[product]), np.sqrt(np.cumsum(data.sd[product] ** 2))
    floor = np.full(len(mean), start)
    if data.measure[product] == "alpha" and data.target[product] > 0:
        floor = np.maximum(floor, totals.ppf(np.array([[data.target[product]]]))[:, 0] if sd.any() else mean)
    elif budget == 0:
        floor = np.maximum(floor, mean)
    floor[-1] = max(floor[-1], data.least_supply[product])
    floor = np.maximum.accumulate(floor)
    kinks = [start, *floor, *mean[np.diff(sd, prepend=0) == 0]]
    if sd.any():
        _, low, high, top = totals.ppf(np.array([[0.5, 0.02, 0.9999, 1 - FAR_TAIL]]))[sd > 0].T
        top, width = max(top.max(), floor[-1]), sd[sd > 0]
        probes = np.unique(
            np.concatenate([[start, top], np.linspace(low - 3 * width, high + 3 * width, 12).ravel()]).clip(start, top)
        )
        middle = (probes[:-1] + probes[1:])[:, None] / 2
        beyond = np.maximum(np.maximum(low - middle, middle - high), 0) / width
        spread = np.append(0, np.cumsum(np.diff(probes) * (1 / width / (1 + 3 * beyond**2)).max(axis=1)))
        count = int(np.clip(per_sd * spread[-1], min(least, most), most))
        curved = np.interp(np.linspace(0, spread[-1], count), spread, probes)
        if data.distribution[product] == "negative_binomial":  # its backlog is straight between whole numbers
            shifts = np.unique(np.cumsum(np.where(data.sd[product] > 0, 0, data.mean[product])) % 1)
            curved = (np.unique(np.ceil(curved))[:, None] + shifts[:4]).ravel()
        kinks += [*curved, top]
    grid = np.unique(np.maximum(kinks, start))
    return grid, floor
