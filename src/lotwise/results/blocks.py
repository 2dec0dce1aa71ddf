"""The pieces of a report. A problem lists them once; the terminal and the HTML page each render them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

FINE_COLUMNS = ("probability", "service", "target")


@dataclass(frozen=True)
class Headline:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    title: str = ""


@dataclass(frozen=True)
class Notes:
    lines: Sequence[str]


@dataclass(frozen=True)
class Listing:
    title: str
    frame: pd.DataFrame
    digits: int = 2
    in_terminal: bool = True

    def texts(self, rows: int, columns: int) -> tuple[list[str], list[list[str]]]:
        """The headings and cells of its first part. Probabilities and service levels get more digits."""
        frame = self.frame.iloc[:rows, :columns]
        headings = [str(name) for name in frame.columns]
        digits = [max(self.digits, 4) if name in FINE_COLUMNS else self.digits for name in headings]
        cells = [list(map(cell_text, row, digits)) for row in frame.itertuples(index=False, name=None)]
        return headings, cells


@dataclass(frozen=True)
class Bars:
    """Stacked bars, with lines such as a capacity across them."""

    title: str
    labels: Sequence[Any]
    series: Mapping[str, Sequence[float]]
    unit: str = ""
    lines: Mapping[str, Sequence[float]] = field(default_factory=dict)
    axis: str = ""


@dataclass(frozen=True)
class Bands:
    """A small panel for each name: (low, middle, high) over the labels."""

    title: str
    labels: Sequence[Any]
    panels: Mapping[str, tuple[Sequence[float], Sequence[float], Sequence[float]]]


@dataclass(frozen=True)
class Dots:
    """Achieved against target."""

    title: str
    labels: Sequence[Any]
    achieved: Sequence[float]
    target: Sequence[float]


@dataclass(frozen=True)
class HeatMap:
    """The frame's index runs down, its columns across. With ``signs``, values below and above 0 are two kinds."""

    title: str
    frame: pd.DataFrame
    unit: str
    signs: tuple[str, str] | None = None


Chart = Bars | Bands | Dots | HeatMap
Block = Headline | Paragraph | Notes | Listing | Chart


def amount(value: float) -> str:
    return f"{value + 0.0:,.2f}" if value == 0 or abs(value) >= 0.1 or abs(value) < 1e-12 else f"{value:.3g}"


def cell_text(value: Any, digits: int) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{round(value, digits) + 0.0:,.{digits}f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def spread(frame: pd.DataFrame, down: str, across: str, value: str) -> pd.DataFrame:
    """A long table as a matrix, keeping the order in which labels first appear."""
    matrix = frame.pivot(index=down, columns=across, values=value)
    return matrix.reindex(index=frame[down].unique(), columns=frame[across].unique())


def plan_listing(title: str, plan: pd.DataFrame, item: str, value: str, in_terminal: bool = True) -> Listing:
    """Periods down and items across, or the other way round where there are too many items."""
    down, across = ("period", item) if plan[item].nunique() <= 12 else (item, "period")
    matrix = spread(plan, down, across, value).reset_index(allow_duplicates=True)
    return Listing(title, matrix, 0 if plan[value].max() >= 100 else 2, in_terminal)


def breakdown_listing(title: str, parts: Mapping[str, float]) -> Listing:
    rows = [(name.replace("_", " "), float(value)) for name, value in parts.items() if value]
    return Listing(title, pd.DataFrame([*rows, ("total", float(sum(parts.values())))], columns=["", "expected"]))


def cross_check(simulated: Mapping[str, Any] | None, aim: str) -> list[Block]:
    if not simulated or not simulated["interval"]:
        return []
    low, high = map(amount, simulated["interval"])
    return [
        Paragraph(f"{simulated['count']:,} simulated runs put the expected {aim} at {low} to {high} (95% interval).")
    ]


def stock_bands(title: str, stock: pd.DataFrame, middle: str, most: int = 6) -> Bands:
    """Panels for the products that hold the most, from a table with the columns ``low`` and ``high``."""
    totals = stock.groupby("product", sort=False)[middle].sum()
    shown = stock[stock["product"].isin(totals.nlargest(most).index)]
    panels = {name: (rows["low"], rows[middle], rows["high"]) for name, rows in shown.groupby("product", sort=False)}
    suffix = f" (the {most} products with the most stock)" if len(totals) > most else ""
    return Bands(title + suffix, list(stock["period"].unique()), panels)
