"""The capacity is split over two identical machines, each with its own setups. ``setup`` is the first machine's.

A lines table says the same as plain data, and keeps the fast path. This file shows how to change a product's own rules.
"""

from typing import Any

import pyomo.environ as pyo

from lotwise import Case
from lotwise.problems.sclsp import Demand, Plant

BASE = "sclsp_pla.py"


def modify(model: Any, case: Case, demand: Demand) -> None:
    plant = Plant(case)
    cells = model.products * model.periods
    model.setup_on_second = pyo.Var(cells, domain=pyo.Binary)
    model.made_on_second = pyo.Var(cells, domain=pyo.NonNegativeReals)
    model.del_component("capacity")
    model.del_component("setup_needed")

    def setup(machine: str, cell: tuple[str, ...]) -> Any:
        return model.setup[cell] if machine == "first" else model.setup_on_second[cell]

    def made(machine: str, cell: tuple[str, ...]) -> Any:
        second = model.made_on_second[cell]
        return model.quantity[cell] - second if machine == "first" else second

    @model.Constraint(["first", "second"], cells)
    def made_after_a_setup(m: Any, machine: str, *cell: str) -> Any:
        room = max(plant.capacity[cell[1]] / 2 - plant.setup_time[cell], 0)
        return plant.unit_time[cell] * made(machine, cell) <= room * setup(machine, cell)

    @model.Constraint(cells)
    def part_of_the_total(m: Any, *cell: str) -> Any:
        return made("first", cell) >= 0

    @model.Constraint(["first", "second"], model.periods)
    def machine_time(m: Any, machine: str, period: str) -> Any:
        own = plant.lots_in[period]
        used = sum(plant.setup_time[c] * setup(machine, c) + plant.unit_time[c] * made(machine, c) for c in own)
        return used <= plant.capacity[period] / 2

    model.cost.expr += sum(plant.setup_cost[cell] * model.setup_on_second[cell] for cell in cells)
