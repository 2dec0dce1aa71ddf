"""Method sddp: learn each family's value of stock and backorders by cuts, with a rent on shared capacity.

A family's expected profit from any evening on is concave, and every cut lies above it. With capacity rented and not
shared, the families' values add up to an upper bound. The policy shares the real capacity each morning among the
families, by the slopes of their cuts.
"""

from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial

import numpy as np

from lotwise.background import finish_or_cancel
from lotwise.cases.case import Case
from lotwise.compiling import compile_first
from lotwise.errors import LotwiseError
from lotwise.machine import require_memory, thread_count
from lotwise.modeling.highs import Solution
from lotwise.modeling.modelfile import model_for
from lotwise.problems.wafer.data import Data
from lotwise.problems.wafer.exact import MODEL
from lotwise.problems.wafer.family import Family
from lotwise.problems.wafer.formulation import Formulation, Schedule
from lotwise.problems.wafer.policies import Found, play
from lotwise.problems.wafer.tree import draw_yields, grow, mean_path
from lotwise.run import Run

LEAST_PASSES, MOST_PASSES = 30, 600
LP_BUDGET = 400_000  # LPs of ten grades
SIMULATION_BUDGET = 40_000
PATIENCE = 60
MOST_CUTS = 600  # for one family and period


class Sddp:
    def __init__(self, data: Data, rents: np.ndarray, schedule: Schedule, passes: int) -> None:
        self.data, self.rents = data, rents
        rooms = [min(MOST_CUTS, 1 + passes * len(chances)) for chances in data.chances]
        width = 2 * data.price.shape[1] + max(map(len, data.chances))
        require_memory(8 * len(data.periods) * sum(rooms) * width, "the cuts", "Plan fewer families or periods at once")
        self.families = [Family(data, family, rents, room) for family, room in enumerate(rooms)]
        self.held = [[schedule.get((family, period)) for family in data.families] for period in data.periods]
        self.opening = np.hstack([data.initial_stock, data.initial_backorder])

    def share_capacity(self, period: int, states: np.ndarray) -> tuple[np.ndarray, float]:
        """Wafers by family, and the margin of the first wafer left out."""
        wafers = np.array([amount or 0.0 for amount in self.held[period]])
        free = [f for f, amount in enumerate(self.held[period]) if amount is None]
        if not free:
            return wafers, 0.0
        steps = [self.families[f].margins(period, states[f]) for f in free]
        margins, lengths = (np.concatenate(part) for part in zip(*steps, strict=True))
        owners, order = np.repeat(free, [len(own) for own, _ in steps]), np.argsort(-margins, kind="stable")
        ends, room = np.cumsum(lengths[order]), max(self.data.capacity[period] - wafers.sum(), 0)
        wafers += np.bincount(owners[order], np.diff(np.minimum(ends, room), prepend=0), len(wafers))
        return wafers, float(margins[order][ends > room].max(initial=0))

    def starts(self, period: int, stock: np.ndarray, owed: np.ndarray) -> np.ndarray:
        return self.share_capacity(period, np.hstack([stock, owed]))[0]

    def assign(self, period: int, available: np.ndarray, owed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stock, waiting = np.hsplit(self._close(period, np.hstack([available, owed])), 2)
        return (available - stock).clip(0), (owed + self.data.demand[period] - waiting).clip(0)

    def _close(self, period: int, states: np.ndarray) -> np.ndarray:
        return np.array([own.close(period, state) for own, state in zip(self.families, states, strict=True)]).clip(0)

    def learn(self, yields: np.ndarray, pool: Executor) -> None:
        """Follow one path of yields, and add cuts along it."""
        states, visits = self.opening, []
        for period, own in enumerate(yields):
            wafers = self.share_capacity(period, states)[0]
            visits.append((states, wafers))
            states = self._close(period, states + np.hstack([wafers[:, None] * own, np.zeros_like(own)]))
        seen, started = (np.array(part) for part in zip(*visits, strict=True))
        list(pool.map(Family.learn, self.families, seen.swapaxes(0, 1), started.T))

    def value(self) -> tuple[float, np.ndarray, float]:
        """The upper bound, and its slopes in today's stock and today's capacity."""
        wafers, margin = self.share_capacity(0, self.opening)
        values, slopes = zip(*map(Family.opening_value, self.families, self.opening, wafers), strict=True)
        rent = self.rents[1:] @ np.nan_to_num(self.data.capacity[1:], posinf=0)
        return float(sum(values) + rent), np.array(slopes), margin


def solve_sddp(case: Case, data: Data, schedule: Schedule, run: Run) -> Found:
    file = model_for(case, MODEL)
    tree = grow(data, mean_path(data))
    mean = finish_or_cancel(lambda: Formulation(file, case, data, tree, run), give_up=lambda: run.overdue)
    solution = Solution("stopped") if mean is None else mean.solve(run.grace())
    prices = None if mean is None else mean.shadow_prices(solution)
    found = None
    if prices is not None:
        learn = partial(_learn_and_play, case, data, schedule, prices[0], -solution.objective, run)
        found = compile_first(run, learn, "the assignment solver")
    elif not run.stopped:
        raise LotwiseError(f"The mean-yield model is {solution.status}. Use --method exact to see why.")
    return found or Found(notes=[f"No policy had been learnt when {run.stop_reason}."])


def _learn_and_play(
    case: Case, data: Data, schedule: Schedule, capacity_values: np.ndarray, mean_profit: float, run: Run
) -> Found:
    """``capacity_values`` and ``mean_profit`` are the mean-yield LP's. Mean yields flatter, so it is a first bound."""
    # Larger LPs get fewer passes and paths, counted in work and not in time so that a seed gives one result.
    weight = len(data.periods) * max(0.3, (data.price.shape[1] / 10) ** 2, max(map(len, data.chances)) / 20)
    passes = int(np.clip(LP_BUDGET / weight / sum(len(c) + 3 for c in data.chances), LEAST_PASSES, MOST_PASSES))
    paths = case.settings["simulation_runs"] or int(np.clip(SIMULATION_BUDGET / weight / len(data.families), 30, 2000))
    # A lone family holds its capacity itself, and so pays no rent.
    policy = Sddp(data, capacity_values.clip(0) * (len(data.families) > 1), schedule, passes)
    rng = np.random.default_rng([run.seed, 3])
    learning = run.share(0.7)
    bounds = [mean_profit]
    with ThreadPoolExecutor(min(thread_count(run), len(data.families))) as pool:
        for number, yields in enumerate(draw_yields(data, passes, rng)):
            settled = number > PATIENCE and bounds[-PATIENCE] - bounds[-1] <= 1e-7 * abs(bounds[-1])
            if settled or (number and learning.stopped):
                break
            policy.learn(yields, pool)
            bounds.append(min(bounds[-1], policy.value()[0]))
            run.say(f"Learning, pass {number + 1} of {passes}: upper bound {bounds[-1]:,.2f}")
    found = play(policy, data, paths, run)
    _, grades, margin = policy.value()
    found.bound = None if schedule else bounds[-1]
    found.prices = (np.append(margin, capacity_values[1:]), grades)
    return found
