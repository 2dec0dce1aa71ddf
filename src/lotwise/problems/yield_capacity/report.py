"""The random yield and capacity result as a planner reads it."""

from lotwise.results.blocks import Bars, Block, Headline, HeatMap, Listing, Paragraph, plan_listing, spread
from lotwise.results.result import Result


def present(result: Result) -> list[Block]:
    plan, service, capacity = (result.tables[name] for name in ("plan", "service", "capacity"))
    lines = ["The service level multiplies the chances of meeting each product's demand in each period."]
    if joint := result.metrics.get("joint_probability"):
        low, high = joint["interval"]
        lines.append(
            f"The chance of meeting them all together is {joint['mean']:.4f} "
            f"(95% interval {low:.4f} to {high:.4f}, {joint['count']:,} simulated runs)."
        )
    if "period_by_period" in result.metrics and result.method != "period-by-period":
        lines.append(f"Planning each period alone gives {result.metrics['period_by_period']:.6g}.")
    risk = spread(service.assign(risk=1 - service["probability"]), "product", "period", "risk")
    return [
        Headline(f"Release {plan['quantity'].sum():,} units: service level {result.objective:.6g}."),
        Paragraph("\n".join(lines)),
        plan_listing("What to release", plan, "product", "quantity"),
        HeatMap("Chance of falling short", risk, "probability"),
        Listing("Chance of meeting demand, lowest first", service.sort_values("probability", kind="stable"), 4),
        Bars(
            "Capacity use",
            capacity["period"],
            {"lots": capacity["load"]},
            "time",
            {"capacity": capacity["capacity"]},
            "period",
        ),
    ]
