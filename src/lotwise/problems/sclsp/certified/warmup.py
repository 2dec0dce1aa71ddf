"""The root's prices by ascent: to the end where there is no LP, and as a head start for a large one."""

from collections.abc import Callable

import numpy as np

from lotwise.compiling import compile_first
from lotwise.problems.sclsp.certified.ascent import Ascent
from lotwise.problems.sclsp.certified.columns import Columns, Pricer
from lotwise.problems.sclsp.certified.master import Master
from lotwise.run import Run

FEW_ITEMS = 60
WARM_SWEEPS = 30
KEPT_SWEEPS = 4
MOST_BOXES = 6
SWEEPS_A_BOUND = 20
MOST_BOUNDS = 100
PATIENCE = 4  # bounds in a row that gained little


def ascend(ascent: Ascent, pricer: Pricer, prove: Callable[[float], None], gap: float, run: Run) -> np.ndarray | None:
    """Sweep until the bound stops rising, and return the prices of the best one. ``pricer`` has the finer grids."""
    if not _compiled(ascent, run):
        return None
    best, best_prices, idle = -np.inf, ascent.rows.multiplier.copy(), 0
    for _ in range(MOST_BOUNDS):
        prices = ascent.average_prices(SWEEPS_A_BOUND, run)
        bound = pricer.bound(pricer.description.own.setups, prices)
        prove(bound)
        idle = 0 if bound > best + gap / 10 * abs(bound) else idle + 1
        if bound > best:
            best = bound
            best_prices = prices
        run.say(f"Finding the bound: {best * pricer.description.money:,.2f}")
        if run.stopped or idle >= PATIENCE:
            break
    return best_prices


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
