"""The exact dynamic program: a stage for each product, and a state for each vector of completion times."""

from dataclasses import dataclass

import numpy as np

from lotwise.compiling import kernel
from lotwise.problems.yield_capacity.line import Line
from lotwise.problems.yield_capacity.lookahead import Lookahead, look_ahead
from lotwise.problems.yield_capacity.survival import add_lots, add_unit, running_chance
from lotwise.run import Run

MOST_STATES = 4_000_000
WORK_A_CALL = 5e7
MARGIN = 1e-10  # a state must be able to beat the best known plan by this much


@dataclass(frozen=True)
class States:
    time: np.ndarray  # (N, T)
    value: np.ndarray
    parent: np.ndarray  # its row in the stage before

    def take(self, rows: np.ndarray) -> "States":
        return States(self.time[rows], self.value[rows], self.parent[rows])


@dataclass(frozen=True)
class Proof:
    lots: np.ndarray | None  # None if nothing beats the plan given
    log_bound: float | None  # the program's own figure for the best plan; None if it did not finish
    states: list[int]  # kept after each product


def solve_exactly(
    line: Line, known: float, optimistic: tuple[np.ndarray, np.ndarray], pruning: str, most_work: float, run: Run
) -> Proof:
    """``known`` is the log score of a plan in hand. 'paper' prunes by it and by dominance; 'full' adds the bounds."""
    products, periods = line.demand.shape
    table, step = optimistic[0] * (pruning == "full"), optimistic[1]
    threshold = -np.inf if pruning == "none" else known + MARGIN
    stages = [States(np.zeros((1, periods), np.int64), np.zeros(1), np.zeros(1, np.int64))]
    work = 0.0
    failing = pruning == "full" and line.uptime[-1] < 1 and products > 2 and periods > 1
    joint = look_ahead(line, failing * float(line.high.max() + 1) ** periods * products**2)

    def unfinished() -> Proof:
        return Proof(None, None, [len(stage.value) for stage in stages[1:]])

    for product in range(products):
        before, done, count = stages[-1], 0, 0
        found = States(
            np.empty((MOST_STATES + 1, periods), np.int64),
            np.empty(MOST_STATES + 1),
            np.empty(MOST_STATES + 1, np.int64),
        )
        slots = np.zeros(2**23, np.int32)
        # More is always better for the last product, so it takes all the time that is left.
        greedy = pruning == "full" and product == products - 1
        while done < len(before.value):
            run.say(f"Exact search: product {product + 1} of {products}, state {done:,} of {len(before.value):,}")
            done, count, spent = _expand(
                before.time, before.value, done, line.due[product], line.low[product], line.high[product], line.unit[product],
                line.chance[product], line.uptime, line.capacity, table[product], table[product + 1], step, threshold, greedy, joint, product,
                found.time, found.value, found.parent, slots, count,
            )  # fmt: skip
            work += spent
            if run.stopped or work > most_work or count > MOST_STATES or spent > 100 * WORK_A_CALL:
                return unfinished()
        states = found.take(np.argsort(-found.value[:count], kind="stable"))
        if pruning != "none" and product < products - 1:
            states = states.take(np.flatnonzero(_undominated(states.time)))
        stages.append(states)
    lots, row = np.zeros_like(line.demand), 0
    counts = [len(stage.value) for stage in stages[1:]]
    if not counts[-1] or stages[-1].value[0] <= known:
        return Proof(None, known, counts)
    for product in reversed(range(products)):
        parent = stages[product + 1].parent[row]
        lots[product], row = (
            (stages[product + 1].time[row] - stages[product].time[parent]) // line.unit[product],
            parent,
        )
    return Proof(lots, float(stages[-1].value[0]), counts)


@kernel(nogil=True)
def _undominated(time: np.ndarray) -> np.ndarray:
    """For states sorted best first: those that no better state finishes as early as in every period."""
    kept, keep = np.empty_like(time), np.zeros(len(time), np.bool_)
    count = 0
    for state in range(len(time)):
        keep[state] = True
        for other in range(count - 1, max(count - 3000, 0) - 1, -1):  # near equals in value dominate most
            earlier = True
            for t in range(time.shape[1]):
                earlier &= kept[other, t] <= time[state, t]
            if earlier:
                keep[state] = False
                break
        if keep[state]:
            for t in range(time.shape[1]):
                kept[count, t] = time[state, t]
            count += 1
    return keep


