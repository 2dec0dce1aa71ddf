"""The two-stage random-yield data."""

from collections.abc import Iterator
from dataclasses import dataclass

from lotwise.cases.case import Case
from lotwise.cases.schema import Column, Schema, Table
from lotwise.errors import Fault

GEOMETRIC, BINOMIAL, ALL_OR_NOTHING = YIELD_MODELS = ("interrupted_geometric", "binomial", "all_or_nothing")


def _check_stages(case: Case) -> Iterator[Fault]:
    if (count := len(case.tables["stages"])) != 2:
        yield case._fault("stages", None, "stage", f"there are {count} stages", "Give exactly two, in process order")


SCHEMA = Schema(
    settings=(
        Column("periods", "Periods until the due date", kind="integer", maximum=10_000),
        Column("demand", "Units ordered", kind="integer", unit="units"),
        Column("holding_cost", "Cost of holding a finished unit", unit="money a period"),
        Column("shortage_cost", "Cost of a unit short at the due date", unit="money"),
        Column("initial_wip", "Good units waiting between the stages", kind="integer", unit="units", default=0),
        Column("yield_model", "How good units are distributed", kind="text", choices=YIELD_MODELS, default=GEOMETRIC),
        Column("group_size", "Outcomes in a group, for method grouped", kind="integer", minimum=1, default=5),
        Column("simulation_runs", "Runs of the cross-check; 0 skips it", kind="integer", maximum=1e7, default=10_000),
    ),
    tables=(
        Table(
            "stages",
            ["stage"],
            [
                Column("setup_cost", "Cost of releasing a lot", unit="money"),
                Column("unit_cost", "Cost of each unit released", unit="money a unit"),
                Column("yield", "Chance that the next unit (or, for all_or_nothing, the lot) is good", kind="fraction"),
                Column("lead_time", "Periods that a lot keeps the machine", kind="integer", minimum=1),
            ],
            meaning="The two stages, in process order",
        ),
    ),
    checks=((["stages"], _check_stages),),
)

PLAN = Table("plan", ["stage"], [Column("quantity", "Units to release now", kind="integer")], refers=["stages"])


@dataclass(frozen=True)
class Stage:
    setup_cost: float
    unit_cost: float
    chance: float
    lead_time: int


@dataclass(frozen=True)
class Order:
    periods: int
    demand: int
    holding_cost: float
    shortage_cost: float
    initial_wip: int
    yield_model: str
    first: Stage
    second: Stage


def read_order(case: Case) -> Order:
    rows = case.tables["stages"][["setup_cost", "unit_cost", "yield", "lead_time"]].itertuples(index=False, name=None)
    first, second = (Stage(*row) for row in rows)
    names = ("periods", "demand", "holding_cost", "shortage_cost", "initial_wip", "yield_model")
    return Order(**{name: case.settings[name] for name in names}, first=first, second=second)
