"""The lot-sizing result as a planner reads it."""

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
from lotwise.stochastic.report import objective_name, trust_blocks, worth_blocks


def present(result: Result) -> list[Block]:
    plan, service, capacity = (result.tables[name] for name in ("plan", "service", "capacity"))
    metrics, targeted = result.metrics, service.dropna(subset="target")
    assert result.objective is not None
    missed = len(metrics["missed_targets"])
    verdict = f" The service target is MISSED for {missed} of {len(service)} products." if missed else ""
    verdict = verdict or (" Every service target is met." if len(targeted) else "")
    first = plan[(plan["period"] == plan["period"].iloc[0]) & (plan["quantity"] > 0)]
    blocks: list[Block] = [
        Headline(
            f"Run {metrics['setups']:,} lots, {len(first):,} of them in the first period: {objective_name(result)} "
            f"{amount(result.objective)}.{verdict}"
        ),
        HeatMap("The plan: lot sizes", spread(plan, "product", "period", "quantity"), "units"),
        plan_listing("What to make", plan, "product", "quantity"),
        breakdown_listing("Cost", metrics["breakdown"]),
        Bars(
            "Capacity use",
            capacity["period"],
            {"production": capacity["production_time"], "setups": capacity["setup_time"]},
            "time",
            {"capacity": capacity["capacity"]},
            "period",
        ),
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
        *worth_blocks(result, "demand"),
        *trust_blocks(result),
    ]