@kernel(nogil=True)
def _expand(
    time: np.ndarray, value: np.ndarray, first: int, due: np.ndarray, low: np.ndarray, high: np.ndarray, unit: int, chance: float,
    uptime: np.ndarray, capacity: int, bound_with: np.ndarray, bound_after: np.ndarray, step: np.ndarray, threshold: float,
    greedy: bool, joint: Lookahead, product: int, new_time: np.ndarray, new_value: np.ndarray, new_parent: np.ndarray, slots: np.ndarray, count: int,
) -> tuple[int, int, float]:  # fmt: skip
    """Try every lot vector of one product from the states at ``first`` onward, period by period, depth first.

        H[i](V + unit x) = max of H[i - 1](V) + sum over t of log P(good output up to t >= due[t] | V, x)

    ``slots`` is a hash table into the new arrays. Returns the next state to expand, the new count and the work done.
    """
    periods, size = len(due), due[-1] + 2
    survival, earlier, totals = np.empty((periods, size)), np.empty((periods, size)), np.zeros((periods + 1, size))
    lots, end, used = np.empty(periods, np.int64), np.empty(periods, np.int64), np.zeros(periods + 1, np.int64)
    score, hope, ahead = np.zeros(periods + 1), np.zeros(periods + 1), np.zeros(periods + 1)
    place, cells = np.empty(periods, np.int64), np.empty(periods + 1, np.int64)
    totals[0, 0], work = 1.0, 0.0
    for state in range(first, len(value)):
        if work > WORK_A_CALL:
            return state, count, work
        elapsed, cells[0] = time[state].sum(), 0
        for t in range(periods - 1, -1, -1):  # the most that the periods not yet chosen can add
            ahead[t] = ahead[t + 1] + bound_with[t, elapsed // step[t]]
            place[t] = min((elapsed - joint.needed[product, t]) // joint.cell[t], joint.length[t] - 1)
            cells[0] += place[t] * joint.stride[t]
            elapsed -= time[state, t]
        t, lots[0], score[0] = 0, -1, value[state]
        while t >= 0:
            lots[t] += 1
            end[t] = time[state, t] + lots[t] * unit
            used[t + 1], work = used[t] + end[t], work + size
            if count > MOST_STATES or work > 100 * WORK_A_CALL:
                return state, count, work
            if lots[t] > high[t] or end[t] > capacity:
                t -= 1
                continue
            hope[t + 1] = hope[t] + bound_after[t, used[t + 1] // step[t]]
            if score[t] + hope[t + 1] + ahead[t + 1] < threshold:  # a larger lot only leaves less time
                t -= 1
                continue
            if lots[t] == 0:
                for z in range(size):
                    survival[t, z] = earlier[t, z] = z == 0
            else:
                add_unit(survival[t], earlier[t], lots[t] - 1, chance, running_chance(uptime, capacity, end[t]))
            if lots[t] < low[t] or (greedy and lots[t] < high[t] and end[t] + unit <= capacity):
                continue
            met = totals[t, due[t]] * survival[t, 0]
            for z in range(1, min(due[t], lots[t]) + 1):
                met += (totals[t, due[t] - z] - totals[t, due[t] - z + 1]) * survival[t, z]
            if met <= 0.0:
                continue
            score[t + 1] = score[t] + np.log(met)
            if score[t + 1] + hope[t + 1] + ahead[t + 1] < threshold:
                continue
            moved = min((used[t + 1] - joint.needed[product + 1, t]) // joint.cell[t], joint.length[t] - 1)
            cells[t + 1] = cells[t] + (moved - place[t]) * joint.stride[t]
            if score[t + 1] + joint.tables[product, t, cells[t + 1]] < threshold:
                continue
            if t + 1 < periods:
                add_lots(totals[t], survival[t], totals[t + 1])
                t, work = t + 1, work + 0.2 * size * lots[t]
                lots[t] = -1
            else:
                count = _keep_best(end, score[periods], state, new_time, new_value, new_parent, slots, count)
    return len(value), count, work


@kernel(nogil=True)
def _keep_best(
    end: np.ndarray,
    score: float,
    parent: int,
    time: np.ndarray,
    value: np.ndarray,
    parents: np.ndarray,
    slots: np.ndarray,
    count: int,
) -> int:
    code = np.uint64(0)
    for t in range(len(end)):
        code = (code ^ np.uint64(end[t])) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(29)
    slot = np.int64(code >> np.uint64(8)) % len(slots)
    while slots[slot]:
        row, same = slots[slot] - 1, True
        for t in range(len(end)):
            same &= time[row, t] == end[t]
        if same:
            if score > value[row]:
                value[row], parents[row] = score, parent
            return count
        slot = (slot + 1) % len(slots)
    for t in range(len(end)):
        time[count, t] = end[t]
    slots[slot], value[count], parents[count] = count + 1, score, parent
    return count + 1
