"""Exact lots for fixed setups: small LPs on ever finer chords of the true backlog curves, round the current plan."""

import numpy as np
from scipy import sparse

from lotwise.modeling.highs import new_highs, run_highs
from lotwise.problems.sclsp.certified.columns import Pricer
from lotwise.problems.sclsp.certified.master import PENALTY
from lotwise.problems.sclsp.data import Data
from lotwise.run import Run

STEPS = np.array([-1, -1 / 3, -1 / 9, -1 / 27, 0, 1 / 27, 1 / 9, 1 / 3, 1])  # in units of the radius
PRODUCTS_A_BLOCK = 30


def polish(
    data: Data, pricer: Pricer, setups: np.ndarray, supply: np.ndarray, radii: tuple[float, ...], run: Run
) -> np.ndarray:
    """Better supplies, a block of products at a time. ``radii`` are in standard deviations of cumulative demand."""
    supply, everyone = supply.copy(), np.arange(len(supply))
    time = pricer.time_used(everyone, setups, supply)
    for radius in radii:
        for block in np.array_split(everyone, -(-len(everyone) // PRODUCTS_A_BLOCK)):
            if run.stopped:
                return supply
            room = data.capacity - time.sum(axis=0)
            supply[block] = _polish_block(data, pricer, block, setups[block], supply[block], room, radius, run)
            time[block] = pricer.time_used(block, setups[block], supply[block])
    return supply


def _polish_block(
    data: Data,
    pricer: Pricer,
    block: np.ndarray,
    setups: np.ndarray,
    supply: np.ndarray,
    room: np.ndarray,
    radius: float,
    run: Run,
) -> np.ndarray:
    """Each cycle's supply starts at the lowest of its trial points, and the LP's variables step it upward."""
    grids, periods, steps = pricer.grids, supply.shape[1], len(STEPS) - 1
    member, start = np.nonzero(setups)
    cycles = len(member)
    if cycles == 0:
        return supply
    cycle_of = np.where(
        np.cumsum(setups, axis=1) > 0, np.cumsum(setups).reshape(setups.shape) - 1, -1
    )  # -1: opening stock
    inside = cycle_of >= 0
    spread, floor = np.zeros(cycles), np.zeros(cycles)
    np.maximum.at(spread, cycle_of[inside], np.sqrt(np.cumsum(data.sd[block] ** 2, axis=1))[inside])
    np.maximum.at(floor, cycle_of[inside], grids.floor[block][inside])
    trial = np.maximum(
        supply[member, start][:, None] + radius * np.where(spread > 0, spread, 1)[:, None] * STEPS, floor[:, None]
    )
    points = np.where(inside[..., None], trial[cycle_of], supply[..., None])

    backlog, shortage = np.empty_like(points), np.empty_like(points)
    for n, product in enumerate(block.tolist()):
        totals = data.totals(product)
        backlog[n] = shortage[n] = totals.loss(points[n])
        if grids.fill_rate[product]:  # the opening backlog enters with a minus; its tangent errs on the safe side
            here = np.roll(supply[n], -1)[:, None]
            shortage[n, 1:] -= (totals.loss(here) - totals.sf(here) * (np.roll(points[n], -1, axis=0) - here))[:-1]
    holding = data.holding_cost[block][..., None]
    cost = holding * points + (holding + data.backlog_cost[block, None, None]) * backlog
    shortage *= grids.per_shortage[block, None, None]

    def gains(values: np.ndarray) -> np.ndarray:
        total = np.zeros((cycles, steps))
        np.add.at(total, cycle_of[inside], np.diff(values, axis=2)[inside])
        return total.ravel()

    columns, owner = np.arange(cycles * steps), np.repeat(np.arange(cycles), steps)
    rise = sparse.csr_array((np.diff(trial).ravel(), (owner, columns)))
    lots = (
        rise - sparse.diags_array((member[1:] == member[:-1]).astype(float), offsets=-1, shape=(cycles, cycles)) @ rise
        if cycles > 1
        else rise
    )
    lowest = np.diff(points[..., 0], axis=1, prepend=data.initial_stock[block, None])
    current = np.diff(supply, axis=1, prepend=data.initial_stock[block, None])
    unit_time = data.unit_time[block]
    time = sparse.csr_array((unit_time[member, start], (start, np.arange(cycles))), shape=(periods, cycles)) @ lots
    service = sparse.csr_array((gains(shortage), (member[owner], columns)), shape=(len(block), len(columns)))
    slacks = periods + len(block)
    penalty = 10 * max(PENALTY, 100 * np.nan_to_num(data.overtime_cost).max())
    upper = [
        room - (unit_time * (lowest - current)).sum(axis=0),
        1 - shortage[..., 0].sum(axis=1),
        lowest[member, start],
    ]
    highs = new_highs(
        np.concatenate(
            [
                gains(cost),
                np.where(np.isnan(data.overtime_cost), penalty, data.overtime_cost),
                np.full(len(block), penalty),
            ]
        ),
        sparse.hstack([sparse.vstack([time, service, -lots]), -sparse.eye_array(slacks + cycles, slacks)]),
        np.full(slacks + cycles, -np.inf),
        np.concatenate(upper),
        np.zeros(len(columns) + slacks),
        np.append(np.ones(len(columns)), np.full(slacks, np.inf)),
    )
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    solution = run_highs(highs, run)
    if solution.status != "solved" or solution.values is None:
        return supply
    polished = trial[:, 0] + rise @ solution.values[: len(columns)]
    return np.maximum.accumulate(np.where(inside, polished[cycle_of], supply), axis=1)
