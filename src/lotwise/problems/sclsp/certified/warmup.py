"""The root's prices by ascent: to the end where there is no LP, and as a head start for a large one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lotwise.compiling import compile_first
from lotwise.problems.sclsp.certified.ascent import Ascent
from lotwise.problems.sclsp.certified.columns import Columns, Pricer
from lotwise.problems.sclsp.certified.description import Description
from lotwise.problems.sclsp.certified.master import Master
from lotwise.problems.sclsp.certified.tree import CERTAIN
from lotwise.run import Run

FEW_ITEMS = 60
WARM_SWEEPS = 30
KEPT_SWEEPS = 4
MOST_BOXES = 6
FIRST_SWEEPS = 20
GROWTH = 1.4  # of the sweeps from one bound to the next
SETTLED = 0.01  # between the mix and the bound
LEAST_BOUNDS = 3
MOST_WORK = 4e9  # grid cells over all sweeps: some ten seconds


def ascend(ascent: Ascent, pricer: Pricer, prove: Callable[[float], None], gap: float, run: Run) -> np.ndarray | None:
    """Sweep until the bound stops rising, and return the prices of the best one. ``pricer`` has the finer grids."""
    if not _compiled(ascent, run):
        return None
    description, grids = pricer.description, ascent.pricer.grids
    work_a_sweep = description.shape[2] * (float((grids.size * grids.routes).sum()) + 40 * description.shape[0])
    best, best_prices = -np.inf, ascent.rows.multiplier.copy()
    without_costs = replace(pricer, description=description.without_costs())
    sweeps, work, history = float(FIRST_SWEEPS), 0.0, []
    while not run.stopped:
        prices = ascent.average_prices(round(sweeps), run)
        # The estimate leaves out what lies beyond the grids, which may need a plan's cost before it can be bounded.
        estimate = pricer.lagrangian(pricer(pricer.everyone, description.own.setups, prices)[0], prices)
        if estimate > best:
            best = estimate
            best_prices = prices
            prove(pricer.bound(description.own.setups, prices))
        if not _fits(ascent) and _refutes(without_costs, prices):
            prove(np.inf)
            return None
        run.say(f"Finding the bound: about {best * description.money:,.2f}")
        history.append(best)
        work += sweeps * work_a_sweep
        sweeps *= GROWTH if work < MOST_WORK / 10 or len(history) >= LEAST_BOUNDS else 1
        settled = ascent.value - best < SETTLED * abs(best) and best - history[-LEAST_BOUNDS:][0] < gap / 10 * abs(best)
        if len(history) >= LEAST_BOUNDS and (settled or work + sweeps * work_a_sweep > MOST_WORK):
            break
    return best_prices


def _fits(ascent: Ascent) -> bool:
    """Whether the mix, on balance, keeps the rows that nothing can buy room in."""
    hard = ~_has_room_for_sale(ascent.pricer.description)
    return bool(ascent.rows.multiplier[hard] @ ascent.rows.excess[hard] <= 0)


def _refutes(without_costs: Pricer, prices: np.ndarray) -> bool:
    """With every cost at 0, a bound above 0 at any prices proves that there is no plan."""
    description = without_costs.description
    prices = np.where(_has_room_for_sale(description), 0.0, prices)
    return bool(prices.any() and without_costs.bound(description.own.setups, prices / prices.max()) > CERTAIN)


def _has_room_for_sale(description: Description) -> np.ndarray:
    return description.extras.rows.minimum(0) @ np.isinf(description.extras.upper) < 0


def warm_up(master: Master, coarse: Pricer, start: Columns, run: Run) -> None:
    """An LP spends most of its time on wild early prices. So trust the ascent's, within a box that widens until it is
    not felt.
    """
    description = coarse.description
    if description.shape[0] <= FEW_ITEMS:
        return
    ascent = Ascent(coarse, start, run.seed)
    if not _compiled(ascent, run):
        return
    ascent.sweep(WARM_SWEEPS, run)
    for _ in range(KEPT_SWEEPS):
        ascent.sweep(1, run)
        master.add(ascent.latest)
    prices = master.row_price = ascent.rows.multiplier
    shared = ascent.items_a_row > 1
    radius = np.where(shared, 0.1 * prices[shared].sum() / max(shared.sum(), 1) + 0.01, 0.2 * prices + 0.01)
    for _ in range(MOST_BOXES):
        master.confine_prices(np.maximum(prices - radius, 0), np.minimum(prices + radius, master.penalty))
        relaxation = master.relax(description.own.setups, run, tolerance=5e-4)
        if relaxation is None or relaxation.violation < 1e-9:
            break
        prices = relaxation.row_price
        radius = 2 * radius
    master.set_penalty(master.penalty)


def _compiled(ascent: Ascent, run: Run) -> bool:
    compile_first(run, lambda: ascent.sweep(1, run), "the ascent")
    return not run.interrupted
