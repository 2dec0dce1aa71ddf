"""Exact lots for fixed setups: small LPs on ever finer chords of the true backlog curves, round the current plan.

A cycle runs from one setup of an item to its next, and what the item has made is constant within it. With trial
amounts x[c, 0] <= ... <= x[c, 8] for each cycle c:

    minimise    the description's cost  +  penalty * sum of excess[r]

    made in c   =  x[c, 0] + sum over n of step[c, n] (x[c, n + 1] - x[c, n]),   0 <= step <= 1
    lots of c   =  made in c - made in the cycle before,                         min_lot <= lot <= max_lot
    row r       <= limit[r] + excess[r]

Backlog is read from the chords where a row or the cost wants it low, and from the tangent at the current amount where
it is wanted high. Either errs on the safe side, so the LP's plan keeps the rows in truth as well.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lotwise.modeling.highs import new_highs, run_highs
from lotwise.problems.sclsp.certified.description import Description
from lotwise.problems.sclsp.certified.master import usual_penalty
from lotwise.problems.sclsp.stated.item_curves import Curve
from lotwise.problems.sclsp.stated.items import BACKLOG, LOT, MADE, OPENING, SETUP
from lotwise.run import Run

TRIALS = np.array([-1, -1 / 3, -1 / 9, -1 / 27, 0, 1 / 27, 1 / 9, 1 / 3, 1])  # in units of the radius
STEPS = len(TRIALS) - 1
ITEMS_A_BLOCK = 30
FEASIBILITY = 1e-10
NO_CYCLE = -1  # before the first setup


@dataclass(frozen=True)
class _Cycles:
    """Those of a block of items, in the order of item and period."""

    member: np.ndarray
    start: np.ndarray
    of_period: np.ndarray  # members by periods
    trial: np.ndarray  # cycles by trial amounts


@dataclass(frozen=True)
class _Reading:
    """The block's features as ``at_zero + per_variable @ (steps, lots)``."""

    at_zero: np.ndarray
    per_variable: sparse.csr_array


