"""One product's forecast by statsforecast, with uncertainty from back-tested errors of cumulative demand."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

INTERMITTENT = 1.32  # mean periods between demands (Syntetos, Boylan and Croston, 2005)
LEAST_FOR_SMOOTHING = 8
LEAST_ORIGINS = 12
LONGEST_SMOOTHED_SEASON = 24
GROWTH = (0.5, 1.5)  # the power of the horizon by which cumulative error grows; 0.5 is independent errors

Predictor = Callable[[np.ndarray, int], np.ndarray]


@dataclass(frozen=True)
class Forecast:
    """``sd`` is by period, such that independent periods give the back-tested spread of every running total."""

    mean: np.ndarray
    sd: np.ndarray
    kind: str


def forecast_series(series: np.ndarray, horizon: int, season: int) -> Forecast:
    sold = np.flatnonzero(series)
    if len(sold) == 0 or _has_stopped(sold, len(series)):
        return Forecast(np.zeros(horizon), np.zeros(horizon), "stopped" if len(sold) else "never sold")
    series = series[sold[0] :]  # zeros before a product's launch say nothing of its demand
    unit = series.mean()
    series = series / unit
    kind = (
        "new"
        if len(series) < LEAST_FOR_SMOOTHING
        else "intermittent"
        if len(series) / len(sold) > INTERMITTENT
        else "smoothed"
    )
    first_origin = max(len(series) - horizon - LEAST_ORIGINS + 1, len(series) // 2, 1)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        mean = _fit(kind, series, season)(series, horizon)
        predict = _fit(kind, series[:first_origin], season)  # fitted before the first origin, so no error is in-sample
        errors = np.full((max(len(series) - first_origin, 0), horizon), np.nan)
        for row, origin in zip(errors, range(first_origin, len(series)), strict=True):
            actual = series[origin : origin + horizon]
            row[: len(actual)] = np.cumsum(actual - predict(series[:origin], len(actual)))
    spread = (
        _cumulative_spread(errors, horizon) if len(errors) else np.arange(1.0, horizon + 1)
    )  # one sale tells nothing
    return Forecast(unit * mean, unit * np.sqrt(np.diff(spread**2, prepend=0)) * mean.any(), kind)


def _has_stopped(sold: np.ndarray, length: int) -> bool:
    """The closing run of zeros is far longer than any gap that the product ever had."""
    gaps = np.diff(sold) - 1
    return bool(
        length - 1 - sold[-1] >= max(4 if len(sold) >= LEAST_FOR_SMOOTHING else 12, 2 * gaps.max(initial=0) + 2)
    )


def _fit(kind: str, series: np.ndarray, season: int) -> Predictor:
    """A predictor whose parameters come from ``series``, and whose state comes from whatever it is given."""
    from statsforecast.models import TSB, AutoETS

    if kind == "intermittent":
        return lambda past, steps: (
            TSB(alpha_d=0.1, alpha_p=0.1).forecast(past, steps)["mean"]
            if len(past) >= LEAST_FOR_SMOOTHING
            else np.full(steps, past.mean())
        )
    if len(series) < LEAST_FOR_SMOOTHING or np.ptp(series) == 0:
        return lambda past, steps: np.full(steps, past[-LEAST_FOR_SMOOTHING:].mean())
    season = season if len(series) >= 2 * season else 1
    pattern = _seasonal_pattern(series, season) if season > LONGEST_SMOOTHED_SEASON else np.zeros(1)

    def seasonal(start: int, count: int) -> np.ndarray:
        return pattern[np.arange(start, start + count) % len(pattern)]

    # Additive forms only, so that a zero in a later period cannot break a model chosen on earlier ones.
    fits = [
        AutoETS(season_length=length, model=form).fit(series - seasonal(0, len(series)))
        for length, form in [(1, "AZN"), (season, "AZA")][: 2 if 1 < season <= LONGEST_SMOOTHED_SEASON else 1]
    ]
    model = min(fits, key=lambda fit: np.nan_to_num(fit.model_["aicc"], nan=np.inf))

    def predict(past: np.ndarray, steps: int) -> np.ndarray:
        mean = model.forward(past - seasonal(0, len(past)), steps)["mean"] + seasonal(len(past), steps)
        return np.nan_to_num(mean, nan=past[-LEAST_FOR_SMOOTHING:].mean()).clip(0)

    return predict


def _seasonal_pattern(series: np.ndarray, season: int) -> np.ndarray:
    """A long season as a few waves, fitted beside a trend: exponential smoothing cannot carry 52 seasonal states."""
    time = np.arange(len(series))
    waves = np.column_stack([wave(2 * np.pi * k * time / season) for k in range(1, 5) for wave in (np.sin, np.cos)])
    weights = np.linalg.lstsq(np.column_stack([waves, np.ones(len(time)), time]), series, rcond=None)[0]
    return waves[:season] @ weights[: waves.shape[1]]


def _cumulative_spread(errors: np.ndarray, horizon: int) -> np.ndarray:
    """a h^b through the root mean squared errors, which smooths them and reaches horizons that were never tested."""
    counts, steps = np.isfinite(errors).sum(axis=0), np.arange(1, horizon + 1)
    rms = np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(counts, 1))
    known = rms > 1e-9
    if not known.any():
        return np.zeros(horizon)
    x, y, weights = np.log(steps[known]), np.log(rms[known]), counts[known]
    power = np.clip(np.polyfit(x, y, 1, w=np.sqrt(weights))[0], *GROWTH) if known.sum() >= 3 else 1.0
    return np.exp(np.average(y - power * x, weights=weights)) * steps**power
