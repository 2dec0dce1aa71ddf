"""Dated rows as a regular series for each product."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# Name -> pandas frequency, and the periods in a season.
PERIODS = {"day": ("D", 7), "week": ("W", 52), "month": ("M", 12), "quarter": ("Q", 4), "year": ("Y", 1)}
MOST_HISTORY_PERIODS = 20_000


@dataclass(frozen=True)
class History:
    demand: np.ndarray  # products by periods; a period with no row is 0
    dates: list[str]  # the first day of each period
    period: str

    @property
    def season(self) -> int:
        return PERIODS[self.period][1]

    def before(self, count: int) -> "History":
        return History(self.demand[:, :count], self.dates[:count], self.period)


def infer_period(dates: pd.Series) -> str | None:
    """None if the dates keep to no regular step."""
    days = np.diff(np.unique(np.array(dates, dtype="datetime64[D]"))).astype(int)
    if len(days) == 0:
        return None
    if days.min() >= 26 and not (days % 28 == 0).all():
        return next(
            (
                name
                for name, most in (("month", 35), ("quarter", 95), ("year", 370))
                if most * 0.7 <= days.min() <= most
            ),
            None,
        )
    if (days % 7 == 0).all():
        return "week" if days.min() == 7 else "month" if len(days) == 1 and days[0] == 28 else None
    return "day" if np.median(days) == 1 else None


def period_numbers(dates: pd.Series, period: str) -> np.ndarray:
    return pd.PeriodIndex(dates, freq=PERIODS[period][0]).asi8


def regular_history(rows: pd.DataFrame, products: list[str], period: str) -> History:
    """Rows in the same period are added up."""
    numbers = period_numbers(rows["date"], period)
    demand = np.zeros((len(products), np.ptp(numbers) + 1))
    np.add.at(
        demand, (pd.Index(products).get_indexer(rows["product"]), numbers - numbers.min()), rows["demand"].to_numpy()
    )
    span = pd.period_range(rows["date"].min(), periods=demand.shape[1], freq=PERIODS[period][0])
    return History(demand, [str(step.asfreq("D", "start")) for step in span], period)
