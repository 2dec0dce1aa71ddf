"""One verdict: from a checked plan and a method's raw bound to ``status``, ``objective``, ``bound`` and ``gap``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from lotwise.errors import LotwiseError
from lotwise.results.result import Result

OPTIMAL_GAP = 1e-6  # the solvers' own tolerances allow no finer proof
ROUNDING = 1e-9  # of the terms that add up to an objective, which may nearly cancel


class FalseBound(LotwiseError):
    """A checked plan beats what a method claimed to have proven. That is a fault in lotwise or in the solver."""


@dataclass(frozen=True)
class CheckedPlan:
    """What the rules in force make of a plan. Figures are in the result's own sense.

    ``objective`` is None if the plan has none, as when some scenario leaves it no recourse. ``violations`` are whole
    sentences, one for each kind of rule that it breaks. ``size`` is the sum of the objective's terms without their
    signs. For a simulated objective, ``margin`` is how far sampling error may carry it past a true bound.
    """

    objective: float | None
    violations: Sequence[str] = ()
    size: float = 0.0
    margin: float | None = None


def pass_verdict(result: Result, plan: CheckedPlan | None, bound: float | None = None) -> None:
    """Set the result's status, objective and bound. Nothing else may set them.

    ``bound`` is the method's own figure, unclamped, in the result's sense: None where it proves nothing, and infinitely
    bad (+inf when minimising) where it proves that there is no plan.

        plan                 bound                status
        none, or unsound     proves no plan       infeasible
        none, or unsound     any other            no_solution; infeasible for a given plan that breaks a rule
        sound                beyond the plan      FalseBound is raised
        sound                within OPTIMAL_GAP   optimal, unless the objective is an estimate
        sound                any other            feasible
    """
    sign = 1 if result.sense == "minimize" else -1
    least = -math.inf if bound is None or math.isnan(bound) else sign * float(bound)
    result.objective = None if plan is None or plan.objective is None else float(plan.objective)
    result.bound = sign * least if math.isfinite(least) else None

    if plan is None or plan.violations or result.objective is None:
        violations = [] if plan is None else list(plan.violations)
        given_and_broken = result.method == "evaluate" and bool(violations)
        result.status = "infeasible" if least == math.inf or given_and_broken else "no_solution"
        result.notes[:0] = [violation for violation in violations if violation not in result.notes]
        if result.objective is not None:
            result.bound = None  # a plan that breaks the rules has no gap
        return

    excess = least - sign * result.objective
    rounding = ROUNDING * max(plan.size, 1.0)
    if excess > OPTIMAL_GAP * abs(result.objective) + rounding + (plan.margin or 0.0):
        claim = "that there is no plan" if least == math.inf else f"a bound of {bound:,.10g}"
        raise FalseBound(
            f"an internal fault: method {result.method} claimed {claim}, but a checked plan reaches "
            f"{result.objective:,.10g}. Nothing from this run can be trusted; try another --method or --solver."
        )
    exact = plan.margin is None
    both_zero = abs(result.objective) <= ROUNDING * plan.size and excess >= -rounding
    if exact and (excess > 0 or both_zero):
        result.bound = result.objective  # they differ by rounding alone
    closed = exact and result.gap is not None and result.gap <= OPTIMAL_GAP
    result.status = "optimal" if closed else "feasible"
