"""The default wafer method at 8 families x 10 grades x 10 outcomes x 12 periods. Run it alone on the machine."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import lotwise


def wafer_case(
    families: int, grades: int, outcomes: int, periods: int, load: float | None, seed: int = 0
) -> dict[str, Any]:
    """``load`` is the wafers that demand needs at mean total yield, as a share of capacity."""
    rng = np.random.default_rng(seed)

    def table(**sizes: int) -> pd.DataFrame:
        return pd.MultiIndex.from_product([range(1, n + 1) for n in sizes.values()], names=list(sizes)).to_frame(
            index=False
        )

    price = np.tile(np.linspace(30, 15, grades), families)
    yields = rng.dirichlet(np.full(grades, 5), (families, outcomes)) * rng.uniform(0.6, 0.95, (families, outcomes, 1))
    chances = np.repeat(rng.dirichlet(np.full(outcomes, 5), families), grades)
    demand = rng.integers(50, 150, families * grades * periods)
    return {
        "problem": "wafer",
        "families": table(family=families).assign(production_cost=rng.uniform(8, 12, families)),
        "items": table(family=families, item=grades).assign(
            price=price, backorder_cost=price / 10, holding_cost=1.25, salvage=0
        ),
        "yields": table(family=families, outcome=outcomes, item=grades).assign(
            **{"probability": chances, "yield": yields.ravel()}
        ),
        "periods": table(period=periods).assign(capacity=load and demand.sum() / periods / 0.775 / load),
        "demand": table(family=families, item=grades, period=periods).assign(demand=demand),
    }


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    for share in (0.8, 0.9, 1.0):
        result = lotwise.solve(wafer_case(8, 10, 10, 12, share))
        low, high = result.metrics["estimate"]["interval"]
        print(
            f"load {share}: {result.method}, profit {low:,.0f} to {high:,.0f}, bound {result.bound:,.0f}, gap {result.gap:.2%}, {result.seconds:.0f} s"
        )
