import numpy as np
import pandas as pd
import pytest
from helpers import edit, faults_of

import lotwise
from lotwise.forecasting.calendar import infer_period
from lotwise.forecasting.forecast import forecast_series

HISTORY = lotwise.example("sclsp-history")


@pytest.mark.parametrize(("season", "length"), [(12, 72), (52, 156)])
def test_level_trend_and_season_are_found(season, length):
    time = np.arange(length + 12)
    truth = 200 + time + 40 * np.sin(2 * np.pi * time / season)
    forecast = forecast_series(truth[:length] + np.random.default_rng(0).normal(0, 4, length), 12, season)
    assert np.allclose(forecast.mean, truth[length:], rtol=0.04) and 2 < forecast.sd[0] < 10


def test_correlated_errors_widen_the_running_total():
    def growth(series):
        sd = forecast_series(series, 8, 1).sd
        return np.sqrt((sd**2).sum() / 8) / sd[0]

    noise = np.random.default_rng(1).normal(0, 10, (6, 80))
    assert (
        np.median([growth(500 + np.cumsum(row)) for row in noise]) > 2 > np.median([growth(500 + row) for row in noise])
    )


@pytest.mark.parametrize(
    ("series", "kind", "mean"),
    [
        ([0] * 20, "never sold", 0),
        ([50] * 20 + [0] * 8, "stopped", 0),
        ([0] * 30 + [40, 50, 60], "new", 50),
        ([0] * 9 + [7], "new", 7),
        ([9, 0, 0] * 14, "intermittent", 3),
        ([25] * 30, "smoothed", 25),
    ],
)
def test_products_that_start_stop_or_move_slowly(series, kind, mean):
    forecast = forecast_series(np.array(series, dtype=float), 4, 12)
    assert forecast.kind == kind and forecast.mean == pytest.approx(np.full(4, mean), rel=0.2)
    assert np.isfinite(forecast.sd).all()


@pytest.mark.parametrize(
    ("step", "period"),
    [("D", "day"), ("B", "day"), ("W-WED", "week"), ("MS", "month"), ("ME", "month"), ("QS", "quarter"), ("17D", None)],
)
def test_the_step_is_read_from_the_dates(step, period):
    assert infer_period(pd.Series(pd.date_range("2024-01-01", periods=15, freq=step).strftime("%Y-%m-%d"))) == period


def test_history_gives_a_plan_and_an_editable_forecast(copy_of):
    case = copy_of("sclsp-history")
    result = lotwise.solve(case, gap=0.01)
    assert result.metrics["targets_met"] and result.plan.query("product == 'porter'")["quantity"].sum() == 0
    assert lotwise.forecast(case, out=case / "demand.csv").equals(result.tables["forecast"])
    assert lotwise.solve(case, gap=0.01).objective == pytest.approx(result.objective)
    with pytest.raises(lotwise.InputError, match="already"):
        lotwise.forecast(case, out=case / "demand.csv")


def test_repeated_dates_are_added_up_only_when_asked(copy_of):
    case = copy_of("sclsp-history")
    edit(case / "history.csv", "demand\n", "demand\nlager,2025-12-01,5000\n")
    assert "history_period" in str(faults_of(case)[0])
    assert lotwise.forecast(case, set={"history_period": "month"})["sd"][0] > 3 * lotwise.forecast(HISTORY)["sd"][0]


def test_a_back_test_sees_only_the_past():
    case = lotwise.load_case(HISTORY)
    history = case.tables["history"]
    boom = history.assign(demand=history["demand"] * np.where(history["date"] >= "2025-07", 3, 1))
    usual, booming = (
        lotwise.backtest(
            {**case.settings, **case.tables, "demand": case.tables["demand"][:0], "history": rows}, windows=1, gap=0.02
        )
        for rows in (history, boom)
    )
    assert usual.details["promised"].equals(booming.details["promised"])
    assert booming.totals["realised"][0] < 0.6 < 0.9 < usual.totals["realised"][0]
