"""From a fractional mix to whole setups: the dive that gives the first plan."""

import numpy as np

from lotwise.problems.sclsp.certified.master import Master, Relaxation
from lotwise.problems.sclsp.certified.pricing import FREE
from lotwise.run import Run

KEPT_FREE = 24


def dive(master: Master, fixed: np.ndarray, relaxation: Relaxation, run: Run) -> Relaxation | None:
    """Fix the products most nearly decided to their heaviest setups, solve again, and repeat.

    Once the run has stopped, everything left is fixed in one go so that there is still a plan.
    """
    fixed, hurried = fixed.copy(), run.grace()
    while True:
        undecided = np.flatnonzero(relaxation.fractional.any(axis=1))
        if len(undecided) == 0:
            return relaxation
        distance = np.abs(
            relaxation.mix.setups - relaxation.setups[np.searchsorted(master.products, relaxation.mix.product)]
        ).sum(axis=1)
        nearest = {
            product: row for row in np.argsort(-distance, kind="stable") for product in [relaxation.mix.product[row]]
        }
        rows = np.array([nearest[product] for product in master.products])
        chosen = undecided[np.argsort(distance[rows[undecided]], kind="stable")][: 1 + len(undecided) // 4]
        # In a large case, settled products are fixed too; otherwise each step just unsettles another one.
        settled = np.setdiff1d(np.flatnonzero((fixed == FREE).any(axis=1)), undecided)
        chosen = np.append(chosen, settled[: max(0, len(settled) - KEPT_FREE) // 2])
        if run.stopped:
            chosen = np.arange(len(fixed))
        fixed[chosen] = relaxation.mix.setups[rows[chosen]]
        run.say(f"Diving: {len(undecided):,} products undecided")
        following = master.relax(fixed, hurried if run.stopped else run, tolerance=1e-3 if run.stopped else 2e-4)
        if following is None and (not run.stopped or len(chosen) == len(fixed)):
            return None
        relaxation = following or relaxation
