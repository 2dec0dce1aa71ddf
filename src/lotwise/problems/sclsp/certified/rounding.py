"""From the ascent's mix to one plan for each item, where there is no LP to dive on or lots come in multiples."""

import numpy as np

from lotwise.compiling import compile_first
from lotwise.problems.sclsp.certified.ascent import Ascent
from lotwise.problems.sclsp.certified.description import FREE, OPEN
from lotwise.problems.sclsp.certified.pricing import new_scratch
from lotwise.problems.sclsp.certified.responding import Tries, respond
from lotwise.problems.sclsp.stated.items import SETUP
from lotwise.run import Run

WANTED = 0.05  # the share of the mix from which a setup counts as wanted
EARLY_FIRST = 0.5  # added to the share of a setup in the first period
PARENTS_FIRST = 0.1  # taken off it for each level down
SWEEPS_AN_OPENING = 15
SHARE_A_STEP = 0.15
SWEEPS_A_STEP = 4
TRIES = 12
NOISE = 0.25
STIFFENING = 1.4  # from one round to the next
FIRST_FINE = 0.02
LAST_FINE = 100.0


class Rounding:
    """Works on the ascent's own mix. An item made in multiples keeps one plan; any other keeps only its setups."""

    def __init__(self, ascent: Ascent, seed: int) -> None:
        description, grids, links = ascent.pricer.description, ascent.pricer.grids, ascent.pricer.links
        self._ascent = ascent
        self._rng = np.random.default_rng([seed, 3])
        self._discrete = description.own.multiple > 0
        self._is_whole = np.zeros(len(self._discrete), dtype=bool)
        self._narrowed = grids._replace(first=grids.first.copy(), end=grids.end.copy(), max_lot=grids.max_lot.copy())
        self._scratch = new_scratch(grids, links)
        self._tries = Tries(
            noise=np.zeros((TRIES, description.shape[2])),
            own_row=(ascent.items_a_row == 1) & (np.diff(description.extras.rows.indptr) == 0),
            fine=np.zeros(len(description.limit)),
            plan=np.zeros(description.shape[1:]),
            usage=np.zeros(links.row.shape[1]),
            others=np.zeros(links.row.shape[1]),
            mean_usage=np.zeros(links.row.shape[1]),
        )

    def open_setups(self, run: Run) -> np.ndarray:
        """Open the setups that the mix wants most, a few at a time, until it wants no others.

        This errs toward too many setups, which keeps parents and components in step and within capacity.
        """
        ascent, description = self._ascent, self._ascent.pricer.description
        count, _, periods = description.shape
        urgency = EARLY_FIRST * np.linspace(1, 0, periods) - PARENTS_FIRST * description.level[:, None, None]
        while not run.stopped:
            setups = ascent.mix.setups
            wanted = (ascent.fixed == FREE) & (setups > WANTED)
            if not wanted.any():
                break
            score = np.where(wanted, setups + urgency, -np.inf).reshape(count, -1)
            items = np.argsort(-score.max(axis=1), kind="stable")[
                : 1 + int(SHARE_A_STEP * wanted.any(axis=(1, 2)).sum())
            ]
            chosen = wanted & (setups > 1 - WANTED)
            chosen.reshape(count, -1)[items, score[items].argmax(axis=1)] = True
            ascent.open_setups(np.nonzero(chosen))
            run.say(f"Diving: {wanted.sum():,} setups undecided")
            ascent.sweep(SWEEPS_AN_OPENING, run)
        plans = ascent.mix.plan.copy()
        plans[:, SETUP::2] = (ascent.fixed == OPEN) | (ascent.mix.setups > WANTED)
        return plans

    def dive(self, run: Run) -> np.ndarray | None:
        """Parents before components, and the most decided first, while the others adjust. None after Ctrl-C."""
        ascent, level = self._ascent, self._ascent.pricer.description.level
        compile_first(run, lambda: self._respond(ascent.pricer.everyone[:0]), "the rounding")
        undecided = ascent.pricer.everyone
        while len(undecided) and not run.grace().interrupted:
            setups = ascent.mix.setups[undecided]
            order = np.lexsort([np.minimum(setups, 1 - setups).sum(axis=(1, 2)), level[undecided]])
            count = len(undecided) if run.stopped else max(1 + len(level) // 100, int(SHARE_A_STEP * len(undecided)))
            self._respond(undecided[order[:count]])
            undecided = undecided[order[count:]]
            run.say(f"Diving: {len(undecided):,} products undecided")
            ascent.sweep(SWEEPS_A_STEP, run)
        return ascent.mix.plan if self._is_whole.all() else None

    def settle(self, rounds: int, run: Run) -> np.ndarray:
        """Let every item respond to the others, under rows that grow stiffer until they are kept."""
        ascent = self._ascent
        for number, fine in enumerate(np.geomspace(FIRST_FINE, LAST_FINE, rounds)):
            self._tries.fine[:] = LAST_FINE if run.stopped else fine
            ascent.stiffening = STIFFENING**number
            order = self._rng.permutation(len(self._discrete))
            self._respond(order[np.argsort(ascent.pricer.description.level[order], kind="stable")])
            if run.stopped:
                break
            ascent.sweep(SWEEPS_A_STEP, run)
            run.say(f"Fitting the lots together: round {number + 1} of {rounds}")
        ascent.stiffening = 1.0
        self._tries.fine[:] = 0.0
        return ascent.mix.plan

    def _respond(self, items: np.ndarray) -> None:
        ascent, pricer = self._ascent, self._ascent.pricer
        self._tries.noise[:] = NOISE * self._rng.uniform(-1, 1, self._tries.noise.shape)
        respond(
            pricer.grids,
            self._narrowed,
            pricer.links,
            items,
            pricer.description.own.setups,
            self._is_whole,
            ascent.rows,
            ascent.mix,
            self._tries,
            self._scratch,
        )
        decided = items[self._is_whole[items]]
        ascent.fixed[decided] = ascent.mix.setups[decided] > 0.5
        ascent.moving[decided] = ~self._discrete[decided]
        ascent.kept_prices[:] = False
        still = pricer.links.row[~ascent.moving][ascent.linked[~ascent.moving]]
        ascent.kept_prices[still] = self._tries.own_row[still]
