"""The lot-sizing result as a planner reads it."""

from dataclasses import replace

import pandas as pd

from lotwise.results.blocks import (
    Bars,
    Block,
    Dots,
    Headline,
    HeatMap,
    Listing,
    amount,
    breakdown_listing,
    cross_check,
    plan_listing,
    spread,
    stock_bands,
)
from lotwise.results.result import Result
from lotwise.stochastic.report import objective_name, trust_blocks, value_blocks

MOST_LINES_DRAWN = 12


def present(result: Result) -> list[Block]:
    plan, service, capacity = (result.tables[name] for name in ("plan", "service", "capacity"))
    metrics, targeted = result.metrics, service.dropna(subset="target")
    assert result.objective is not None
    missed = len(metrics["missed_targets"])
    verdict = f" The service target is MISSED for {missed} of {len(targeted)} products." if missed else ""
    condition = " if the forecast holds" if "forecast" in result.tables else ""
    verdict = verdict or (f" Every service target is met{condition}." if len(targeted) else "")
    first = plan[(plan["period"] == plan["period"].iloc[0]) & (plan["quantity"] > 0)]
    by_route = plan
    if "line" in plan:
        by_route = plan.assign(product=plan["product"] + " on " + plan["line"])
    listed = plan_listing("What to make", by_route, "product", "quantity")
    blocks: list[Block] = [
        Headline(
            f"Run {metrics['setups']:,} lots, {len(first):,} of them in the first period: {objective_name(result)} "
            f"{amount(result.objective)}.{verdict}"
        ),
        HeatMap("The plan: lot sizes", spread(by_route, "product", "period", "quantity"), "units"),
        replace(listed, digits=metrics.get("plan_decimals", listed.digits)),
        breakdown_listing("Cost", metrics["breakdown"]),
        *_capacity_bars(capacity),
        stock_bands("Stock less backlog: mean, and the 5% to 95% band", result.tables["stock"], "net"),
    ]
    if len(targeted):
        blocks.append(
            Dots("Service against target", targeted["product"].tolist(), targeted["service"], targeted["target"])
        )
    names = {"realised_low": "5% of runs below", "realised_high": "5% of runs above"}
    shown = [name for name in ("product", "measure", "target", "service", "met", *names) if name in service]
    blocks.append(Listing("Service", service.sort_values("met", kind="stable")[shown].rename(columns=names), 4))
    return [
        *blocks,
        *cross_check(metrics.get("simulated_cost"), "cost"),
        *value_blocks(result, "demand"),
        *trust_blocks(result),
    ]


def _capacity_bars(capacity: pd.DataFrame) -> list[Block]:
    groups = capacity.groupby("line", sort=False) if "line" in capacity else [("", capacity)]
    return [
        Bars(
            f"Capacity use: {line}" if line else "Capacity use",
            rows["period"].tolist(),
            {"production": rows["production_time"].tolist(), "setups": rows["setup_time"].tolist()},
            "time",
            {"capacity": rows["capacity"].tolist()},
            "period",
        )
        for line, rows in list(groups)[:MOST_LINES_DRAWN]
    ]
