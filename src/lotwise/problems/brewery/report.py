"""The brewery result as a planner reads it."""

from lotwise.errors import listing
from lotwise.results.blocks import (
    Bars,
    Block,
    Headline,
    Listing,
    amount,
    breakdown_listing,
    plan_listing,
    spread,
    stock_bands,
)
from lotwise.results.result import Result
from lotwise.stochastic.report import objective_name, trust_blocks, value_blocks


def present(result: Result) -> list[Block]:
    plan, capacity, outcomes = (result.tables[name] for name in ("plan", "capacity", "outcomes"))
    ordering = capacity.loc[capacity["order"].astype(bool), "period"].tolist()
    orders = f"order in {listing(ordering)}" if ordering else "order nothing"
    orders = "order in every period" if len(ordering) == len(capacity) > 1 else orders
    assert result.objective is not None
    made = spread(plan, "period", "product", "quantity")
    return [
        Headline(
            f"Make {plan['quantity'].sum():,.0f} units and {orders}: {objective_name(result)} {amount(result.objective)}."
        ),
        Bars(
            "Production and line capacity",
            list(made.index),
            made.to_dict("list"),
            "units",
            {"capacity": capacity["capacity"]},
        ),
        breakdown_listing("Profit", result.metrics["breakdown"]),
        plan_listing("What to make", plan, "product", "quantity"),
        plan_listing("When to order, and how many bottles", plan[plan["period"].isin(ordering)], "product", "purchase"),
        Listing("Profit and lost sales by scenario", outcomes.rename(columns={"lost_sales": "lost sales"})),
        stock_bands("Finished stock: mean, and the 5% to 95% band over scenarios", result.tables["stock"], "finished"),
        *value_blocks(result, "demand"),
        *trust_blocks(result),
    ]
