"""The check of a solution: every rule of a Pyomo model, against the values that its variables hold.

It reads the model as it was written, so that it shares nothing with the compiler or the solver.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from lotwise.errors import listing

TOLERANCE = 1e-6  # HiGHS's own for a MIP: absolute for small rows, and a share of the terms of large ones


@dataclass(frozen=True)
class Breach:
    component: str
    index: Any
    excess: float

    @property
    def place(self) -> str:
        labels = self.index if isinstance(self.index, tuple) else () if self.index is None else (self.index,)
        return f"[{', '.join(map(str, labels))}]" if labels else ""


def broken_rules(model: Any, tolerance: float = TOLERANCE, skipped: Collection[str] = ()) -> list[Breach]:
    """Every active constraint, bound and domain that does not hold. ``skipped`` names components to pass over."""
    breaches = []
    for variable in model.component_data_objects(pyo.Var, active=True):
        name = variable.parent_component().name
        if name not in skipped and variable.value is not None and (excess := _outside_domain(variable, tolerance)):
            breaches.append(Breach(f"the bounds or domain of {name}", variable.index(), excess))
    for component in model.component_objects(pyo.Constraint, active=True):
        for index, constraint in () if component.name in skipped else component.items():
            if constraint.active and (excess := _excess(constraint, tolerance)):
                breaches.append(Breach(component.name, index, excess))
    return breaches


def describe_breaches(breaches: Sequence[Breach]) -> list[str]:
    """A sentence for each component."""
    groups = defaultdict(list)
    for breach in breaches:
        groups[breach.component].append(f"{breach.place} by {breach.excess:,.6g}".strip())
    return [f"The plan breaks {name}: {listing(places, 4)}." for name, places in groups.items()]


def _outside_domain(variable: Any, tolerance: float) -> float:
    value, (low, high) = variable.value, variable.bounds
    excess = max(0.0 if low is None else low - value, 0.0 if high is None else value - high)
    if excess > tolerance * (1 + abs(value)):
        return excess
    if variable.is_continuous():
        return 0.0
    nearest = round(value) if variable.is_integer() else min(variable.domain, key=lambda member: abs(member - value))
    return abs(value - nearest) if abs(value - nearest) > tolerance else 0.0


def _excess(constraint: Any, tolerance: float) -> float:
    low, body, high = constraint.to_bounded_expression(True)
    value = pyo.value(body)
    excess = max(0.0 if low is None else low - value, 0.0 if high is None else value - high)
    if excess <= tolerance:
        return 0.0
    form = generate_standard_repn(body, quadratic=False)
    terms = sum(
        abs(weight * variable.value) for weight, variable in zip(form.linear_coefs, form.linear_vars, strict=True)
    )
    return excess if excess > tolerance * (1 + max(terms, abs(value))) else 0.0
