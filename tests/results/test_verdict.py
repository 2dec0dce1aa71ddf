from math import inf

import pytest

from lotwise import Result
from lotwise.results.verdict import CheckedPlan, FalseBound, pass_verdict


def verdict(plan, bound, sense="minimize", method="ef"):
    result = Result("custom", method, "no_solution", sense)
    pass_verdict(result, plan, bound)
    return result.status, result.objective, result.bound


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
def test_every_line_of_the_table(sense, sign):
    sound, broken = CheckedPlan(sign * 100), CheckedPlan(sign * 100, ["Capacity is exceeded."])
    assert verdict(sound, sign * 99, sense) == ("feasible", sign * 100, sign * 99)
    assert verdict(sound, None, sense) == verdict(sound, -sign * inf, sense) == ("feasible", sign * 100, None)
    assert verdict(sound, sign * 100.00001, sense) == ("optimal", sign * 100, sign * 100)
    assert verdict(broken, sign * 100, sense) == ("no_solution", sign * 100, None)
    assert verdict(broken, sign * inf, sense) == ("infeasible", sign * 100, None)
    assert verdict(broken, None, sense, "evaluate")[0] == "infeasible"
    assert verdict(None, sign * 99, sense) == ("no_solution", None, sign * 99)
    assert verdict(None, sign * inf, sense) == ("infeasible", None, None)
    for false in (100.01, inf):
        with pytest.raises(FalseBound, match="internal fault"):
            verdict(sound, sign * false, sense)


def test_an_estimate_is_never_optimal_and_its_bound_is_never_moved():
    assert verdict(CheckedPlan(100, margin=2), 101) == ("feasible", 100, 101)
    with pytest.raises(FalseBound):
        verdict(CheckedPlan(100, margin=2), 103)


def test_an_objective_of_zero_can_be_optimal():
    assert verdict(CheckedPlan(1e-13, size=500), -1e-11)[0] == "optimal"
