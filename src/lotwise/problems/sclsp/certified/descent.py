"""Depth-first branch and price over one neighbourhood, compiled whole. The LP is the one stated in master.py."""

from typing import NamedTuple

import numpy as np
from numba import njit

from lotwise.problems.sclsp.certified.grids import Grids
from lotwise.problems.sclsp.certified.pricing import FREE, INNER, LEAN, UNREACHABLE, price
from lotwise.problems.sclsp.certified.simplex import optimise

NEVER = 1 << 30
TOLERANCE = 3e-5
MOST_ROUNDS = 40
COLUMNS_A_ROW = 5


class Workspace(NamedTuple):
    """The pool of columns, slacks first; the pricing kernel's buffers; and a saved basis for each depth."""

    pool: np.ndarray
    owner: np.ndarray
    cost: np.ndarray
    charged: np.ndarray  # cost, plus a fine on columns that the branching rules out
    usable: np.ndarray
    setups: np.ndarray
    supply: np.ndarray
    banned_at: np.ndarray  # the depth that ruled a column out
    pinned_at: np.ndarray  # the least depth whose saved basis holds it
    bases: np.ndarray
    inverses: np.ndarray
    branches: np.ndarray  # by depth: product, period, and whether both ways have been tried
    duals: np.ndarray
    prices: np.ndarray
    priced: np.ndarray  # value, cost, shortage
    priced_setups: np.ndarray
    priced_supply: np.ndarray
    mix: np.ndarray
    found: np.ndarray
    scratch: np.ndarray
    direction: np.ndarray


