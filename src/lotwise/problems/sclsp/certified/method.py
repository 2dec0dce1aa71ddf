"""Method certified: which path a model takes, and in what order the searches run."""

import threading
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lotwise.machine import thread_count
from lotwise.problems.sclsp.certified.description import describe, why_not_by_product
from lotwise.problems.sclsp.certified.search import Search
from lotwise.problems.sclsp.general.completion import complete_plan, settled_values
from lotwise.problems.sclsp.general.diving import Dive
from lotwise.problems.sclsp.general.improving import Improver
from lotwise.problems.sclsp.general.mip import Mip
from lotwise.problems.sclsp.general.proving import Proof, prove
from lotwise.problems.sclsp.standing import Standing
from lotwise.problems.sclsp.stated.lot_limits import lot_limits
from lotwise.problems.sclsp.stated.statement import Statement
from lotwise.run import Run

PATIENCE = 100  # rounds of the search by product, or steps of fix-and-optimize, that gain too little
LEAST_PATIENCE = 5
SLOW_CASE_EFFORT = 0.15
HEAD_START = 15  # rounds, before a MIP joins in
TINY = 60  # cells; a MIP settles such a case at once
SMALL_CERTAIN = 2000  # cells of certain demand, for which the MIP is strong
MOST_FOR_BOTH_DIVES = 1000
MOST_FOR_STUBBORN = 700  # cells
STUBBORN = 0.02  # a gap
QUICK_WORK, FULL_WORK = 1e6, 1e7  # for the MIP, where there is no time limit: nodes times columns
MOST_TANGENT_ROUNDS = 6
FOR_A_FIRST_PLAN = 0.6  # of the time left; without one by then, the rest goes to the plan that misses least


@dataclass(frozen=True)
class _Cancellable(Run):
    cancelled: threading.Event = field(default_factory=threading.Event)

    @property
    def stopped(self) -> bool:
        return self.cancelled.is_set() or super().stopped


