"""Steps of time: reading them from dates, and sharing one calendar's periods out over another's.

A day is a whole number, counted from 1970-01-01. A run of periods is given by its edges: the first day of each, and then
the day after the last.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

CYCLES = {"day": 7, "week": 52, "fortnight": 26, "four_weeks": 13, "month": 12, "quarter": 4, "year": 1}
DAYS = {"day": 1, "week": 7, "fortnight": 14, "four_weeks": 28}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
NOUNS = {"four_weeks": "four-week period"}
MONDAY = 4  # 1970-01-05
FIRST_NUMBERED_WEEK = int(np.datetime64("0001-01-01").astype(int))  # where labels such as W7, with no year, are put
FIRST_REAL_DAY = int(np.datetime64("1000-01-01").astype(int))
EVERY_DAY = (True,) * 7
MOST_GAP_FOR_DAYS = 3  # the median; a works that ships twice a week is still read by the day


@dataclass(frozen=True)
class Step:
    name: str
    anchor: int = MONDAY  # a day on which a step begins; for months, a month in which one does
    open_weekdays: tuple[bool, ...] = EVERY_DAY  # from Monday: those on which anything is sold

    @property
    def noun(self) -> str:
        return "working day" if self.skips_days else NOUNS.get(self.name, self.name)

    @property
    def days(self) -> float:
        return DAYS.get(self.name) or 365.25 / 12 * MONTHS[self.name]

    @property
    def skips_days(self) -> bool:
        return self.name == "day" and not all(self.open_weekdays)

    @property
    def cycle(self) -> int:
        return sum(self.open_weekdays) if self.skips_days else CYCLES[self.name]

    def number(self, days: np.ndarray) -> np.ndarray:
        """Of the step that each day is in."""
        if self.skips_days:
            return self.open_days_before(days + 1) - 1
        if self.name in DAYS:
            return (days - self.anchor) // DAYS[self.name]
        return (months_of(days) - self.anchor) // MONTHS[self.name]

    def start(self, numbers: np.ndarray) -> np.ndarray:
        if self.skips_days:
            weeks, place = np.divmod(numbers, self.cycle)
            return MONDAY + 7 * weeks + np.flatnonzero(self.open_weekdays)[place]
        if self.name in DAYS:
            return self.anchor + numbers * DAYS[self.name]
        return (self.anchor + numbers * MONTHS[self.name]).astype("datetime64[M]").astype("datetime64[D]").astype(int)

    def open_days_before(self, days: np.ndarray) -> np.ndarray:
        weeks, weekday = np.divmod(days - MONDAY, 7)
        return weeks * sum(self.open_weekdays) + np.cumsum([0, *self.open_weekdays])[weekday]

    def shares(self, own_edges: np.ndarray, other_edges: np.ndarray) -> np.ndarray:
        """Other periods by these steps: the share of each step's open days that falls in each period."""
        own = self.open_days_before(own_edges)
        other = self.open_days_before(other_edges)
        overlap = np.minimum(other[1:, None], own[1:]) - np.maximum(other[:-1, None], own[:-1])
        return overlap.clip(0) / np.maximum(np.diff(own), 1)


def days_of(dates: Iterable[str]) -> np.ndarray:
    return np.array(list(dates), dtype="datetime64[D]").astype(int)


def months_of(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(int)


def date_text(day: int) -> str:
    return f"W{(day - FIRST_NUMBERED_WEEK) // 7}" if day < FIRST_REAL_DAY else str(np.datetime64(int(day), "D"))


def step_named(name: str, first_day: int) -> Step:
    """Weeks begin on Monday, longer runs of days on that day, and quarters and years in January."""
    return Step(name, anchor=0 if name in MONTHS else MONDAY if name in ("day", "week") else first_day)


def read_step(days: np.ndarray) -> Step | None:
    """The step that these distinct, rising days keep to, if they keep to one."""
    gaps = np.diff(days)
    if not len(gaps):
        return None
    least = int(gaps.min())
    if (gaps % 7 == 0).all() and (least < 28 or (len(gaps) > 2 and (gaps % 28 == 0).all() and least == 28)):
        name = next((name for name, length in DAYS.items() if length == np.gcd.reduce(gaps)), "week")
        return Step(name, int(days[0]))
    months = months_of(days)
    apart = np.diff(months)
    if least >= 25 and (apart.min() > 0 or np.median(gaps) <= 35):
        name = next((name for name, length in MONTHS.items() if length == np.gcd.reduce(apart)), "month")
        begins = (months_of(days - 1) != months).all()  # dated by its first day, so it may be a fiscal year
        return Step(name, int(months[0]) if begins else 0)
    if least >= 5 and np.median(gaps) == 7:  # a date moved by a holiday
        return Step("week")
    return Step("day") if np.median(gaps) <= MOST_GAP_FOR_DAYS else None


def period_edges(starts: np.ndarray, usual: Step) -> tuple[np.ndarray, Step | None]:
    """For periods with these dates, and their step if they have one. Each lasts until the next begins."""
    step = usual if len(starts) == 1 else read_step(starts)
    in_whole_weeks = len(starts) > 2 and (np.diff(starts) % 7 == 0).all()  # such as 4-4-5
    if step is not None and step.name in MONTHS and not in_whole_weeks:
        numbers = step.number(starts)
        if (np.diff(numbers) > 0).all():
            return step.start(np.append(numbers, numbers[-1] + 1)), step
    if len(starts) == 1 or (step is not None and step.name == "day" and np.diff(starts).min() == 1):
        last_length = round(step.days) if step else 1
    elif months_of(starts[-2:] - 1).tolist() == (months_of(starts[-2:]) - 1).tolist() and not in_whole_weeks:
        last_months = months_of(starts[-2:])
        last_length = int(Step("month", 0).start(last_months[1:] + np.diff(last_months))[0] - starts[-1])
    else:
        last_length = int(np.diff(starts)[-3:].min() if step is not None else starts[-1] - starts[-2])
    if step is not None and step.name == "day" and np.diff(starts).min() > 1:
        step = None
    return np.append(starts, starts[-1] + last_length), step