def new_workspace(
    capacity: np.ndarray, slack_cost: np.ndarray, count: int, prices: np.ndarray, points: int
) -> Workspace:
    """At a feasible start: overtime, misses and a dear stand-in for each product's plan are the first columns."""
    periods = len(capacity)
    rows = periods + 2 * count
    slacks, depth = rows + periods + count, int(np.clip(2e7 // rows**2, 8, 200))
    size = slacks + COLUMNS_A_ROW * rows
    pool, owner, cost = np.zeros((size, periods + 2)), np.zeros(size, np.int64), np.zeros(size)
    everyone = np.arange(count)
    place = np.concatenate([np.arange(periods), np.full(count, periods), np.full(count, periods + 1)])
    pool[np.arange(slacks), np.concatenate([place, place[:periods], place[-count:]])] = np.repeat(
        [1, -1], [rows, slacks - rows]
    )
    owner[periods:rows], owner[slacks - count : slacks] = np.tile(everyone, 2), everyone
    cost[periods : periods + count], cost[rows:slacks] = 1e3 * slack_cost.max(), slack_cost
    bases, inverses = np.empty((depth, rows), np.int64), np.empty((depth, rows + 1, rows))
    sign = np.append(np.where(capacity < 0, -1.0, 1.0), np.ones(2 * count))
    bases[0] = np.arange(rows) + rows * (sign < 0)
    inverses[0] = np.vstack([np.diag(sign), np.append(np.abs(capacity) + 1e-9, np.ones(2 * count))])
    is_slack = np.arange(size) < slacks
    return Workspace(
        pool, owner, cost, cost.copy(), is_slack, np.zeros((size, periods), bool), np.zeros((size, periods)),
        np.where(is_slack, NEVER, -1), np.where(is_slack, -1, NEVER), bases, inverses, np.zeros((depth, 3), np.int64), np.zeros(rows), prices.copy(),
        np.zeros((3, count)), np.zeros((count, periods), bool), np.zeros((count, periods)), np.zeros((count, periods)),
        np.zeros((count, 2 * periods + 2)), np.empty((periods + 1, points)), np.empty(rows),
    )  # fmt: skip


@njit(**LEAN, nogil=True)
def descend(
    grids: Grids,
    products: np.ndarray,
    fixed: np.ndarray,
    importance: np.ndarray,
    cutoff: float,
    most_work: float,
    w: Workspace,
) -> tuple[float, float, bool]:
    """Search the FREE setups for a solution below ``cutoff``: its value, the work done, and whether all was searched.

    ``w.found`` (n, 2T + 2) gets each product's setups, supply, shortage and cost.
    """
    count, periods = fixed.shape
    rows, size = len(w.duals), len(w.cost)
    slacks = rows + periods + count
    depth, slot, work, complete, changed = 0, slacks, 0.0, True, -1
    while True:
        basis, inverse = w.bases[depth], w.inverses[depth]
        limit, value, fine = cutoff - TOLERANCE * abs(cutoff), UNREACHABLE, 1.0
        for turn in range(MOST_ROUNDS):
            # A node starts with a plan for the product just branched on, at its parent's prices.
            low, high = (changed, changed + 1) if turn == 0 and changed >= 0 else (0, count)
            price(
                grids, products[low:high], fixed[low:high], w.prices[:periods], w.prices[periods + low : periods + high],
                np.bool_(False), w.scratch, w.priced[0, low:high], w.priced_setups[low:high], w.priced_supply[low:high],
                w.priced[1, low:high], w.priced[2, low:high],
            )  # fmt: skip
            gain, blocked = 0.0, False
            for n in range(low, high):
                work += periods * grids.size[products[n]]
                blocked = blocked or w.priced[0, n] > UNREACHABLE / 2
                reduced = w.priced[0, n] - w.duals[periods + n]
                gain -= min(reduced, 0.0)
                if not blocked and (turn == 0 or reduced < -1e-7):
                    slot = _store(grids, products[n], n, slot, slacks, basis, w)
            if blocked or (turn > 0 and value - gain >= limit):
                value = UNREACHABLE
                break
            if turn > 0 and gain <= TOLERANCE * abs(value):
                stuck = False
                for i in range(rows):
                    stuck = stuck or (w.banned_at[basis[i]] <= depth and inverse[rows, i] > 1e-9)
                if not stuck:
                    break
                fine *= 100
            for j in range(slacks, size):
                w.charged[j] = w.cost[j] if w.usable[j] else w.cost[j] + fine * (1 + abs(w.cost[j]))
            work += (
                0.25
                * (1 + optimise(w.pool, w.owner, w.charged, w.usable, basis, inverse, w.duals, w.direction))
                * (rows * rows + size * periods)
            )
            value = 0.0
            for i in range(rows):
                value += w.charged[basis[i]] * inverse[rows, i]
            for i in range(periods + count):
                w.prices[i] = max(-w.duals[i if i < periods else i + count], 0.0)

        changed, period = (
            _most_doubtful(fixed, importance, basis, inverse[rows], slacks, w) if value < limit else (-1, 0)
        )
        if value < limit and changed < 0:
            cutoff = value
            _record(basis, inverse[rows], slacks, w)
        if changed >= 0 and depth + 1 == len(w.bases):
            changed, complete = -1, False
        if changed >= 0:
            depth += 1
            fixed[changed, period] = w.mix[changed, period] >= 0.5
            w.branches[depth, 0], w.branches[depth, 1], w.branches[depth, 2] = changed, period, 0
        else:
            while depth > 0 and w.branches[depth, 2]:
                fixed[w.branches[depth, 0], w.branches[depth, 1]] = FREE
                depth -= 1
            if depth == 0:
                return cutoff, work, complete
            changed, period, w.branches[depth, 2] = w.branches[depth, 0], w.branches[depth, 1], 1
            fixed[changed, period] = 1 - fixed[changed, period]
        if work > most_work:
            return cutoff, work, False
        _enter(depth, changed, period, fixed[changed, period] == 1, slacks, w)


@njit(**INNER)
def _store(grids: Grids, product: int, member: int, slot: int, slacks: int, basis: np.ndarray, w: Workspace) -> int:
    """Put a priced plan in the pool, over the oldest column that no basis holds."""
    periods = w.setups.shape[1]
    for _ in range(slacks, len(w.cost)):
        slot = slot + 1 if slot + 1 < len(w.cost) else slacks
        taken = w.pinned_at[slot] != NEVER
        for i in range(len(basis)):
            taken |= basis[i] == slot
        if taken:
            continue
        before = grids.points[product, 0]
        for t in range(periods):
            w.setups[slot, t] = w.priced_setups[member, t]
            lot, before = w.priced_supply[member, t] - before, w.priced_supply[member, t]
            w.pool[slot, t] = grids.unit_time[product, t] * lot + grids.setup_time[product, t] * w.setups[slot, t]
            w.supply[slot, t] = before
        w.pool[slot, periods], w.pool[slot, periods + 1] = 1.0, w.priced[2, member]
        w.owner[slot], w.cost[slot], w.usable[slot], w.banned_at[slot] = member, w.priced[1, member], True, NEVER
        break
    return slot


@njit(**INNER)
def _most_doubtful(
    fixed: np.ndarray, importance: np.ndarray, basis: np.ndarray, weights: np.ndarray, slacks: int, w: Workspace
) -> tuple[int, int]:
    """The fractional setup that matters most, as (product, period); the product is -1 if all are whole."""
    count, periods = fixed.shape
    for n in range(count):
        for t in range(periods):
            w.mix[n, t] = 0.0
    for i in range(len(basis)):
        if basis[i] >= slacks:
            for t in range(periods):
                w.mix[w.owner[basis[i]], t] += weights[i] * w.setups[basis[i], t]
    product, period, highest = -1, 0, 0.0
    for n in range(count):
        for t in range(periods):
            doubt = min(w.mix[n, t], 1 - w.mix[n, t])
            if fixed[n, t] == FREE and doubt > 1e-7 and doubt * importance[n, t] > highest:
                product, period, highest = n, t, doubt * importance[n, t]
    return product, period


@njit(**INNER)
def _record(basis: np.ndarray, weights: np.ndarray, slacks: int, w: Workspace) -> None:
    periods = w.setups.shape[1]
    for n in range(len(w.found)):
        for t in range(2 * periods + 2):
            w.found[n, t] = 0.0
    for i in range(len(basis)):
        j = basis[i]
        if j >= slacks:
            for t in range(periods):
                w.found[w.owner[j], t] += weights[i] * w.setups[j, t]
                w.found[w.owner[j], periods + t] += weights[i] * w.supply[j, t]
            w.found[w.owner[j], 2 * periods] += weights[i] * w.pool[j, periods + 1]
            w.found[w.owner[j], 2 * periods + 1] += weights[i] * w.cost[j]


@njit(**INNER)
def _enter(depth: int, member: int, period: int, opened: bool, slacks: int, w: Workspace) -> None:
    """Start a node from its parent's basis, undoing whatever its elder sibling ruled out."""
    for j in range(slacks, len(w.cost)):
        if w.banned_at[j] >= depth:
            w.banned_at[j] = depth if w.owner[j] == member and w.setups[j, period] != opened else NEVER
        if w.pinned_at[j] >= depth:
            w.pinned_at[j] = NEVER
        w.usable[j] = w.banned_at[j] == NEVER
    for i in range(w.bases.shape[1]):
        j = w.bases[depth, i] = w.bases[depth - 1, i]
        w.pinned_at[j] = min(w.pinned_at[j], depth - 1)
    for r in range(w.inverses.shape[1]):
        for i in range(w.inverses.shape[2]):
            w.inverses[depth, r, i] = w.inverses[depth - 1, r, i]
