"""A quick reading of the plainest Pyomo expressions, which most rows of a large model are."""

from typing import Any, cast

from pyomo.core.base.expression import ExpressionData, ScalarExpression
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)

_VARIABLES = {VarData, ScalarVar}
_NUMBERS = {int, float}
_SUMS = {LinearExpression, SumExpression}
_NAMED = {ExpressionData, ScalarExpression}


def linear_terms(expression: Any) -> tuple[list[Any], list[float], float] | None:
    """Variables, coefficients and constant, as Pyomo's standard form has them; or None for anything less plain.

    Plain means sums of numbers and of numbers times variables that are not fixed.
    """
    place: dict[int, int] = {}
    variables: list[Any] = []
    coefficients: list[float] = []
    constant = 0.0
    waiting = [((expression,), 1.0)]
    while waiting:
        terms, outer = waiting.pop()
        for term in terms:
            kind, factor = term.__class__, outer
            if kind is MonomialTermExpression or kind is ProductExpression:
                number, term = term.args
                if number.__class__ not in _NUMBERS:
                    return None
                kind, factor = term.__class__, outer * cast(float, number)
            if kind in _VARIABLES:
                if term.fixed:
                    return None
                if id(term) in place:
                    coefficients[place[id(term)]] += factor
                else:
                    place[id(term)] = len(variables)
                    variables.append(term)
                    coefficients.append(factor)
            elif kind in _NUMBERS:
                constant += factor * term
            elif kind in _SUMS or kind in _NAMED:
                waiting.append((term.args, factor))
            elif kind is NegationExpression:
                waiting.append((term.args, -factor))
            else:
                return None
    if 0 in coefficients:
        variables = [variable for variable, coefficient in zip(variables, coefficients, strict=True) if coefficient]
        coefficients = [coefficient for coefficient in coefficients if coefficient]
    return variables, coefficients, constant
