"""The exact cost and service of any plan, through the loss function. No optimiser's code is used."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfc, ndtri

from lotwise.errors import listing
from lotwise.problems.sclsp.data import Data

SERVICE_TOLERANCE = 1e-9
CAPACITY_TOLERANCE = 1e-8
BAND = (0.05, 0.95)


@dataclass(frozen=True)
class Evaluation:
    """Arrays are products by periods, or by product or by period alone."""

    quantity: np.ndarray
    setup: np.ndarray
    supply: np.ndarray
    stock: np.ndarray
    backlog: np.ndarray
    opening_backlog: np.ndarray  # at the start of each period, once its lots have arrived
    net_stock_band: np.ndarray
    levels: dict[str, np.ndarray]  # every measure
    service: np.ndarray  # each product's own measure
    missed: np.ndarray
    setup_time: np.ndarray
    production_time: np.ndarray
    overtime: np.ndarray
    costs: dict[str, float]
    violations: list[str]

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def sound(self) -> bool:
        return not self.violations and not self.missed.any()


def evaluate_plan(
    data: Data,
    quantity: np.ndarray,
    setup: np.ndarray | None = None,
    supply: np.ndarray | None = None,
    imply_setups: bool = True,
) -> Evaluation:
    """The last two are for a model file with rules of its own: its supply, and lots that take no setup."""
    if setup is None or imply_setups:
        setup = (quantity > 0) | (False if setup is None else setup)
    if supply is None:
        supply = data.initial_stock[:, None] + np.cumsum(quantity, axis=1)
    demand = np.cumsum(data.mean, axis=1)
    backlog, left_over, covered, band = _shortfalls(data, supply)
    stock = np.maximum(supply - demand + backlog, 0)

    def level(shortage: np.ndarray, base: np.ndarray) -> np.ndarray:
        return 1 - np.divide(shortage.sum(axis=1), base, out=np.zeros(len(base)), where=base > 0)

    levels = {
        "gamma": level(backlog, demand[:, -1]),
        "beta": level(backlog - left_over, demand[:, -1]),
        "alpha": covered.min(axis=1),
        "delta": level(backlog, demand.sum(axis=1)),
    }
    service = np.array([levels[measure][product] for product, measure in enumerate(data.measure)])
    setup_time, production_time = (data.setup_time * setup).sum(axis=0), (data.unit_time * quantity).sum(axis=0)
    excess = np.maximum(setup_time + production_time - data.capacity, 0)
    hard = np.isnan(data.overtime_cost)
    costs = {
        "setup": float((data.setup_cost * setup).sum()),
        "holding": float((data.holding_cost * stock).sum()),
        "backlog": float(data.backlog_cost @ backlog.sum(axis=1)),
        "overtime": float(np.nan_to_num(data.overtime_cost) @ excess),
    }
    over = np.flatnonzero(hard & (excess > CAPACITY_TOLERANCE * data.capacity.max())).tolist()
    lacking = data.least_supply - supply[:, -1]
    short = np.flatnonzero(lacking > 1e-8 * data.least_supply).tolist()
    found = {
        "Capacity is exceeded in period": [f"{data.periods[t]} by {excess[t]:,.6g}" for t in over],
        "Total production is below what end_stock asks for product": [
            f"{data.products[p]} by {lacking[p]:,.6g}" for p in short
        ],
    }
    violations = [f"{what} {listing(places, 6)}." for what, places in found.items() if places]
    missed = service < data.target - SERVICE_TOLERANCE
    return Evaluation(
        quantity=quantity,
        setup=setup,
        supply=supply,
        stock=stock,
        backlog=backlog,
        opening_backlog=left_over,
        net_stock_band=band,
        levels=levels,
        service=service,
        missed=missed,
        setup_time=setup_time,
        production_time=production_time,
        overtime=np.where(hard, 0, excess),
        costs=costs,
        violations=violations,
    )


def describe_missed_targets(data: Data, evaluation: Evaluation, missed: np.ndarray) -> str:
    places = [
        f"{data.products[p]} ({evaluation.service[p]:.4%} against {data.target[p]:.4%})"
        for p in np.flatnonzero(missed).tolist()
    ]
    return f"The service target is missed for {listing(places, 6)}."


def cost_by_scenario(data: Data, evaluation: Evaluation, demand: np.ndarray) -> np.ndarray:
    """The plan's cost under each of these demands (scenarios by products by periods)."""
    net = evaluation.supply - np.cumsum(demand, axis=2)
    recourse = data.holding_cost * np.maximum(net, 0) + data.backlog_cost[:, None] * np.maximum(-net, 0)
    return evaluation.costs["setup"] + evaluation.costs["overtime"] + recourse.sum(axis=(1, 2))


def _shortfalls(data: Data, supply: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Expected backlog at each period's end, and at its start once its lot has arrived; P(no backlog); a stock band."""
    mean, sd = np.cumsum(data.mean, axis=1), np.sqrt(np.cumsum(data.sd**2, axis=1))
    next_supply = np.roll(supply, -1, axis=1)
    (backlog, covered), (carried, _) = _normal(supply, mean, sd), _normal(next_supply, mean, sd)
    band = np.array([supply - mean + sd * ndtri(level) for level in BAND])
    for product in np.flatnonzero(data.distribution != "normal").tolist():
        totals, column = data.totals(product), supply[product][:, None]
        backlog[product], carried[product] = totals.loss(np.column_stack([column, next_supply[product]])).T
        covered[product] = totals.cdf(column * (1 + 1e-11))[:, 0]
        band[:, product] = (column - totals.ppf(np.array([BAND[::-1]]))).T
    return backlog, np.column_stack([np.zeros(len(supply)), carried[:, :-1]]), covered, band


def _normal(supply: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    z = np.divide(supply - mean, sd, out=np.zeros_like(sd), where=sd > 0)
    beyond = 0.5 * erfc(z / np.sqrt(2))
    loss = sd * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * beyond)
    return np.where(sd > 0, loss, np.maximum(mean - supply, 0)), np.where(
        sd > 0, 1 - beyond, supply >= mean * (1 - 1e-9)
    )
