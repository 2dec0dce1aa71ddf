"""Lot sizing by piecewise linear approximation of expected backlog (Stadtler and Heinrichs, 2024, 4.2).

The pieces are chords of a convex curve, so they overstate backlog and a plan meets its target in truth as well.
Lots, capacity, the service row and the cost are in sclsp_lots.py.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise import Case
from lotwise.problems.sclsp import Demand, add_cycle_bounds

Model = Any
Relation = Any

BASE = "sclsp_lots.py"


def supporting_points(case: Case, demand: Demand, product: str, period: str) -> list[float]:
    """Supplies at which the approximation is exact."""
    count, most = case.settings["pla_points"], demand.ceiling(product)
    least = demand.least_supply(product)
    low, high = (demand.quantile(product, period, level) for level in (0.002, 0.9999))
    if case.settings["pla_spacing"] == "even" and low < high:
        inner = np.linspace(least, 2 * demand.mean(product, case.labels("periods")[-1]), count)
    else:
        inner = np.append(np.linspace(low, high, count - 2), demand.quantile(product, period, 1 - 1e-7))
    return np.unique(np.clip([least, *inner, most], least, most)).tolist()


def define_pieces(model: Model, case: Case, demand: Demand) -> None:
    points = {cell: supporting_points(case, demand, *cell) for cell in model.supply}
    backlog = {(p, t): demand.backlog(p, t, supplies) for (p, t), supplies in points.items()}
    width = {cell: np.diff(supplies).tolist() for cell, supplies in points.items()}

    model.pieces = pyo.Set(initialize=[(*cell, n) for cell in points for n in range(len(width[cell]))], dimen=3)
    model.piece = pyo.Var(model.pieces, bounds=lambda _, product, period, n: (0, width[product, period][n]))  # (19)
    model.surplus = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)  # beyond the last point

    @model.Constraint(model.products, model.periods)
    def supply_in_pieces(m: Model, *cell: str) -> Relation:
        """Supply fills the pieces, steepest first because that is cheapest (18)."""
        filled = sum(m.piece[*cell, n] for n in range(len(width[cell])))
        return m.supply[cell] == points[cell][0] + filled + m.surplus[cell]

    @model.Constraint(model.products, model.periods)
    def backlog_in_pieces(m: Model, product: str, period: str) -> Relation:
        cell = product, period
        slopes = (np.diff(backlog[cell]) / width[cell]).tolist()
        return m.expected_backlog[cell] == backlog[cell][0] + sum(
            slope * m.piece[*cell, n] for n, slope in enumerate(slopes)
        )

    # These only speed up the search; lotwise drops them if a change to the model makes them bind.
    add_cycle_bounds(model, case, {cell: (points[cell], backlog[cell], demand.mean(*cell)) for cell in points})


APPROXIMATION = define_pieces  # left out by the default method, which uses the exact curves


def modify(model: Model, case: Case, demand: Demand) -> None:
    """In a copy of this file, rules of your own go here."""
