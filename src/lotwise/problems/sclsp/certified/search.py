"""The search by product: prices and a bound, a dive for the first plan, then neighbourhoods and the tree in turn."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from lotwise.compiling import compile_first
from lotwise.machine import thread_count
from lotwise.problems.sclsp.certified.absorbing import absorb_rows
from lotwise.problems.sclsp.certified.ascent import Ascent
from lotwise.problems.sclsp.certified.columns import Pricer
from lotwise.problems.sclsp.certified.description import Description
from lotwise.problems.sclsp.certified.diving import dive, dive_on_extras
from lotwise.problems.sclsp.certified.finishing import Finisher
from lotwise.problems.sclsp.certified.grids import build_grids, thinned
from lotwise.problems.sclsp.certified.master import Master, Relaxation
from lotwise.problems.sclsp.certified.neighbourhoods import Walker, Whole, can_walk
from lotwise.problems.sclsp.certified.pricing import UNREACHABLE
from lotwise.problems.sclsp.certified.rounding import Rounding
from lotwise.problems.sclsp.certified.tree import Tree
from lotwise.problems.sclsp.certified.warmup import ascend, warm_up
from lotwise.problems.sclsp.standing import Standing
from lotwise.problems.sclsp.stated.items import SETUP
from lotwise.run import Run

WALKERS = 2
WORK_A_ROUND = 1e8  # about a tenth of a second
TREE_WORK_A_ROUND = 5000
COARSE = 0.4  # the walkers' grid, against the bound's
COARSE_POINTS = 200
COARSE_SLACK = 0.02  # by which a plan's cost on that grid may overstate its true cost
FINE_SLACK = 0.001
SWEEPS_BEFORE_ROUNDING = 40
SETTLING_ROUNDS = 10
MOST_SETTLINGS = 6
MOST_ITEMS_FOR_TREE = 60
MOST_SHARED_ROWS = 260  # for the master's LP, beside those that belong to one item alone


class Search:
    """Adds its plans and its bound to ``standing``. With ``proves`` off, the description is a restriction of the model."""

    def __init__(self, description: Description, standing: Standing, pool: Executor, proves: bool = True) -> None:
        self.description = absorb_rows(description)
        self.row_price: np.ndarray | None = None  # at the root
        self._standing = standing
        self._pool = pool
        self._proves = proves
        self._finisher = Finisher(self.description, standing)
        self._tree: Tree | None = None
        self._walkers: list[Walker] = []
        self._restricted: Search | None = None
        self._for_walkers: Whole | None = None
        self._has_grids = False
        self._lowest_taken = np.inf
        self._settled = 0  # rounds for which the plan has stood

    @property
    def can_improve(self) -> bool:
        if self._restricted is not None:
            return self._restricted.can_improve
        return bool(self._walkers) and not (self._tree is not None and self._tree.exhausted)

    def start(self, run: Run) -> None:
        """The root's bound and a first plan."""
        if not self.find_root(run):
            return
        if self.description.extras.integer.any():
            self._hold_integer_extras(run)
        elif self._root is None:
            self._round(self._ascent, run)
        else:
            if self.description.own.multiple.any() or self.description.level.any():
                ascent = Ascent(self._coarse, self._first_plans, run.seed)
                ascent.rows.multiplier[:] = self._root.row_price
                compile_first(run, lambda: ascent.sweep(SWEEPS_BEFORE_ROUNDING, run), "the ascent")
                self._round(ascent, run.share(0.3))
            if not self._standing.closed:
                self._take(dive(self._master, self.description.own.setups, self._root, run.share(0.8)), run)
                self._prepare_walkers(self._root, run)
        self._prove_with_a_plan_in_hand()

    @property
    def has_coarse_grids(self) -> bool:
        return self._pricer.grids.size.mean() <= COARSE_POINTS

    def lay_grids(self, run: Run) -> bool:
        """False if the run stops first, or some item's own limits leave it no plan."""
        description, standing = self.description, self._standing
        if self._has_grids:
            return True
        if description.own.impossible.any():
            self._prove(np.inf)
            return False
        fineness = 1.0 if standing.gap_asked >= 1e-4 else 2.5
        largest = np.nan_to_num(self._finisher.by_item(standing.limits.practical), posinf=0).max(axis=(1, 2))
        grids = build_grids(description, largest, self._pool, run, fineness)
        if grids is None:
            return False
        self._pricer = Pricer(description, grids, self._pool, thread_count(run))
        self._coarse = replace(self._pricer, grids=thinned(description, grids, COARSE / fineness), threads=1)
        self._use_proven_limits()
        self._has_grids = True
        return True

    def find_root(self, run: Run) -> bool:
        """False if there is nothing to go on with: the run has stopped, or no mix of plans was found."""
        description, standing = self.description, self._standing
        if not self.lay_grids(run):
            return False
        free_of_charge = np.zeros(len(description.limit))
        first = compile_first(
            run, lambda: self._pricer(self._pricer.everyone, description.own.setups, free_of_charge), "the pricing"
        )
        if first is None:
            return False
        self._prove(self._pricer.bound(description.own.setups, free_of_charge))
        if first[0].max() > UNREACHABLE / 2:
            return False
        start_prices = self._starting_prices()

        run.say("Finding the bound")
        self._first_plans = first[1]
        self._root: Relaxation | None = None
        if self._too_many_rows():
            self._ascent = Ascent(self._coarse, self._first_plans, run.seed)
            self._ascent.rows.multiplier[:] = start_prices
            self.row_price = ascend(
                self._ascent,
                self._pricer,
                self._prove,
                standing.gap_asked,
                run.share(0.4 if self.description.shape[0] > MOST_ITEMS_FOR_TREE else 0.15),
            )
            return self.row_price is not None and not standing.closed
        self._master = Master(self._pricer)
        importance = self._importance()
        self._tree = Tree(self._master, importance, tolerance=float(np.clip(standing.gap_asked / 20, 1e-8, 1e-4)))
        warm_up(self._master, self._coarse, first[1], run.share(0.5))
        self._root = self._tree.step(np.inf, run.share(0.6))
        if self._root is None and not self._tree.exhausted:
            self._root = self._tree.step(np.inf, run)
        self._prove(self._tree.bound)
        self.row_price = None if self._root is None else self._root.row_price
        return self._root is not None

    def improve(self, patience: float, run: Run, most_rounds: float = np.inf) -> None:
        """Rounds of fixed work, not of fixed time, so that a seed gives one result on any number of threads.

        It ends after ``patience`` rounds in which the gap did not shrink by a twentieth.
        """
        if self._restricted is not None:
            return self._restricted.improve(patience, run, most_rounds)
        standing = self._standing
        milestone, idle, rounds = np.inf, 0, 0
        while self.can_improve and not standing.closed and not run.stopped and idle < patience and rounds < most_rounds:
            before = standing.cost
            self._take_a_round(run)
            rounds += 1
            idle += 1
            self._settled = self._settled + 1 if standing.cost == before else 0
            if standing.cost - standing.bound < 0.95 * milestone:
                milestone = standing.cost - standing.bound
                idle = 0
            standing.show()

    def _take_a_round(self, run: Run) -> None:
        tree, master = self._tree, self._master
        assert tree is not None
        if self._for_walkers is not None:
            for walker in self._walkers:
                walker.adopt(self._for_walkers)
        self._for_walkers = None
        walks = [self._pool.submit(walker.walk, WORK_A_ROUND, run) for walker in self._walkers]
        # The longer the plan has stood, the more work goes to the bound.
        quota = master.solves + TREE_WORK_A_ROUND / master.size**1.5 * min(4, 1 + self._settled / 10)
        branches = self.description.shape[0] <= MOST_ITEMS_FOR_TREE
        while branches and master.solves < quota and not (tree.exhausted or self._standing.closed or run.stopped):
            quota -= 0.2
            self._take(tree.step(self._cutoff(), run), run)
            self._prove(tree.bound)
        for found in [walk.result() for walk in walks]:
            if found is not None and self._may_beat_the_plan(found.value, COARSE_SLACK):
                self._finisher.finish(found.plans, run)

    def _starting_prices(self) -> np.ndarray:
        """0, or where that proves more, each component's own holding cost: then no parent gains by using it up."""
        description, statement = self.description, self._standing.statement
        prices = np.zeros(len(description.limit))
        own = np.isin(description.source, statement.named_rows("component_stock"))
        if not own.any():
            return prices
        holding = statement.program.matrix[description.source[own]] @ statement.program.cost
        prices[own] = holding.clip(0) * description.row_unit[own] / description.money
        bounds = [self._pricer.bound(description.own.setups, share * prices) for share in (0, 1)]
        self._prove(bounds[1])
        return prices * (bounds[1] > bounds[0])

    def _too_many_rows(self) -> bool:
        count = self.description.shape[0]
        rows = len(self.description.limit)
        return rows - count > MOST_SHARED_ROWS

    def _importance(self) -> np.ndarray:
        """How much it matters whether a setup is made: what it costs and takes, and more so early on."""
        description = self.description
        takes = abs(description.rows).sum(axis=0).reshape(description.shape)
        return (np.abs(description.cost) + takes + 0.01)[:, SETUP::2] * np.linspace(2, 1, description.shape[2])

    def _round(self, ascent: Ascent, run: Run) -> None:
        """Each attempt settles the plans again, from where the last one left them."""
        standing, rounding = self._standing, Rounding(ascent, run.seed)
        if self.description.level.any():
            self._finisher.finish(rounding.open_setups(run.share(0.25)), run)
        if run.interrupted or rounding.dive(run.share(0.5)) is None:
            return
        for _ in range(MOST_SETTLINGS):
            before = standing.cost
            plans = rounding.settle(SETTLING_ROUNDS, run.share(0.5))
            self._finisher.finish_whole(plans, run if not run.stopped else run.grace())
            if standing.closed or run.stopped or standing.cost > before - 0.03 * (before - standing.bound):
                break
        if self.description.own.multiple.any() and not standing.closed:
            self._finisher.finish(
                plans if standing.values is None else self._finisher.plans_of(standing.values), run.share(0.7)
            )

    def tidy(self, run: Run) -> None:
        (self._restricted or self)._finisher.tidy(run)

    def _hold_integer_extras(self, run: Run) -> None:
        """Dive to whole values for them, and search what is left."""
        description, diving = self.description, run.share(0.4)
        relax: Callable[[np.ndarray, np.ndarray], np.ndarray | None]
        if self._root is None:
            values = self._ascent.extras.value.copy()

            def relax(lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
                self._ascent.confine_extras(lower, upper)
                self._ascent.sweep(12, diving)
                return self._ascent.extras.value.copy()
        else:
            values = self._root.extras

            def relax(lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
                self._master.confine_extras(lower, upper)
                found = self._master.relax(description.own.setups, diving, tolerance=2e-4)
                return None if found is None else found.extras

        whole = dive_on_extras(description.extras, values, relax, diving)
        restricted = description.holding(description.extras.integer, whole)
        self._restricted = Search(restricted, self._standing, self._pool, proves=False)
        self._restricted.start(run)

    def _prepare_walkers(self, root: Relaxation, run: Run) -> None:
        if self._standing.closed or run.stopped or not can_walk(self._coarse):
            return
        importance = self._importance()
        walkers = [Walker(self._coarse, root, importance, [run.seed, number]) for number in range(WALKERS)]
        compile_first(run, walkers[0].compile, "the neighbourhood search")
        self._walkers = [] if run.interrupted else walkers

    def _take(self, solution: Relaxation | None, run: Run) -> None:
        if solution is None or solution.fractional.any():
            return
        if solution.value < self._lowest_taken:
            self._lowest_taken = solution.value
            self._for_walkers = Whole(solution.value, solution.plans)
        if self._may_beat_the_plan(solution.value, FINE_SLACK):
            self._finisher.finish(solution.plans, run)

    def _may_beat_the_plan(self, value: float, slack: float) -> bool:
        cost = self._standing.cost / self.description.money
        return value <= cost + slack * abs(cost)

    def _cutoff(self) -> float:
        cost = self._standing.cost / self.description.money
        return cost if cost == np.inf else cost - 0.9 * self._standing.gap_asked * abs(cost)

    def _prove(self, bound: float) -> None:
        if self._proves:
            self._standing.prove(bound * self.description.money)

    def _use_proven_limits(self) -> None:
        grids = self._pricer.grids
        grids.proven_lot[:] = np.minimum(grids.max_lot, self._finisher.by_item(self._standing.limits.proven))

    def _prove_with_a_plan_in_hand(self) -> None:
        """A plan's cost limits how large a lot can be, which a bound may need."""
        known = self._pricer.grids.proven_lot.copy()
        self._use_proven_limits()
        if self.row_price is not None and (self._pricer.grids.proven_lot < known).any():
            self._prove(self._pricer.bound(self.description.own.setups, self.row_price))
