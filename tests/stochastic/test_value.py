import pytest
from helpers import cents

import lotwise


def test_either_sense_gives_the_same_worth(brewery, tmp_path):
    file = tmp_path / "as_cost.py"
    file.write_text(
        'import pyomo.environ as pyo\nBASE = "brewery.py"\ndef modify(model, *_):\n'
        "    model.profit.deactivate()\n    model.cost = pyo.Objective(expr=-model.profit.expr)\n"
    )
    result = lotwise.solve(brewery, model=file)
    assert (result.sense, result.objective) == ("minimize", cents(-5747722.49))
    assert (result.metrics["evpi"], result.metrics["vss"]) == (cents(536248.30), cents(150263.88))
    assert result.metrics["ev"] == cents(-6286789.73)


@pytest.mark.parametrize("gap", [0.002, 0.05])
def test_intervals_hold_the_true_values_when_gaps_remain(brewery, gap):
    metrics = lotwise.solve(brewery, gap=gap).metrics
    for name, true in (("evpi", 536248.30), ("vss", 150263.88)):
        low, high = metrics[f"{name}_interval"]
        assert low - 0.01 <= true <= high + 0.01
    assert metrics["evpi_interval"][1] > metrics["evpi_interval"][0] + 1


@pytest.mark.slow
def test_any_pyomo_solver(brewery):
    result = lotwise.solve(brewery, solver="appsi_highs", set={"products.disposal_cost": 9})
    assert (result.objective, result.metrics["evpi"]) == (cents(5747722.49), cents(536248.30))
