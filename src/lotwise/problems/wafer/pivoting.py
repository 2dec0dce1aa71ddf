"""A dense dual simplex for one family's evening, which asks the cuts for the row it violates most.

Written out, the LP would have a row for every cut under every outcome. It has only 2G + 2 columns: the closing stock and
backorders of each grade, next period's wafers, and the future's value. Every basis is dual feasible, so the cut that its
multipliers give is valid even if the pivots stop early.
"""

from typing import NamedTuple

import numpy as np

from lotwise.compiling import kernel
from lotwise.problems.wafer.cuts import INNER, KERNEL, expected_cut

MOST_PIVOTS = 100  # for each column
CUT = -1


class Evenings(NamedTuple):
    """One family's LPs. Period t maximises ``gain[t] @ x`` with ``rules @ x <= limits @ (available, need, capacity)``."""

    gain: np.ndarray
    rules: np.ndarray
    limits: np.ndarray
    price: np.ndarray
    demand: np.ndarray  # by period
    next_capacity: np.ndarray
    chances: np.ndarray
    yields: np.ndarray
    cuts: np.ndarray  # a table for each period, and one of zeros after the last
    counts: np.ndarray
    used: np.ndarray
    hands: np.ndarray  # where each table's search for an idle cut goes on
    rows: np.ndarray  # each period's basis, kept from solve to solve
    kinds: np.ndarray  # which rule each of those rows is, or CUT
    constants: np.ndarray  # the right-hand side of a CUT


@kernel(**KERNEL)
def solve_evening(lp: Evenings, t: int, state: np.ndarray, slack: float, x: np.ndarray, cut: np.ndarray) -> bool:
    """For ``state`` (available, then owed), fill in the best ``x`` and a cut that is tight to within ``slack``."""
    grades, size = len(lp.price), len(x)
    given, sides, weights = np.empty(size - 1), np.zeros(len(lp.rules)), np.empty(size)
    for g in range(grades):
        given[g], given[grades + g] = state[g], state[grades + g] + lp.demand[t, g]
    given[-1] = lp.next_capacity[t]
    for rule in range(len(sides)):
        sides[rule] = _dot(lp.limits[rule], given)
    if not _pivot(lp, t, sides, slack, x, weights):
        first_basis(lp, t)
        if not _pivot(lp, t, sides, slack, x, weights):
            return False
    cut[:], constant = 0.0, 0.0
    for i in range(size):
        if lp.kinds[t, i] == CUT:
            constant += weights[i] * lp.constants[t, i]
        else:
            for j in range(size - 1):
                cut[j] += weights[i] * lp.limits[lp.kinds[t, i], j]
    constant += cut[-1] * given[-1]
    for g in range(grades):
        cut[grades + g] += lp.price[g]
        constant += cut[grades + g] * lp.demand[t, g]
    cut[-1] = constant
    return True


@kernel(**KERNEL)
def first_basis(lp: Evenings, t: int) -> None:
    """Under the first cut alone, each column goes to the bound that pays. The rules begin with those bounds."""
    rows, table, last = lp.rows[t], lp.cuts[t + 1], lp.rows.shape[1] - 1
    rows[:] = 0.0
    for j in range(last):
        slope = table[j, 0]
        if j == last - 1:
            slope = 0.0
            for outcome in range(len(lp.chances)):
                slope += lp.chances[outcome] * table[last + outcome, 0]
        pays = lp.gain[t, j] + slope > 1e-9
        lp.kinds[t, j], rows[j, j], rows[last, j] = j + last * pays, 1.0 if pays else -1.0, -slope
    lp.kinds[t, last], rows[last, last], lp.constants[t, last] = CUT, 1.0, table[last - 1, 0]


@kernel(**INNER)
def _pivot(lp: Evenings, t: int, sides: np.ndarray, slack: float, x: np.ndarray, weights: np.ndarray) -> bool:
    size, rows, kinds, constants = len(x), lp.rows[t], lp.kinds[t], lp.constants[t]
    edges, row, shares = np.empty((size, size)), np.empty(size), np.empty(size)
    heights = np.empty(lp.counts[t + 1])
    if not _invert_transposed(rows, edges):
        return False
    x[:] = 0.0
    for i in range(size):
        _add(x, constants[i] if kinds[i] == CUT else sides[kinds[i]], edges[i])
        weights[i] = _dot(edges[i], lp.gain[t])
        if weights[i] < -1e-7:
            return False
    for _ in range(MOST_PIVOTS * size):
        entering, excess, constant = CUT, 1e-9, 0.0
        for rule in range(len(sides)):
            over = _dot(lp.rules[rule], x) - sides[rule]
            if over > excess:
                entering, excess = rule, over
        if entering == CUT:
            constant = expected_cut(lp.cuts[t + 1], lp.chances, x[:-1], heights, lp.used[t + 1], row[:-1])
            for j in range(size - 1):
                row[j] = -row[j]
            row[-1] = 1.0
            excess = _dot(row, x) - constant
            if excess <= slack:
                return True
        else:
            for j in range(size):
                row[j] = lp.rules[entering, j]
        leaving, ratio = -1, np.inf
        for i in range(size):
            shares[i] = _dot(edges[i], row)
            # The small allowance favours large pivots among ties, which keeps the inverse accurate.
            if shares[i] > 1e-8 and max(weights[i], 0.0) + 1e-10 < ratio * shares[i]:
                leaving, ratio = i, (max(weights[i], 0.0) + 1e-10) / shares[i]
        if leaving < 0:
            return False
        ratio = weights[leaving] / shares[leaving]
        for j in range(size):
            edges[leaving, j] /= shares[leaving]
            rows[leaving, j] = row[j]
        _add(x, -excess, edges[leaving])
        for i in range(size):
            if i != leaving and shares[i] != 0.0:
                weights[i] -= ratio * shares[i]
                _add(edges[i], -shares[i], edges[leaving])
        weights[leaving], kinds[leaving], constants[leaving] = ratio, entering, constant
    return False


@kernel(**INNER)
def _invert_transposed(matrix: np.ndarray, inverse: np.ndarray) -> bool:
    """Gauss-Jordan elimination with partial pivoting. False if the matrix is near singular."""
    size = len(matrix)
    both = np.zeros((size, 2 * size))
    for i in range(size):
        both[i, size + i] = 1.0
        for j in range(size):
            both[i, j] = matrix[j, i]
    for column in range(size):
        best = column
        for i in range(column, size):
            if abs(both[i, column]) > abs(both[best, column]):
                best = i
        pivot = both[best, column]
        if abs(pivot) < 1e-9:
            return False
        for j in range(2 * size):
            both[best, j], both[column, j] = both[column, j], both[best, j] / pivot
        for i in range(size):
            if i != column and both[i, column] != 0.0:
                _add(both[i], -both[i, column], both[column])
    for i in range(size):
        for j in range(size):
            inverse[i, j] = both[i, size + j]
    return True


@kernel(**INNER)
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for j in range(len(one)):
        total += one[j] * other[j]
    return total


@kernel(**INNER)
def _add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]
