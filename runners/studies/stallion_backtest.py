"""Promised against realised service on the Stallion beer sales.

python runners/studies/stallion_backtest.py volume_by_sku.csv

The data has sales only, so the plant is assumed: holding cost 1, setups worth a two-month cycle, and capacity at twice
mean volume. All are set from the first 36 months, before any window.
"""

import argparse

import pandas as pd

import lotwise

HORIZON, WINDOWS = 6, 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sales", help="a CSV file with the columns sku, date and volume")
    options = parser.parse_args()

    history = pd.read_csv(options.sales)
    known = sorted(history["date"].unique())[: -HORIZON * WINDOWS]
    volume = (
        history[history["date"].isin(known)].groupby("sku")["volume"].mean().reindex(history["sku"].unique()).fillna(0)
    )
    products = pd.DataFrame(
        {
            "holding_cost": 1,
            "setup_cost": 2 * volume,
            "setup_time": 0,
            "unit_time": 1,
            "initial_stock": 0,
            "service_level": 0.95,
        }
    )
    periods = pd.DataFrame({"period": range(1, HORIZON + 1), "capacity": 2 * volume.sum()})
    for measure in ("gamma", "beta"):
        case = {"problem": "sclsp", "service": measure, "products": products, "periods": periods, "history": history}
        print(
            f"Target: {measure} of 95%",
            lotwise.backtest(case, windows=WINDOWS).summary(),
            sep="\n",
        )


if __name__ == "__main__":
    main()
