"""A policy that needs no solver and next to no time, for the decisions that are left when time has run out."""

import numpy as np

from lotwise.problems.wafer.data import Data


def plain_starts(data: Data, period: int, stock: np.ndarray, owed: np.ndarray) -> np.ndarray:
    """Wafers whose mean output equals each family's net demand, cut in proportion to fit the capacity."""
    lacking = np.maximum((owed + data.demand[period] - stock).sum(axis=1), 0)
    units_a_wafer = data.mean_yields.sum(axis=1)
    wafers = np.divide(lacking, units_a_wafer, out=np.zeros(len(lacking)), where=units_a_wafer > 0)
    return wafers * (data.capacity[period] / wafers.sum() if wafers.sum() > data.capacity[period] else 1)


def plain_assignment(available: np.ndarray, need: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Units used and sold, by family and grade. Each customer, best first, takes the nearest grade that is left."""
    left = available.copy()
    wanted = need.copy()
    for customer in range(need.shape[1]):
        for item in range(customer, -1, -1):
            amount = np.minimum(left[:, item], wanted[:, customer])
            left[:, item] -= amount
            wanted[:, customer] -= amount
    return available - left, need - wanted
