"""Large-neighbourhood search: free some setups of the current plan, search them again, and sometimes go uphill."""

import threading
from dataclasses import dataclass

import numpy as np

from lotwise.problems.sclsp.certified.columns import Pricer
from lotwise.problems.sclsp.certified.descent import descend, new_workspace
from lotwise.problems.sclsp.certified.master import Master, Relaxation
from lotwise.problems.sclsp.certified.pricing import FREE, UNREACHABLE
from lotwise.run import Run

MOST_PRODUCTS = 24  # in one step; any others keep their lots as well as their setups
NODES = 100
KINDS = ("products", "window", "both", "disagreement")
STEPS_BEFORE_KICKS = 12
HEAT = 0.15


@dataclass(frozen=True)
class Whole:
    """A solution with whole setups. Its value may include the master's penalty."""

    value: float
    setups: np.ndarray
    supply: np.ndarray
    product_value: np.ndarray


class Walker:
    """One seeded chain of steps. Walkers share nothing while they walk, so each can have a thread."""

    def __init__(
        self,
        pricer: Pricer,
        master: Master,
        allowed: np.ndarray,
        root: Relaxation,
        importance: np.ndarray,
        seed: list[int],
    ) -> None:
        self._pricer, self._allowed, self._root, self._importance = pricer, allowed, root, importance
        self._capacity, self._penalty = master.capacity, master.penalty
        self._overtime_cost = np.fmin(master.overtime_cost, master.penalty)
        self._rng = np.random.default_rng(seed)
        self._share = dict.fromkeys(KINDS, 0.3)
        self._steps = self._idle = 0
        count, periods = min(len(allowed), MOST_PRODUCTS), allowed.shape[1]
        rows = periods + 2 * count
        self._node_work = 4 * count * periods * pricer.grids.size.mean() + 10 * rows * (rows + 7 * periods)
        self.work = 0.0
        self.current: Whole | None = None
        self.best: Whole | None = None

    def compile(self, run: Run) -> None:
        """The first run after installing compiles the kernel. The wait for that ends when the run does."""
        members = np.arange(1)
        start = Whole(0.0, self._root.setups > 0.5, self._root.supply, np.zeros(len(self._allowed)))
        thread = threading.Thread(target=self._search, args=(start, members, self._allowed[members], -UNREACHABLE))
        thread.start()
        while thread.is_alive() and not run.stopped:
            thread.join(0.05)
            run.say("Compiling the search, which happens once")

    def adopt(self, solution: Relaxation) -> None:
        """Continue from a solution found elsewhere, if it is the best yet."""
        shortage, cost = (
            np.bincount(solution.mix.product, solution.weights * v) for v in (solution.mix.shortage, solution.mix.cost)
        )
        whole = Whole(
            solution.value, solution.setups > 0.5, solution.supply, cost + self._penalty * np.maximum(shortage - 1, 0)
        )
        if len(self._allowed) <= MOST_PRODUCTS:  # valued again on this walker's own grid
            whole = (
                self._search(whole, np.arange(len(self._allowed)), whole.setups.astype(np.int8), UNREACHABLE / 4)[0]
                or whole
            )
        if self.best is None or whole.value < self.best.value:
            self.current = self.best = whole

    def walk(self, work: float, run: Run) -> list[Whole]:
        """Take steps until this much more work is done, and return each new best."""
        records, end = [], self.work + work
        while self.work < end and not run.stopped and self.current is not None and self.best is not None:
            self._step(self.current, self.best)
            if self.current.value < self.best.value - 1e-9:
                self.best, self._idle = self.current, 0
                records.append(self.best)
        return records

    def _step(self, current: Whole, best: Whole) -> None:
        rng, kind = self._rng, KINDS[self._steps % len(KINDS)]
        self._steps, self._idle = self._steps + 1, self._idle + 1
        members = np.sort(rng.permutation(len(self._allowed))[:MOST_PRODUCTS])
        fixed = np.where(self._free(kind, members, current), self._allowed[members], current.setups[members]).astype(
            np.int8
        )
        cutoff = current.value
        movable = np.argwhere((fixed == FREE) & current.setups[members])
        if self._idle > STEPS_BEFORE_KICKS and len(movable) and rng.random() < 0.5:
            # Forbid one of the plan's setups, and accept the best without it even if that is somewhat dearer.
            fixed[tuple(rng.choice(movable))] = 0
            cutoff = max(cutoff, best.value + HEAT * (best.value - self._root.value) * rng.exponential())
        found, finished = self._search(current, members, fixed, cutoff)
        self._share[kind] = float(np.clip(self._share[kind] * (1.05 if finished else 0.92), 0.02, 1))
        self.current = found or current

    def _search(
        self, current: Whole, members: np.ndarray, fixed: np.ndarray, cutoff: float
    ) -> tuple[Whole | None, bool]:
        others, periods = np.delete(np.arange(len(self._allowed)), members), fixed.shape[1]
        capacity = self._capacity - self._pricer.time_used(others, current.setups[others], current.supply[others]).sum(
            axis=0
        )
        slack_cost = np.append(self._overtime_cost, np.full(len(members), self._penalty))
        prices = np.append(self._root.time_price, self._root.service_price[members])
        space = new_workspace(capacity, slack_cost, len(members), prices, self._pricer.grids.points.shape[1])
        rest = current.product_value[others].sum()
        importance = self._importance[members] * self._rng.uniform(0.7, 1.3, fixed.shape)
        value, work, finished = descend(
            self._pricer.grids, members, fixed, importance, cutoff - rest, NODES * self._node_work, space
        )
        self.work += work + 500_000
        if value >= cutoff - rest:
            return None, finished
        setups, supply, product_value = current.setups.copy(), current.supply.copy(), current.product_value.copy()
        setups[members], supply[members] = space.found[:, :periods] > 0.5, space.found[:, periods:-2]
        product_value[members] = space.found[:, -1] + self._penalty * np.maximum(space.found[:, -2] - 1, 0)
        return Whole(value + rest, setups, supply, product_value), finished

    def _free(self, kind: str, members: np.ndarray, current: Whole) -> np.ndarray:
        """Some products, a window of periods, both, or the products furthest from the root's mix."""
        rng, count, periods = self._rng, len(members), self._allowed.shape[1]
        share = self._share[kind] ** (0.5 if kind == "both" else 1)
        urge = rng.random(count)
        if kind == "disagreement":
            urge *= np.abs(current.setups[members] - self._root.setups[members]).sum(axis=1) + 0.2
        chosen = np.argsort(np.argsort(-urge)) < (count if kind == "window" else max(2, round(share * count)))
        width = min(periods, max(2, round(share * periods))) if kind in ("window", "both") else periods
        start = np.clip(rng.integers(-width // 2, periods - width // 2), 0, periods - width)
        return chosen[:, None] & (np.arange(periods) >= start) & (np.arange(periods) < start + width)
