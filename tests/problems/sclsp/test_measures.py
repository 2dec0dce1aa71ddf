"""Every service measure under every distribution."""

import numpy as np
import pytest
from lots import lot_case
from scipy import optimize, stats

import lotwise

LAWS = {
    "normal": stats.norm(12, 5),
    "gamma": stats.gamma(5.76, scale=25 / 12),
    "negative_binomial": stats.nbinom(144 / 13, 0.48),
}


@pytest.mark.parametrize("measure", ["gamma", "beta", "alpha", "delta"])
@pytest.mark.parametrize("distribution", LAWS)
def test_one_period_against_scipy(measure, distribution):
    law = LAWS[distribution]
    points = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    supply = (
        law.ppf(0.95)
        if measure == "alpha"
        else optimize.brentq(lambda q: np.maximum(points - q, 0).mean() - 0.6, 0, 50)
    )
    result = lotwise.solve(lot_case([12], 5, settings={"service": measure, "distribution": distribution}))
    assert result.plan["quantity"][0] == pytest.approx(supply, rel=1e-3) and result.gap < 1e-3


@pytest.mark.parametrize("distribution", LAWS)
def test_measures_mixed_by_product(distribution):
    rng = np.random.default_rng(2)
    mean = rng.integers(2, 30, (4, 6)) * (rng.random((4, 6)) > 0.15)
    case = lot_case(
        mean, np.sqrt(mean) * rng.uniform(1.1, 2, mean.shape), capacity=150, setup_cost=40, setup_time=5,
        service=["gamma", "beta", "alpha", "delta"], settings={"distribution": distribution},
    )  # fmt: skip
    result = lotwise.solve(case, gap=0.002)
    service = result.tables["service"]
    assert result.gap <= 0.005 and service["met"].all() and (service["service"][[0, 1, 3]] < 0.951).all()


def test_the_fill_rate_against_a_simulation():
    result = lotwise.solve(
        lot_case([40, 60, 30, 50], 15, service_level=0.9, settings={"service": "beta", "distribution": "gamma"})
    )
    mean, rng, late, net = np.array([40, 60, 30, 50]), np.random.default_rng(0), 0, np.zeros(400_000)
    for lot, expected in zip(result.plan["quantity"], mean, strict=True):
        demand = rng.gamma(expected**2 / 225, 225 / expected, len(net))
        late += np.maximum(demand - np.maximum(net + lot, 0), 0).mean()
        net += lot - demand
    assert 1 - late / mean.sum() == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize("method", ["certified", "pla"])
def test_costs_and_setup_times_by_period(method):
    case = lot_case([10, 10, 10], capacity=40, service_level=1)
    case["product_periods"] = case["demand"][["product", "period"]].assign(
        holding_cost=[20, None, None], setup_cost=[None, 5, 1], setup_time=[None, None, 35]
    )
    assert lotwise.solve(case, method=method).objective == pytest.approx(
        110 + 5 + 5 + 1
    )  # only 5 units fit in the last period


@pytest.mark.parametrize("method", ["certified", "pla"])
def test_a_gamma_of_zero_still_limits_backlog(method):
    result = lotwise.solve(lot_case([10, 10, 10, 10], service_level=0, setup_cost=[1]), method=method)
    assert result.status in ("optimal", "feasible") and result.tables["service"]["gamma"][0] >= -1e-9
