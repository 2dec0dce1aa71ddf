"""For a case whose targets cannot all be met: the plan that misses them least, and what would be enough to meet them.

A product's *miss* is what its service level lacks. For alpha it is the supply that is lacking, as a share of demand.
"""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.problems.sclsp.certified.method import Certifier
from lotwise.problems.sclsp.data import Data
from lotwise.problems.sclsp.evaluator import evaluate_plan
from lotwise.problems.sclsp.general.completion import complete_plan
from lotwise.problems.sclsp.rationing import cut_to_fit, lot_for_lot
from lotwise.problems.sclsp.stated.columns import ABSENT
from lotwise.problems.sclsp.stated.statement import Statement
from lotwise.run import Run

PATIENCE = 10
GAP = 0.002
END_STOCK_WEIGHT = 10.0  # a lacking end stock breaks a rule, so it counts for more than the same share of a target
FINE = 300.0  # for a miss of 100%, in what the dearest product costs over the horizon
LATE_BIAS = 1e-3
STOCK_PRICE = 200.0  # of a unit that a target lacks, in the time that it takes to make one
BISECTIONS = 40


@dataclass(frozen=True)
class Remedy:
    """With this much more ``capacity`` (lines by periods) and opening ``stock`` (by product), ``values`` is a plan."""

    capacity: np.ndarray
    stock: np.ndarray
    values: np.ndarray
    least_capacity: float  # proven, for the sum of all extra capacity if there is no more stock


def bound_on_miss(statement: Statement, run: Run) -> float:
    """No plan has a smaller weighted sum of misses."""
    rows, _, weights = _target_rows(statement)
    certifier = Certifier(statement.minimising_excess(rows, weights), replace(run.quiet(), gap=GAP))
    return max(certifier.quick_bound(), 0.0)


def total_miss(statement: Statement, values: np.ndarray) -> float:
    rows, _, weights = _target_rows(statement)
    return float(weights @ statement.excess(values)[rows])


def least_miss_plan(statement: Statement, run: Run) -> np.ndarray | None:
    """Keeps every rule but the targets and the end stock. Among plans that miss about as much, it is a cheap one."""
    data = statement.data
    rows, _, weights = _target_rows(statement)
    a_period = data.least_setup_cost + (data.holding_cost.max(axis=1) * data.typical_amount)
    dearest_unit = data.unit_cost.max(axis=1) + np.nan_to_num(data.overtime_cost).max() * data.unit_time.max(axis=1)
    np.add.at(a_period, data.route_product, dearest_unit * data.typical_amount[data.route_product])
    fine = FINE * len(data.periods) * max(a_period.max(), statement.money)
    elastic = statement.minimising_excess(rows, fine * weights, cost_weight=1.0)
    certifier = Certifier(elastic, replace(run.quiet(), gap=GAP), PATIENCE)
    certifier.solve_briefly()
    standing = certifier.standing
    if standing.values is None and standing.bound < np.inf and elastic.items is not None:
        wanted = lot_for_lot(data) if standing.unsound is None else standing.unsound[statement.columns.lot]
        lots = cut_to_fit(data, wanted)
        standing.offer(complete_plan(elastic, lots, (lots > 0).astype(float), run.grace(np.inf)))
    return None if standing.values is None else standing.values[: len(statement.program.cost)]


def find_remedy(statement: Statement, run: Run) -> Remedy | None:
    """The least extra capacity, taken as late as it can be. Stock is added only where no capacity is found to do."""
    data, capacity_rows = statement.data, statement.named_rows("capacity")
    hard = np.isnan(data.overtime_cost)
    labels = [statement.program.constraints[row].index() for row in capacity_rows.tolist()]
    slots = [(line, period) for line in data.lines for period in data.periods] or data.periods
    place = {slot: number for number, slot in enumerate(slots)}
    if not all(label in place for label in labels):
        return None
    slot = np.array([place[label] for label in labels], dtype=int)
    capacity_rows, slot = capacity_rows[hard.ravel()[slot]], slot[hard.ravel()[slot]]
    prices = 1 + LATE_BIAS * np.linspace(1, 0, len(data.periods))[slot % len(data.periods)]
    time_is_not_all = data.lead_time.any() or np.isfinite(data.max_lot).any() or np.isfinite(data.firm_lots).any()

    values, least = None, np.inf
    if len(capacity_rows):
        elastic = statement.minimising_excess(capacity_rows, prices)
        values, least = _best_plan(elastic, statement, run.share(0.5 if time_is_not_all else 1.0))
    stock = np.zeros(len(data.products))
    if values is None and time_is_not_all and not run.stopped:
        rows, products, _ = _target_rows(statement, "component_stock")
        stock_prices = STOCK_PRICE * _time_for_a_unit(data)[products]
        is_target = np.isin(rows, _target_rows(statement)[0])
        # Only a firm lot can force a component to run out. No other lot may gain by it.
        stock_prices[~is_target] = STOCK_PRICE * len(data.periods) * stock_prices.max(initial=1.0)
        kept = is_target | np.isfinite(data.firm_lots).any()
        elastic = statement.minimising_excess(
            np.append(capacity_rows, rows[kept]), np.append(prices, stock_prices[kept])
        )
        values = _best_plan(elastic, statement, run)[0]
        if values is not None:
            stock = _stock_that_meets_the_targets(data, values[statement.columns.lot])
    if values is None or np.isinf(stock).any():
        return None
    extra = np.zeros(hard.size)
    extra[slot] = statement.excess(values)[capacity_rows]
    return Remedy(extra.reshape(hard.shape), stock, values, max(least, 0.0) / (1 + LATE_BIAS))


