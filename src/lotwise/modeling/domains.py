"""The values that a variable's domain, bounds and fixing allow."""

import math
from typing import Any

import pyomo.environ as pyo

ROUNDING = 1e-9  # a bound worked out as 2.9999999999999996 still admits 3


def nearest_allowed(variable: Any, value: float) -> float | None:
    """The point nearest to ``value`` that is in the domain and within the bounds. None if there is no such point."""
    low, high = variable.bounds
    low = -math.inf if low is None else low
    high = math.inf if high is None else high
    if variable.is_continuous():
        return _nearest_between(value, low, high)
    if variable.is_integer():
        return _nearest_between(value, low, high, step=1)
    points = [
        _nearest_between(
            value,
            low=max(low, min(piece.start, piece.end)),
            high=min(high, max(piece.start, piece.end)),
            origin=piece.start,
            step=abs(piece.step),
        )
        for piece in variable.domain.ranges()
    ]
    return min((point for point in points if point is not None), key=lambda point: abs(point - value), default=None)


def has_no_value_allowed(variable: Any) -> bool:
    """Its bounds cross or hold no point of its domain, or it is fixed at a value that they forbid."""
    if not variable.fixed or variable.value is None:
        return nearest_allowed(variable, 0.0) is None
    nearest = nearest_allowed(variable, variable.value)
    return nearest is None or abs(nearest - variable.value) > ROUNDING * (1 + abs(nearest))


def give_allowed_value(variable: Any) -> None:
    """For a variable that no solver has seen, because it is in no constraint."""
    if not variable.fixed:
        variable.set_value(nearest_allowed(variable, variable.value or 0.0), skip_validation=True)


def set_booleans(model: Any) -> None:
    """Give each Boolean variable the value of the binary that stood for it in the solver."""
    for boolean in model.component_data_objects(pyo.BooleanVar):
        binary = boolean.get_associated_binary()
        if binary is not None and binary.value is not None and not boolean.fixed:
            boolean.set_value(binary.value > 0.5)


def _nearest_between(value: float, low: float, high: float, origin: float = 0.0, step: float = 0.0) -> float | None:
    """With a ``step``, among the points origin + k * step for whole k."""
    if step and math.isfinite(low):
        low = origin + step * math.ceil((low - origin) / step - ROUNDING)
    if step and math.isfinite(high):
        high = origin + step * math.floor((high - origin) / step + ROUNDING)
    if low > high + ROUNDING * (1 + abs(high)):
        return None
    point = min(max(value, low), high)
    return origin + step * round((point - origin) / step) if step else point
