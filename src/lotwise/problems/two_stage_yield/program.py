"""The dynamic program over (periods left, demand left, work in process).

Work in process is capped, and the cap is proven harmless as the tables are built. No state can cost less than it would
with unlimited work in process, so value[d, cap] - unlimited[d] is the most that any units beyond the cap could save.
While that is too little to pay for one more unit, no lot goes past the cap. Otherwise the cap is raised.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from lotwise.errors import refusal
from lotwise.machine import require_memory, thread_count
from lotwise.problems.two_stage_yield import kernels
from lotwise.problems.two_stage_yield.outcomes import largest_lot, outcomes_of
from lotwise.problems.two_stage_yield.tables import BINOMIAL, GEOMETRIC, Order
from lotwise.run import Run

ROUNDING = 1e-11  # of the cost of doing nothing
STATES_A_TASK = 40_000


@dataclass(frozen=True)
class Policy:
    """The best release in every state. ``value`` is the program's own figure for the opening state."""

    _actions: np.ndarray
    _order: Order
    _group: int
    value: float

    def release(self, periods_left: int, demand_left: int, wip: int) -> tuple[int, int]:
        """The stage (1 or 2, or 0 to wait) and the quantity to release, when the machine is free."""
        state = (periods_left, demand_left, wip)
        if min(state) < 0:
            raise refusal(f"the state {state} has a negative part")
        if any(part >= size for part, size in zip(state, self._actions.shape, strict=True)):
            wider = solve_order(
                replace(self._order, periods=periods_left, demand=demand_left, initial_wip=wip), self._group, Run()
            )
            assert wider is not None
            action = int(wider._actions[periods_left, demand_left, min(wip, wider._actions.shape[2] - 1)])
        else:
            action = int(self._actions[state])
        return (0 if action == 0 else 1 if action > 0 else 2), abs(action)


class _CapTooLow(Exception):
    pass


def solve_order(order: Order, group: int, run: Run, least_cap: int = 0) -> Policy | None:
    """``group`` 1 is exact. None if the run stops first."""
    second_lot = largest_lot(order.yield_model, order.second, order.demand, order.shortage_cost)
    if group > 1 and order.yield_model == GEOMETRIC and second_lot:
        second_lot = order.demand  # the paper bounds stage 2 by lemma 1 alone, and grouping voids the sharper bound
    enough = max(second_lot * (order.periods // order.second.lead_time), least_cap, 1)  # stage 2 can never use more
    cap = min(enough, max(order.initial_wip, least_cap, (2 if order.yield_model == BINOMIAL else 4) * second_lot, 8))
    with ThreadPoolExecutor(thread_count(run)) as pool:
        while True:
            try:
                return _tabulate(order, group, cap, second_lot, cap < enough, pool, run)
            except _CapTooLow:
                cap = min(enough, cap * 3 // 2)


def _tabulate(
    order: Order, group: int, cap: int, second_lot: int, check_cap: bool, pool: ThreadPoolExecutor, run: Run
) -> Policy | None:
    first, second, model = order.first, order.second, order.yield_model
    quick = model == GEOMETRIC and group == 1
    first_lot = largest_lot(model, first, cap * (1 if group == 1 else order.periods), order.shortage_cost)
    kind = np.int16 if max(cap, 0 if quick else first_lot) < 2**15 else np.int32
    states, kept = (order.demand + 1) * (cap + 1), min(order.periods, max(first.lead_time, second.lead_time))
    tables = states * ((order.periods + 1) * kind().itemsize + 8 * (kept + 5)) + 16 * (order.demand + 1) * (
        0 if quick else first_lot
    )
    require_memory(
        tables + (300 * (first_lot + second_lot) ** 1.5 if model == BINOMIAL else 0),
        f"{states * (order.periods + 1):,} states",
        "Count demand in packs of 10 or 100, with costs and yields for a pack, or use fewer periods",
    )
    outcomes = [
        outcomes_of(model, first.chance, 0 if quick else first_lot, group),
        outcomes_of(model, second.chance, second_lot, group),
    ]
    actions = np.zeros((order.periods + 1, order.demand + 1, cap + 1), dtype=kind)
    unlimited = [order.shortage_cost * np.arange(order.demand + 1.0)]
    values = {0: np.repeat(unlimited[0][:, None], cap + 1, axis=1)}
    endless = np.zeros_like(values[0])
    tasks = max(1, min(order.demand, states // (STATES_A_TASK if quick else STATES_A_TASK // 20)))
    allowance = ROUNDING * unlimited[0][-1] + (first.unit_cost if model != BINOMIAL and group == 1 else 0)

    def for_all_rows(kernel: Callable[..., None], *arguments: object) -> None:
        def task(number: int) -> None:
            if not run.stopped:
                kernel(np.arange(1 + number, order.demand + 1, tasks), *arguments)

        list((pool.map if tasks > 1 else map)(task, range(tasks)))

    for t in range(1, order.periods + 1):
        run.say(f"Dynamic program: {t} of {order.periods} periods, work in process up to {cap:,}")
        value, best_unlimited = values[t - 1].copy(), unlimited[t - 1]
        if (left := t - first.lead_time) >= 0:
            if check_cap and first.chance * (values[left][:, cap] - unlimited[left]).max() > allowance:
                raise _CapTooLow
            if quick:
                for_all_rows(
                    kernels.geometric_stage_1,
                    value,
                    actions[t],
                    values[left],
                    first.setup_cost,
                    first.unit_cost,
                    first.chance,
                )
            else:
                lot_cost = first.setup_cost + first.unit_cost * np.arange(first_lot + 1.0)
                floor = unlimited[left][:, None] + lot_cost
                for_all_rows(
                    kernels.general_stage,
                    value,
                    actions[t],
                    values[left],
                    floor,
                    lot_cost,
                    outcomes[0],
                    False,
                    2**31 if model == BINOMIAL else left,
                )
        if (left := t - second.lead_time) >= 0:
            lot_cost = (
                second.setup_cost
                + second.unit_cost * np.arange(second_lot + 1)
                + order.holding_cost * left * outcomes[1].mean_good
            )
            floor = kernels.stage_2_floor(unlimited[left], lot_cost, outcomes[1], model == BINOMIAL)
            best_unlimited = np.minimum(best_unlimited, floor.min(axis=1))
            if quick:
                kernels.geometric_sums(values[left], second.chance, endless)
                by_floor = np.argsort(floor, axis=1, kind="stable")
                for_all_rows(
                    kernels.geometric_stage_2,
                    value,
                    actions[t],
                    values[left],
                    endless,
                    floor,
                    by_floor,
                    lot_cost,
                    second.chance,
                )
            else:
                for_all_rows(
                    kernels.general_stage, value, actions[t], values[left], floor, lot_cost, outcomes[1], True, 0
                )
        if run.stopped:
            return None
        values[t] = value
        unlimited.append(best_unlimited)
        values.pop(t - kept, None)
    return Policy(actions, order, group, float(values[order.periods][-1, min(order.initial_wip, cap)]))
