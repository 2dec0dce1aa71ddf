import numpy as np
import pytest
from lots import lot_case, plan_of
from scipy import stats

import lotwise
from lotwise.problems.sclsp import generate_case, paper_grid


def test_a_certain_plan_by_hand():
    case = lot_case([10, 20, 30], capacity=[50, 50, 20], overtime_cost=[None, None, 2], setup_time=5, initial_stock=4)
    result = lotwise.evaluate(case, plan_of([16, 0, 40]))
    assert result.metrics["breakdown"] == {"setup": 220, "holding": 10, "backlog": 0, "overtime": 50}
    row = result.tables["service"].iloc[0]
    assert (row.gamma, row.beta, row.delta, row.alpha) == pytest.approx((1 - 10 / 60, 1 - 10 / 60, 0.9, 0))
    assert result.metrics["missed_targets"] == ["P0"] and "MISSED" in result.summary()


def test_the_loss_function_by_integration():
    result = lotwise.evaluate(lot_case([100], sd=30), plan_of([120]))
    assert result.tables["stock"]["backlog"][0] == pytest.approx(stats.norm(100, 30).expect(lambda x: x - 120, lb=120))


def test_capacity_and_end_stock_are_checked():
    result = lotwise.evaluate(lot_case([10, 20], capacity=12), plan_of([15, 0]))
    assert result.status == "infeasible" and "period 1 by 3" in result.notes[0] and "P0 by 15" in result.notes[1]


@pytest.mark.parametrize("distribution", ["normal", "gamma", "negative_binomial"])
def test_simulation_agrees(distribution):
    settings = {"simulation_runs": 200_000, "distribution": distribution}
    case = lot_case([[20, 5, 30, 12], [3, 0, 4, 4]], [[6, 4, 9, 0], [2, 0, 3, 2.5]], settings=settings)
    result = lotwise.evaluate(case, plan_of([[31.5, 0, 45, 0], [7, 0, 0, 8]]))
    low, high = result.metrics["simulated_cost"]["interval"]
    assert low - (high - low) < result.objective < high + (high - low)
    service = result.tables["service"]
    assert np.allclose(service["simulated_gamma"], service["gamma"], atol=0.004)
    assert (service["mean_realised_gamma"] > service["gamma"]).all()  # backlog is largest when demand is


def test_the_generator_follows_section_5_1():
    ours, shipped = generate_case(tbo=2), lotwise.load_case(lotwise.example("sclsp-12x12"))
    for case in (ours, shipped):
        mean, products = case.array("demand", "mean"), case.tables["products"]
        assert np.allclose(products["setup_cost"], 2 * mean.mean(axis=1), atol=1e-3)
        assert np.allclose(products["setup_time"], 0.5 * products["unit_time"] * mean.mean(axis=1), atol=1e-3)
        assert products["initial_stock"][0] == mean[0, 0] + mean[0, 1] / 2
    assert len(paper_grid()) == 192
