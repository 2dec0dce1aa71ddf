"""A head start for a large master, whose LP would otherwise spend most of its time on wild early prices."""

import numpy as np

from lotwise.problems.sclsp.certified.columns import Columns, joined
from lotwise.problems.sclsp.certified.master import Master
from lotwise.problems.sclsp.certified.pricing import UNREACHABLE
from lotwise.run import Run

SAMPLE = 60
BRACKET_ROUNDS = 9
MOST_BOXES = 6


def warm_up(master: Master, allowed: np.ndarray, run: Run) -> None:
    """Take prices from a sample of the products, then trust them within a box that widens until it is not felt."""
    grids, products = master.pricer.grids, master.products
    if len(products) <= SAMPLE:
        return
    sample = np.sort(np.random.default_rng(0).permutation(products)[:SAMPLE])
    load = (grids.unit_time.mean(axis=1) * grids.demand[:, -1]) + 1e-12
    small = Master(master.pricer, sample, master.capacity * load[sample].sum() / load.sum(), master.overtime_cost)
    guess = small.relax(allowed[sample], run, tolerance=3e-3)
    if guess is None:
        return
    prices = guess.time_price if guess.violation < 1e-9 else np.zeros_like(guess.time_price)
    plans = _plans_round_the_target(master, allowed, prices, float(np.median(guess.service_price)), run)
    if plans is None:
        return
    master.add(plans)
    radius = 0.1 * prices.mean() + 0.01
    for _ in range(MOST_BOXES):
        master.confine_prices(np.maximum(prices - radius, 0), prices + radius)
        relaxation = master.relax(allowed, run, tolerance=5e-4)
        if relaxation is None or relaxation.violation < 1e-9:
            break
        run.say(f"Finding the bound: capacity is still overdrawn by {relaxation.violation / master.capacity.sum():.2%}")
        prices, radius = relaxation.time_price, 2 * radius
    master.set_penalty(master.penalty)


def _plans_round_the_target(
    master: Master, allowed: np.ndarray, prices: np.ndarray, start: float, run: Run
) -> Columns | None:
    """For each product, plans just short of its target and just beyond it, by bisection on its service price."""
    count = len(master.products)
    trial, low, high = np.full(count, start or 1.0), np.zeros(count), np.full(count, np.inf)
    rounds = []
    for _ in range(BRACKET_ROUNDS):
        values, plans = master.pricer(master.products, allowed, prices, trial)
        if values.max() > UNREACHABLE / 2 or run.stopped:
            return None
        rounds.append(plans)
        low, high = np.where(plans.shortage > 1, trial, low), np.where(plans.shortage > 1, high, trial)
        trial = np.where(np.isinf(high), 3 * low, np.where(low == 0, high / 3, np.sqrt(low * np.minimum(high, 1e99))))
    shortage = np.array([plans.shortage for plans in rounds])
    nearest = [np.where(side, np.abs(shortage - 1), np.inf).argmin(axis=0) for side in (shortage > 1, shortage <= 1)]
    return joined(*rounds).take(np.unique(np.array(nearest) * count + np.arange(count)))
