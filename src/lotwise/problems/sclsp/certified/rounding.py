"""From the ascent's mix to whole setups, where there is no LP to dive on."""

import numpy as np

from lotwise.problems.sclsp.certified.ascent import Ascent
from lotwise.problems.sclsp.certified.pricing import UNREACHABLE
from lotwise.problems.sclsp.stated.items import SETUP
from lotwise.run import Run

SHARE_A_STEP = 0.15
SWEEPS_A_STEP = 6
LAST_SWEEPS = 30
LOYALTY = 0.3  # what it is worth to agree with the mix on one setup, in the description's money


def round_setups(ascent: Ascent, run: Run) -> np.ndarray:
    """Give the most decided items the cheapest setups near their mix, let the others adjust, and repeat."""
    pricer, description = ascent.pricer, ascent.pricer.description
    undecided = pricer.everyone
    while len(undecided):
        setups = ascent.mix.setups[undecided]
        doubt = np.minimum(setups, 1 - setups).sum(axis=(1, 2))
        count = len(undecided) if run.stopped else 1 + int(SHARE_A_STEP * len(undecided))
        chosen = np.sort(undecided[np.argsort(doubt, kind="stable")[:count]])
        cost = description.cost.copy()
        cost[:, SETUP::2] -= LOYALTY * (2 * ascent.mix.setups - 1)
        values, plans = pricer.with_cost(cost)(chosen, ascent.fixed[chosen], ascent.rows.multiplier)
        assert values.max() < UNREACHABLE / 2
        ascent.fixed[chosen] = plans.setups
        ascent.restart(plans._replace(cost=(plans.plan * description.cost[chosen]).sum(axis=(1, 2))))
        undecided = np.setdiff1d(undecided, chosen)
        run.say(f"Diving: {len(undecided):,} products undecided")
        ascent.sweep(SWEEPS_A_STEP if len(undecided) else LAST_SWEEPS, run)
    return ascent.mix.plan