def making_room_for_firm_lots(statement: Statement, remedy: Remedy) -> Statement:
    """With the capacity that the firm lots alone overdraw, and the components that they are found to lack."""
    firm = np.nan_to_num(statement.data.firm_lots)
    alone = np.zeros(len(remedy.values))
    alone[statement.columns.lot] = firm
    alone[statement.columns.setup] = firm > 0
    hard = ~np.isin(statement.named_rows("capacity"), statement.by_column[:, _overtime(statement)].indices)
    capacity, components = statement.named_rows("capacity")[hard], statement.named_rows("component_stock")
    room = np.append(statement.excess(alone)[capacity], statement.excess(remedy.values)[components])
    return statement.eased(np.append(capacity, components), room)


def _overtime(statement: Statement) -> np.ndarray:
    return statement.columns.overtime[statement.columns.overtime != ABSENT]


def _best_plan(elastic: Statement, statement: Statement, run: Run) -> tuple[np.ndarray | None, float]:
    """In the columns of ``statement``, and the bound."""
    certifier = Certifier(elastic, replace(run.quiet(), gap=GAP), PATIENCE)
    certifier.solve_briefly()
    values = certifier.standing.values
    return None if values is None else values[: len(statement.program.cost)], certifier.standing.bound


def _target_rows(statement: Statement, *others: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that may give way, the product of each, and the miss that a unit of excess stands for."""
    data, program = statement.data, statement.program
    number = {name: product for product, name in enumerate(data.products)}
    demand = np.maximum(data.mean.sum(axis=1), data.typical_amount)
    service_base = np.where(data.measure == "delta", np.maximum(data.mean.cumsum(axis=1).sum(axis=1), demand), demand)
    weights = {"service": 1 / service_base, "no_stockout": 1 / demand, "end_stock": END_STOCK_WEIGHT / demand}
    found = []
    for name in (*weights, *others):
        for row in statement.named_rows(name).tolist():
            label = program.constraints[row].index()
            product = number.get(label[0] if isinstance(label, tuple) else label)
            if product is not None:
                found.append((row, product, weights.get(name, 1 / demand)[product]))
    rows, products, weight = np.array(found).reshape(-1, 3).T
    return rows.astype(int), products.astype(int), weight


def _time_for_a_unit(data: Data) -> np.ndarray:
    """By product, on its slowest route, with its share of a setup and with its components."""
    own = np.zeros(len(data.products))
    by_route = data.unit_time.max(axis=1) + data.setup_time.max(axis=1) / data.typical_amount[data.route_product]
    np.maximum.at(own, data.route_product, by_route)
    total = own = np.where(own > 0, own, 1 / data.typical_amount)
    for _ in range(data.level.max()):
        total = own + data.bill @ total
    return total


def _stock_that_meets_the_targets(data: Data, lots: np.ndarray) -> np.ndarray:
    """By bisection, for all products at once: with the lots given, no product's stock affects another's."""

    def falls_short(extra: np.ndarray) -> np.ndarray:
        evaluation = evaluate_plan(replace(data, initial_stock=data.initial_stock + extra), lots)
        return evaluation.missed | evaluation.runs_out

    low = np.zeros(len(data.products))
    short = falls_short(low)
    taken = data.bill.T @ np.bincount(data.route_product, lots.sum(axis=1), len(low))
    high = short * (2 * np.abs(data.initial_stock) + taken + (2 * data.mean + 50 * data.sd).sum(axis=1))
    if falls_short(high).any():
        return np.where(short, np.inf, 0.0)
    for _ in range(BISECTIONS if short.any() else 0):
        middle = (low + high) / 2
        short = falls_short(middle)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high
