"""The two-stage random-yield result as a foreman reads it."""

import numpy as np
import pandas as pd

from lotwise.results.blocks import (
    Bars,
    Block,
    Headline,
    HeatMap,
    Listing,
    Paragraph,
    amount,
    breakdown_listing,
    cross_check,
    in_words,
)
from lotwise.results.result import Result

MOST_BARS = 40


def present(result: Result) -> list[Block]:
    plan, metrics = result.tables["plan"], result.metrics
    assert result.objective is not None
    released = plan[plan["quantity"] > 0]
    now = "".join(f"Release {row.quantity:,} units at stage {row.stage} now" for row in released.itertuples())
    likeliest = result.tables["policy"].sort_values("probability", ascending=False, kind="stable").head(15)
    blocks: list[Block] = [
        Headline(f"{now or 'Release nothing now'}: expected cost {amount(result.objective)}."),
        Paragraph(
            f"The order is filled with probability {metrics['chance_of_no_shortage']:.2%}; "
            f"the expected shortage is {metrics['expected_shortage']:,.2f} units."
        ),
        breakdown_listing("Cost", metrics["breakdown"]),
        *_maps(result.tables["policy_map"], plan["stage"].tolist()),
        Listing(
            "The likeliest states; policy.csv has the rest",
            in_words(likeliest.sort_values("periods_left", ascending=False, kind="stable").fillna({"stage": "wait"})),
        ),
        _shortage_bars(result.tables["shortage"]),
    ]
    if "cost_distribution" in result.tables:
        blocks.append(Listing("Spread of total cost, by simulation", in_words(result.tables["cost_distribution"])))
    return blocks + cross_check(metrics.get("simulated_cost"), "cost")


def _maps(states: pd.DataFrame, stages: list[str]) -> list[Block]:
    if states.empty:
        return []
    names = {"periods_left": "periods left", "demand_left": "demand left", "wip": "work in process"}
    states = states.assign(lot=np.where(states["stage"] == stages[1], 1, -1) * states["quantity"]).rename(columns=names)
    demand, period = states["demand left"].max(), states["periods left"].mode()[0]
    slices = [
        (
            f"The policy with all {demand:,} units still to make",
            states[states["demand left"] == demand],
            "periods left",
        ),
        (f"The policy with {period} periods left", states[states["periods left"] == period], "demand left"),
    ]
    kinds = ("first stage", "second stage")
    return [
        HeatMap(title, rows.pivot(index=down, columns="work in process", values="lot")[::-1], "lot size", kinds)
        for title, rows, down in slices
    ]


def _shortage_bars(shortage: pd.DataFrame) -> Bars:
    width = max(1, -(-int(shortage["units_short"].max()) // MOST_BARS))
    chances = np.bincount(-(-shortage["units_short"] // width), shortage["probability"])
    labels = [f"{n * width}" for n in range(len(chances))]
    axis = "units short" + (f" (in steps of {width}, up to the label)" if width > 1 else "")
    return Bars("Shortage at the due date", labels, {"probability": chances.tolist()}, "probability", axis=axis)
