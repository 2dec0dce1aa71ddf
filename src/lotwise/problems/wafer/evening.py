"""Assignment without an LP: the exact last-period rule with its shadow prices, and the heuristics of section 4.2."""

import numpy as np
from scipy.optimize import linprog

from lotwise.problems.wafer.data import Data


def final_assignment(
    data: Data, family: int, available: np.ndarray, need: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Units used and sold in the last period, and what one more unit of each grade would earn.

    It repeatedly takes the most profitable pair of a grade in stock and a waiting customer. A pair can also be linked
    upward, by displacing units that are already being downgraded, which is what Figure 3 leaves out.
    """
    served, kept = data.price[family] + data.backorder_cost[family], data.salvage[family] - data.holding_cost[family]
    used, sold = np.zeros((2, len(need)))
    tiny, gain = 1e-12 * (1 + need.max() + available.max()), served[None] - kept[:, None]
    while True:
        passed = np.cumsum(used - sold)
        segment = np.append(0, np.cumsum(passed[:-1] <= tiny))  # within one, units can move up as well as down
        linked = segment[:, None] <= segment[None]
        options = np.where(linked & (available - used > tiny)[:, None] & (need - sold > tiny), gain, 0)
        item, customer = np.unravel_index(options.argmax(), options.shape)
        if options[item, customer] <= 0:
            break
        amount = min(
            available[item] - used[item], need[customer] - sold[customer], passed[customer:item].min(initial=np.inf)
        )
        used[item] += amount
        sold[customer] += amount
    uses = np.maximum(np.where(need - sold > tiny, served, -np.inf), np.where(used > tiny, kept, -np.inf))
    return used, sold, np.maximum(kept, np.where(linked, uses, -np.inf).max(axis=1))


def ratio_assignment(
    data: Data, family: int, period: int, available: np.ndarray, need: np.ndarray, quantile: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Serve each customer from its own grade, then downgrade while next period's net demands stay in proportion.

    The limit on the proportion is that quantile of the yields' own ratio, or with None the ratio of their means.
    """
    used = np.minimum(available, need)
    sold, yields, chances = used.copy(), data.yields[family], data.chances[family]
    for customer in range(1, len(data.items[family])):
        for item in reversed(range(customer)):
            room = min(available[item] - used[item], need[customer] - sold[customer])
            if room <= 0:
                continue
            better, own = yields[:, item:customer].sum(axis=1), yields[:, customer]
            if quantile is None:
                better, own = np.array([chances @ better]), np.array([chances @ own])
            shares = np.divide(better, better + own, out=np.ones(len(own)), where=own > 0)  # ratio / (1 + ratio)
            share = (
                shares[0] if quantile is None else np.quantile(shares, quantile, weights=chances, method="inverted_cdf")
            )
            net = data.demand[period + 1, family] + (need - sold) - (available - used)
            amount = (
                np.clip(share * net[item : customer + 1].sum() - net[item:customer].sum(), 0, room)
                if share < 1
                else room
            )
            used[item] += amount
            sold[customer] += amount
    return used, sold


def critical_ratio(data: Data, family: int, grade: int) -> float:
    """Hypothesis 7 for a grade and the next, taken alone: with one period to go, downgrade until the ratio of their
    net demands reaches this.

    The last period's value is homogeneous in net demand, so one LP finds the best split (x, 1 - x) of a unit of it.
    """
    pair = slice(grade, grade + 2)
    price, waiting, holding = (values[family, pair] for values in (data.price, data.backorder_cost, data.holding_cost))
    kept, chances, yields = data.salvage[family, pair] - holding, data.chances[family], data.yields[family][:, pair]
    served, count = price + waiting, len(chances)
    # Variables: x, wafers, then for each outcome the units sent from 1 to 1, from 1 to 2 and from 2 to 2.
    split_gain = served[1] + holding[0] - price[0] - waiting[0] + waiting[1]
    routes = np.kron(chances, served[[0, 1, 1]] - kept[[0, 0, 1]])
    limits = np.kron(np.eye(count), [[1, 1, 0], [0, 0, 1], [1, 0, 0], [0, 1, 1]])
    shared = np.vstack([[[0, -first], [0, -second], [-1, 0], [1, 0]] for first, second in yields])
    answer = linprog(
        -np.concatenate([[split_gain, min(chances @ yields @ kept - data.cost[family], 0)], routes]),
        np.hstack([shared, limits]),
        np.tile([0, 0, 0, 1], count),
        bounds=[(0, 1), *[(0, None)] * (1 + 3 * count)],
    )
    return float(answer.x[0] / (1 - answer.x[0])) if answer.x[0] < 1 - 1e-9 else np.inf


def routes_of(used: np.ndarray, sold: np.ndarray) -> list[tuple[int, int, float]]:
    """(grade, customer, units), each customer taking the nearest grade first."""
    left, routes = used.copy(), []
    for customer, wanted in enumerate(sold.tolist()):
        for item in range(customer, -1, -1):
            amount = min(left[item], wanted)
            if amount > 1e-9:
                routes.append((item, customer, float(amount)))
                left[item], wanted = left[item] - amount, wanted - amount
    return routes