def polish(description: Description, plans: np.ndarray, radii: tuple[float, ...], run: Run) -> np.ndarray:
    """Better lots, a block of items at a time. ``radii`` are in standard deviations of cumulative demand.

    Items that are made in multiples keep their lots.
    """
    plans = plans.copy()
    plans[:, SETUP::2] = plans[:, SETUP::2] > 0.5
    plans[:, LOT::2] *= plans[:, SETUP::2]
    _set_exact_backlog(description, plans, np.arange(len(plans)))
    movable = np.flatnonzero((description.own.multiple == 0) & plans[:, SETUP::2].any(axis=(1, 2)))
    by_feature = description.rows.tocsc()
    for radius in radii if len(movable) else ():
        for block in np.array_split(movable, -(-len(movable) // ITEMS_A_BLOCK)):
            if run.stopped:
                return plans
            _polish_block(description, by_feature, plans, block, radius, run)
    return plans


def _set_exact_backlog(description: Description, plans: np.ndarray, items: np.ndarray) -> None:
    for item in items.tolist():
        made = plans[item, MADE][:, None]
        plans[item, BACKLOG] = description.curves[item].backlog(made)[:, 0]
        if description.counts_opening[item]:
            plans[item, OPENING] = description.curves[item].opening(made)[:, 0]


def _polish_block(
    description: Description,
    by_feature: sparse.csc_array,
    plans: np.ndarray,
    block: np.ndarray,
    radius: float,
    run: Run,
) -> None:
    own, extras, current = description.own, description.extras, plans[block]
    cycles = _find_cycles(description, block, current, radius)
    lot_cells = np.nonzero(current[:, SETUP::2])
    from_above, from_below = _readings(description, block, current, cycles, lot_cells)

    features = (block[:, None] * plans[0].size + np.arange(plans[0].size)).ravel()
    in_block = sparse.csr_array(by_feature[:, features])
    rows = np.flatnonzero((np.diff(in_block.indptr) > 0) | (np.diff(extras.rows.indptr) > 0))
    room = (description.limit - description.rows @ plans.ravel() + in_block @ current.ravel())[rows]
    adding, easing = in_block[rows].maximum(0), in_block[rows].minimum(0)
    room -= adding @ from_above.at_zero + easing @ from_below.at_zero
    usage = adding @ from_above.per_variable + easing @ from_below.per_variable
    cost = description.cost[block].ravel()
    cost = np.maximum(cost, 0) @ from_above.per_variable + np.minimum(cost, 0) @ from_below.per_variable
    balance, lowest_lots = _lot_balance(cycles, lot_cells)

    step_count = len(cycles.member) * STEPS
    highs = new_highs(
        cost=np.concatenate([cost, extras.cost, np.full(len(rows), 10 * usual_penalty(description))]),
        matrix=sparse.block_array([[usage, extras.rows[rows], -sparse.eye_array(len(rows))], [balance, None, None]]),
        row_lower=np.append(np.full(len(rows), -np.inf), lowest_lots),
        row_upper=np.append(room, lowest_lots),
        lower=np.concatenate([np.zeros(step_count), own.min_lot[block][lot_cells], extras.lower, np.zeros(len(rows))]),
        upper=np.concatenate(
            [np.ones(step_count), own.max_lot[block][lot_cells], extras.upper, np.full(len(rows), np.inf)]
        ),
    )
    highs.setOptionValue("primal_feasibility_tolerance", FEASIBILITY)
    highs.setOptionValue("small_matrix_value", 1e-12)
    solution = run_highs(highs, run)
    if solution.status == "solved" and solution.values is not None:
        plans[block] = (from_above.at_zero + from_above.per_variable @ solution.values[: len(cost)]).reshape(
            current.shape
        )
        _set_exact_backlog(description, plans, block)


def _find_cycles(description: Description, block: np.ndarray, current: np.ndarray, radius: float) -> _Cycles:
    starts = current[:, SETUP::2].any(axis=1)
    member, start = np.nonzero(starts)
    of_period = np.where(np.cumsum(starts, axis=1) > 0, np.cumsum(starts).reshape(starts.shape) - 1, NO_CYCLE)
    inside = of_period != NO_CYCLE
    curves = [description.curves[item] for item in block.tolist()]
    deviation, floor = np.zeros(len(member)), np.zeros(len(member))
    np.maximum.at(deviation, of_period[inside], np.array([curve.deviation for curve in curves])[inside])
    np.maximum.at(floor, of_period[inside], description.own.floor[block][inside])
    made = current[member, MADE, start]
    trial = made[:, None] + radius * deviation[:, None] * TRIALS
    for cycle in np.flatnonzero(deviation == 0).tolist():
        trial[cycle] = _kinks_round(curves[member[cycle]], made[cycle])
    ceiling = description.own.ceiling[block][member, start]
    return _Cycles(
        member=member, start=start, of_period=of_period, trial=np.clip(trial, floor[:, None], ceiling[:, None])
    )


def _kinks_round(curve: Curve, made: float) -> np.ndarray:
    """Certain demand has a backlog that is straight between its kinks, so those are the amounts to try."""
    kinks = np.unique(curve.need)
    place = np.searchsorted(kinks, made)
    nearest = kinks[np.clip(np.arange(place - 3, place + 3), 0, len(kinks) - 1)]
    return np.sort([min(made, *nearest) - 2, *nearest, made, max(made, *nearest) + 2])


def _readings(
    description: Description, block: np.ndarray, current: np.ndarray, cycles: _Cycles, lot_cells: tuple[np.ndarray, ...]
) -> tuple[_Reading, _Reading]:
    """With backlog from the chords, and with backlog from the tangents."""
    inside = cycles.of_period != NO_CYCLE
    amounts = np.where(inside[..., None], cycles.trial[cycles.of_period], 0.0)  # members by periods by trials
    chords = np.zeros((len(block), SETUP, *amounts.shape[1:]))
    chords[:, MADE] = amounts
    tangents = chords.copy()
    for member, item in enumerate(block.tolist()):
        curve, made = description.curves[item], current[member, MADE][:, None]
        moved = amounts[member] - made
        chords[member, BACKLOG] = curve.backlog(amounts[member])
        tangents[member, BACKLOG] = current[member, BACKLOG][:, None] + curve.slope(made) * moved
        if description.counts_opening[item]:
            chords[member, OPENING] = curve.opening(amounts[member])
            tangents[member, OPENING] = current[member, OPENING][:, None] + curve.opening_slope(made) * moved

    feature = np.arange(current.size).reshape(current.shape)
    step_count, lot_count = len(cycles.member) * STEPS, len(lot_cells[0])
    stepped = np.broadcast_to(inside[:, None, :, None], (*chords.shape[:3], STEPS))
    step_rows = np.broadcast_to(feature[:, :SETUP, :, None], stepped.shape)[stepped]
    step_columns = np.broadcast_to((cycles.of_period[..., None] * STEPS + np.arange(STEPS))[:, None], stepped.shape)[
        stepped
    ]
    rows = np.append(step_rows, feature[:, LOT::2][lot_cells])
    columns = np.append(step_columns, step_count + np.arange(lot_count))

    def reading(table: np.ndarray) -> _Reading:
        at_zero = current.copy()
        at_zero[:, :SETUP] = table[..., 0]
        at_zero[:, LOT::2] = 0.0
        changes = np.append(np.diff(table, axis=3)[stepped], np.ones(lot_count))
        return _Reading(
            at_zero.ravel(), sparse.csr_array((changes, (rows, columns)), (current.size, step_count + lot_count))
        )

    return reading(chords), reading(tangents)


def _lot_balance(cycles: _Cycles, lot_cells: tuple[np.ndarray, ...]) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows over (steps, lots) that say: lots - rise of the cycle + rise of the one before = the gap between their x[0]."""
    count = len(cycles.member)
    follows = np.flatnonzero(np.diff(cycles.member) == 0) + 1
    less_the_previous = sparse.eye_array(count) - sparse.csr_array(
        (np.ones(len(follows)), (follows, follows - 1)), (count, count)
    )
    rise = sparse.csr_array(
        (np.diff(cycles.trial).ravel(), (np.repeat(np.arange(count), STEPS), np.arange(count * STEPS)))
    )
    cycle_of_lot = cycles.of_period[lot_cells[0], lot_cells[2]]
    lots = sparse.csr_array((np.ones(len(cycle_of_lot)), (cycle_of_lot, np.arange(len(cycle_of_lot)))))
    return sparse.hstack([-(less_the_previous @ rise), lots], format="csr"), less_the_previous @ cycles.trial[:, 0]