class Certifier:
    """``standing`` has the plan and the bound. ``reason`` says why the general path is taken, if it is."""

    def __init__(self, statement: Statement, run: Run, patience: float = PATIENCE) -> None:
        self.statement = statement
        self.standing = Standing(statement, lot_limits(statement), run)
        self.reason = why_not_by_product(statement)
        if not self.reason and run.solver != "highs":
            self.reason = f"the search by product is built on HiGHS, not {run.solver}"
        self.search: Search | None = None
        self._run = run
        # Whole multiples and components make each round and each node several times slower.
        is_slow = statement.data.lot_multiple.any() or statement.data.level.any()
        effort = SLOW_CASE_EFFORT if is_slow and run.time_limit is None else 1.0
        self._patience = max(effort * patience, min(patience, LEAST_PATIENCE))
        self._most_rounds = np.inf if effort == 1 else self._patience
        self._full_work = effort * FULL_WORK
        self._near: list[np.ndarray] = []  # where the MIP's tangents were too kind

    def solve(self, start: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        """``start`` is lots and setups from which the general path may begin."""
        with ThreadPoolExecutor(thread_count(self._run)) as self._pool:
            if not self.reason:
                self._search_by_product(self._pool)
            elif not self._run.stopped:
                nothing = np.zeros(self.statement.columns.lot.shape)
                lots, setups = start or (nothing, nothing)
                self._improver.complete(
                    complete_plan(self.statement, lots, setups, self._run.grace(np.inf)), self._run.share(0.2)
                )
            if self._needs_a_mip() and self.standing.values is None and self._run.time_limit is not None:
                self._hand_over(self._run.share(FOR_A_FIRST_PLAN))
                if self.standing.values is None:
                    return
            if self._needs_a_mip():
                self._hand_over(self._run)
        if self.search is not None and self.standing.values is not None:
            self.search.tidy(self._run.grace(5))

    def solve_by_product(self, most_rounds: float = np.inf) -> None:
        """Without the MIP, where a plan is wanted soon more than a fine gap."""
        if self.reason:
            return self.solve()
        with ThreadPoolExecutor(thread_count(self._run)) as pool:
            self.search = Search(describe(self.statement), self.standing, pool)
            self.search.start(self._run)
            self.search.improve(self._patience, self._run, most_rounds)

    def solve_briefly(self) -> None:
        """For a question beside the case's own. The MIP is used only if it is tiny, or nothing else finds a plan."""
        if self.reason or self.statement.data.mean.size <= TINY:
            return self.solve()
        self.solve_by_product(most_rounds=self._patience)
        with ThreadPoolExecutor(thread_count(self._run)) as self._pool:
            if self._needs_a_mip():
                self._improver.improve(self._patience, 2, self._run, most_steps=self._patience)

    def quick_bound(self) -> float:
        """Infinite if a quick look proves that there is no plan."""
        with ThreadPoolExecutor(thread_count(self._run)) as pool:
            if not self.reason:
                Search(describe(self.statement), self.standing, pool).find_root(self._run)
        if not self.standing.closed and (self.reason or self.statement.data.mean.size <= TINY):
            self.standing.prove(prove(self._mip, self.standing, [], QUICK_WORK / 10, self._run).bound)
        return self.standing.bound

    def _search_by_product(self, pool: Executor) -> None:
        run, data = self._run, self.statement.data
        self.search = Search(describe(self.statement), self.standing, pool)
        certain = not data.sd.any()
        if certain and data.level.any() and data.mean.size <= SMALL_CERTAIN:
            self._start_with_components(self.search, pool)
        else:
            self.search.start(run)
        rounds = 2 if data.mean.size <= TINY else HEAD_START
        self.search.improve(self._patience, run.share(0.15 if certain else 0.4), most_rounds=rounds)
        if not self._needs_a_mip():
            self.search.improve(self._patience, run, self._most_rounds)

    def _start_with_components(self, search: Search, pool: Executor) -> None:
        """Under certain demand the LP is as strong as the prices. It is slower, unless lot rules make the grids fine."""
        run, limits = self._run, self.standing.limits.proven
        by_prices = search.lay_grids(run) and search.has_coarse_grids
        diving = None
        if not by_prices or self.statement.data.mean.size <= MOST_FOR_BOTH_DIVES:
            diving = pool.submit(lambda: Dive(self._mip, limits, run.share(0.4 if by_prices else 0.7)).carry_out())
        if by_prices:
            search.start(run)
        if diving is not None:
            self._adopt(diving.result(), run)

    def _needs_a_mip(self) -> bool:
        standing, data = self.standing, self.statement.data
        if standing.closed or self._run.stopped:
            return False
        if self.search is None or not self.search.can_improve or self.search.description.extras.integer.any():
            return True
        if not data.sd.any():
            return data.mean.size <= SMALL_CERTAIN
        return data.mean.size <= TINY or (standing.gap > STUBBORN and data.mean.size <= MOST_FOR_STUBBORN)

    def _hand_over(self, run: Run) -> None:
        """The whole MIP for the bound, and local searches for the plan: side by side if time is limited."""
        cells = self.statement.data.mean.size
        if cells <= TINY:
            self._prove_in_rounds(QUICK_WORK, run.share(0.5))
        if self.search is not None and cells > (MOST_FOR_STUBBORN if self.statement.data.sd.any() else SMALL_CERTAIN):
            self._search_locally(2, run)  # the whole MIP would not get past its root
        elif run.time_limit is None:
            self._search_locally(2, run)
            self._prove_in_rounds(self._full_work, run)
        else:
            if self.search is None or self.standing.values is None or not self.search.can_improve:
                self._improver.improve(self._patience / 4, 2, run.share(0.3 if self.search is None else 0.8))
            self._race(run)

    def _race(self, run: Run) -> None:
        if self.standing.closed or run.stopped:
            return
        racing = _Cancellable(**vars(run))

        def background() -> Proof:
            proof = prove(self._mip, self.standing, self._near, np.inf, racing.quiet())
            if proof.finished:
                racing.cancelled.set()
            return proof

        with ThreadPoolExecutor(1) as beside:
            proving = beside.submit(background)
            try:
                self._search_locally(1, racing)
            except BaseException:
                racing.cancelled.set()
                raise
            if self.standing.closed:
                racing.cancelled.set()
            proof = proving.result()
        self._adopt(proof, run.grace(3))
        if proof.finished:
            self._prove_in_rounds(self._full_work, run)

    def _search_locally(self, side_by_side: int, run: Run) -> None:
        """With time to spare, fix-and-optimize is more patient."""
        if self.search is not None:
            others_too = self.search.description.extras.integer.any() or self.standing.gap > STUBBORN
            self.search.improve(
                self._patience / 5 if others_too else self._patience,
                run.share(0.3) if others_too else run,
                self._most_rounds,
            )
        patience = self._patience / 4 if run.time_limit is None else 2 * self._patience
        self._improver.improve(patience, side_by_side, run)

    def _prove_in_rounds(self, work: float, run: Run) -> None:
        """Each round adds tangents where the last one's solution had its supplies."""
        for _ in range(MOST_TANGENT_ROUNDS):
            if self.standing.closed or run.stopped:
                return
            run.say("Solving the whole model for its bound")
            before = (self.standing.cost, self.standing.bound)
            proof = prove(self._mip, self.standing, self._near, work, run)
            self._adopt(proof, run.grace(3))
            if not proof.finished or proof.values is None or before == (self.standing.cost, self.standing.bound):
                return

    def _adopt(self, proof: Proof, run: Run) -> None:
        self.standing.prove(proof.bound)
        if proof.values is not None:
            self._near += [proof.values] * proof.finished
            values = settled_values(self.statement, proof.values, run)
            if self.statement.cost(proof.values) < self.standing.cost:
                self.standing.offer(values)
                self._improver.refine(values, run)

    @cached_property
    def _mip(self) -> Mip:
        return Mip(self.statement)

    @cached_property
    def _improver(self) -> Improver:
        return Improver(self._mip, self.standing, self._pool, self._run.seed)
