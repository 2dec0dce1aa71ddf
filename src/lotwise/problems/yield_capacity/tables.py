"""The random yield and capacity data."""

from collections.abc import Iterator

from lotwise.cases.case import Case
from lotwise.cases.schema import Column, Schema, Table
from lotwise.errors import Fault

BREAKDOWNS = ("mean_time_between_failures", "mean_time_to_repair")


def _check_breakdowns(case: Case) -> Iterator[Fault]:
    given = [name for name in BREAKDOWNS if case.settings[name] is not None]
    if len(given) == 1:
        yield case._fault(
            "settings", None, None, f"{given[0]} is set alone", f"Set both {' and '.join(BREAKDOWNS)}, or neither"
        )
    elif given and any(0 < case.settings[name] < 1e-6 * case.settings["capacity"] for name in given):
        message = "a period would hold over a million failures or repairs"
        yield case._fault("settings", None, None, message, "Give the mean times in the same unit as capacity")


SCHEMA = Schema(
    settings=(
        Column("capacity", "Length of a period", unit="time"),
        Column(BREAKDOWNS[0], "Mean running time to a failure; unset: none", unit="time", positive=True, optional=True),
        Column(BREAKDOWNS[1], "Mean length of a repair", unit="time", optional=True),
        Column("min_lot_service", "Apply the paper's lot bounds (18) at this level", kind="fraction", optional=True),
        Column("pruning", "Pruning in method exact", kind="text", choices=("full", "paper", "none"), default="full"),
        Column("simulation_runs", "Runs of the cross-check; 0 skips it", kind="integer", maximum=1e7, default=20_000),
    ),
    tables=(
        Table(
            "products",
            ["product"],
            [
                Column("unit_time", "Machine time for one unit", unit="time", positive=True),
                Column("yield", "Chance that a unit is good", kind="fraction"),
            ],
            meaning="The products, in production order",
        ),
        Table(
            "demand",
            ["product", "period"],
            [Column("demand", "Good units due", kind="integer", unit="units")],
            meaning="Demand; periods run in the order they first appear",
            refers=["products"],
            complete=True,
        ),
    ),
    checks=((["settings"], _check_breakdowns),),
)

PLAN = Table("plan", ["product", "period"], [Column("quantity", "Units to release", kind="integer")], refers=["demand"])
