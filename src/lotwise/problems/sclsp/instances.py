"""The test instances of Stadtler and Heinrichs (2024), section 5.1."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from lotwise.cases.case import Case
from lotwise.opening import open_case
from lotwise.results.tabulate import long_table

LEVELS = {
    "products": (12, 24),
    "periods": (12, 24),
    "utilisation": (0.75, 0.9),
    "tbo": (1, 2, 4),
    "service_level": (0.9, 0.95),
    "setup_share": (0.0, 0.25),
    "cv": (0.1, 0.3),
}


def paper_grid() -> list[dict[str, Any]]:
    """The arguments of ``generate_case`` for each of the paper's 192 instances."""
    combinations = itertools.product(*LEVELS.values())
    return [dict(zip(LEVELS, values, strict=True), seed=seed) for seed, values in enumerate(combinations)]


def generate_case(
    products: int = 12,
    periods: int = 12,
    *,
    utilisation: float = 0.75,
    tbo: int = 2,
    service_level: float = 0.95,
    setup_share: float = 0.25,
    cv: float = 0.3,
    overtime_cost: float | None = None,
    seed: int = 0,
) -> Case:
    """``tbo`` is the economic time between orders. The paper prints no mean demands, so they are drawn."""
    rng = np.random.default_rng(seed)
    mean = np.maximum(np.round(rng.uniform(50, 150, (products, 1)) * rng.normal(1, 0.3, (products, periods))), 5)
    average, number = mean.mean(axis=1), np.arange(1, products + 1)
    unit_time = 0.95 + 0.02 * (number % 6)
    ahead = np.arange(periods) - (number % tbo)[:, None]
    axes = {"product": [f"P{n}" for n in number], "period": [str(t + 1) for t in range(periods)]}
    product_table = long_table(
        {"product": axes["product"]},
        holding_cost=np.ones(products),
        setup_cost=0.5 * tbo**2 * average,
        setup_time=setup_share * unit_time * tbo * average,
        unit_time=unit_time,
        initial_stock=(mean * ((ahead < 0) + 0.5 * (ahead == 0))).sum(axis=1),
        service_level=np.full(products, service_level),
    )
    capacity = (1 + setup_share) * (unit_time @ average) / utilisation
    items = {
        "problem": "sclsp",
        "end_stock": "initial",
        "products": product_table,
        "periods": pd.DataFrame({"period": axes["period"], "capacity": capacity, "overtime_cost": overtime_cost}),
        "demand": long_table(axes, mean=mean, sd=np.repeat(cv * average, periods)),
    }
    return open_case(items, None, {})
