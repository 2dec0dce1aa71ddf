"""The search itself: root bound, dive, then neighbourhoods and the tree in turn until there is reason to stop."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from lotwise.machine import thread_count
from lotwise.problems.sclsp.certified.columns import Pricer
from lotwise.problems.sclsp.certified.diving import dive
from lotwise.problems.sclsp.certified.grids import build_grids
from lotwise.problems.sclsp.certified.master import Master, Relaxation
from lotwise.problems.sclsp.certified.neighbourhoods import Walker
from lotwise.problems.sclsp.certified.polish import polish
from lotwise.problems.sclsp.certified.pricing import CLOSED, FREE
from lotwise.problems.sclsp.certified.scaling import scale
from lotwise.problems.sclsp.certified.tree import Tree
from lotwise.problems.sclsp.certified.warmup import warm_up
from lotwise.problems.sclsp.data import Data
from lotwise.problems.sclsp.evaluator import Evaluation, evaluate_plan
from lotwise.run import Run

DEFAULT_GAP = 1e-3
PATIENCE = 100  # rounds in which the gap did not shrink by a twentieth
WALKERS = 2
WORK_A_ROUND = 1e8  # about a tenth of a second
TREE_WORK_A_ROUND = 5000
COARSE = 0.4  # the walkers' grid, against the bound's
COARSE_SLACK = 0.02
MOST_PRODUCTS_FOR_TREE = 60


@dataclass
class Searched:
    evaluation: Evaluation | None
    bound: float  # inf: no plan exists
    ending: str


def search(data: Data, run: Run, patience: float | None = None, setups: np.ndarray | None = None) -> Searched:
    """With ``setups``, only the lots are chosen."""
    threads = thread_count(run)
    with ThreadPoolExecutor(threads) as pool:
        return _Search(data, run).carry_out(pool, threads, patience or PATIENCE, setups)


class _Search:
    def __init__(self, data: Data, run: Run) -> None:
        self.data, self.run, self.scaled = data, run, scale(data)
        self.gap = run.gap_or(DEFAULT_GAP)
        self.best: Evaluation | None = None
        self.offered: Relaxation | None = None  # the tree's or the dive's latest best, for the walkers
        self.lowest = np.inf

    def carry_out(self, pool: ThreadPoolExecutor, threads: int, patience: float, setups: np.ndarray | None) -> Searched:
        data, run = self.scaled.data, self.run
        grids = build_grids(data, pool, run, 1 if self.gap >= 1e-4 else 2.5)
        if grids is None:
            return Searched(None, 0.0, run.stop_reason)
        self.pricer = Pricer(grids, pool, threads)
        products, periods = data.mean.shape
        hard = np.isnan(data.overtime_cost)
        blocked = hard & (
            (data.setup_time > data.capacity) | ((data.setup_time == data.capacity) & (data.unit_time > 0))
        )
        allowed = np.where(blocked, CLOSED, FREE if setups is None else setups).astype(np.int8)
        importance = (data.setup_cost + data.setup_time + 0.01) * np.linspace(2, 1, periods)
        master = Master(self.pricer, np.arange(products), data.capacity, data.overtime_cost)
        self.ceiling = self._dearest_plan()
        self.tree = tree = Tree(master, allowed, importance, float(np.clip(self.gap / 20, 1e-8, 1e-4)))
        run.say("Finding the bound")
        warm_up(master, allowed, run.share(0.5))
        root = tree.step(self.ceiling, run.share(0.6))
        if root is None and not tree.exhausted:
            root = tree.step(self.ceiling, run)
        if root is not None:
            self._take(dive(master, allowed, root, run.share(0.8)))
        if root is not None and not self._ending():
            coarse = Pricer(build_grids(data, pool, run, COARSE) or grids, pool, 1)
            self.walkers = [Walker(coarse, master, allowed, root, importance, [run.seed, n]) for n in range(WALKERS)]
            self.walkers[0].compile(run)
            self._improve(master, pool, patience)
        ending = self._ending() or "it had stopped improving"
        bound = np.inf if self.best is None and tree.bound >= self.ceiling else tree.bound
        return Searched(self.best, bound * self.scaled.money, ending)

    def _improve(self, master: Master, pool: ThreadPoolExecutor, patience: float) -> None:
        """Rounds of fixed work, not of fixed time, so that a seed gives one result on any number of threads."""
        tree, run = self.tree, self.run
        milestone, idle, settled = np.inf, 0, 0  # the longer the plan has stood, the more work goes to the bound
        while not self._ending() and idle < patience:
            before = self.best
            if self.offered is not None:
                for walker in self.walkers:
                    walker.adopt(self.offered)
                self.offered = None
            walks = [pool.submit(walker.walk, WORK_A_ROUND, run) for walker in self.walkers]
            quota = master.solves + TREE_WORK_A_ROUND / master.size**1.5 * min(4, 1 + settled / 10)
            while master.solves < quota and len(master.products) <= MOST_PRODUCTS_FOR_TREE and not self._ending():
                quota -= 0.2
                self._take(tree.step(self._cutoff(), run))
            for record in [record for walk in walks for record in walk.result()[-1:]]:
                self._finish(record.value, record.setups, record.supply, COARSE_SLACK)
            idle, settled = idle + 1, settled + 1 if self.best is before else 0
            if self._cost() - tree.bound < 0.95 * milestone:
                milestone, idle = self._cost() - tree.bound, 0
            self._show()

    def _show(self) -> None:
        if self.best is not None:
            cost, bound = self.best.cost, min(self.tree.bound * self.scaled.money, self.best.cost)
            self.run.say(f"Cost {cost:,.2f}, bound {bound:,.2f}, gap {(cost - bound) / (cost or 1):.3%}")

    def _cost(self) -> float:
        return self.ceiling if self.best is None else self.best.cost / self.scaled.money

    def _cutoff(self) -> float:
        return self.ceiling if self.best is None else self._cost() * (1 - max(0.9 * self.gap, 1e-9))

    def _ending(self) -> str:
        if self.best is not None and self._cost() - self.tree.bound <= max(self.gap, 1e-9) * self._cost() + 1e-12:
            return "the gap was reached"
        return (
            "no branch was left to search" if self.tree.exhausted else self.run.stop_reason if self.run.stopped else ""
        )

    def _dearest_plan(self) -> float:
        """More than any plan on the grids can cost, so that a bound above it proves that there is no plan."""
        data, grids = self.scaled.data, self.pricer.grids
        top, most_backlog = grids.points.max(axis=1)[:, None], grids.exact[:, :, 0]
        holding = (data.holding_cost * (top + most_backlog) + data.backlog_cost[:, None] * most_backlog).sum()
        overtime = np.nan_to_num(data.overtime_cost) @ (data.setup_time + data.unit_time * top).sum(axis=0)
        return float(2 * (data.setup_cost.sum() + holding + overtime) + 1)

    def _take(self, solution: Relaxation | None) -> None:
        if solution is None or solution.fractional.any():
            return
        if solution.value < self.lowest:
            self.offered, self.lowest = solution, solution.value
        self._finish(solution.value, solution.setups > 0.5, solution.supply, 0.001)

    def _finish(self, value: float, setups: np.ndarray, supply: np.ndarray, slack: float) -> None:
        """Polish a whole solution, and keep it if the evaluator finds it sound and cheaper.

        A grid overstates cost and shortage, so a solution within ``slack`` of the best may yet beat it.
        """
        if self.best is not None and value > self._cost() * (1 + slack):
            return
        data = self.scaled.data
        candidates = [supply]
        if data.sd.any() or self.pricer.grids.fill_rate.any():
            radii = (0.3,) if data.mean.size > 5000 else (0.5, 0.05) if self.gap >= 1e-4 else (0.5, 0.1, 0.02, 0.003)
            candidates.insert(0, polish(data, self.pricer, setups, supply, radii, self.run))
        for candidate in candidates:
            evaluation = evaluate_plan(self.data, self.scaled.quantities(candidate) * setups)
            if evaluation.sound:
                if self.best is None or evaluation.cost < self.best.cost * (1 - 1e-10):
                    self.best = evaluation
                    self._show()
                return
