"""A case with a sales history in place of demand."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lotwise.cases.case import Case
from lotwise.errors import listing, refusal
from lotwise.forecasting.calendar import History, infer_period, regular_history
from lotwise.forecasting.forecast import Forecast, forecast_series
from lotwise.opening import CaseLike, open_case
from lotwise.problems.sclsp.tables import choice_by_product
from lotwise.results.tabulate import long_table
from lotwise.results.writing import csv_text, require_folder, workbook_bytes, write_atomically
from lotwise.run import Run


def read_history(case: Case) -> History:
    rows = case.tables.get("history")
    if rows is None or rows.empty:
        raise refusal("the case has no history table", "Add one with the columns product, date and demand", case.source)
    period = case.settings["history_period"] or infer_period(rows["date"])
    assert period is not None  # validation has seen to that
    return regular_history(rows, case.labels("products"), period)


def forecast_demand(case: Case, history: History, run: Run) -> tuple[pd.DataFrame, list[str]]:
    """A demand table for the case's periods, which follow straight on from the history; and each product's kind."""
    products, periods = case.labels("products"), case.labels("periods")
    forecasts: list[Forecast] = []
    for name, series in zip(products, history.demand, strict=True):
        run.say(f"Forecasting {name}: {len(forecasts) + 1:,} of {len(products):,}")
        forecasts.append(forecast_series(series, len(periods), case.settings["season_length"] or history.season))
    mean, sd = (np.array([getattr(forecast, name) for forecast in forecasts]).round(6) for name in ("mean", "sd"))
    laws = np.array(choice_by_product(case, "distribution"))[:, None]
    sd = np.where(laws == "negative_binomial", np.maximum(sd, np.sqrt(mean) * (sd > 0)), sd)
    sd = np.where(((laws != "normal") & (mean == 0)) | ~mean.any(axis=1, keepdims=True), 0, sd)
    return long_table({"product": products, "period": periods}, mean=mean, sd=sd), [
        forecast.kind for forecast in forecasts
    ]


def forecast(
    case: CaseLike,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """The demand table that the case's history gives. Saved as the case's demand.csv, it can be edited and is used."""
    file = None if out is None else Path(out) if Path(out).suffix else Path(out) / "demand.csv"
    if file is not None:
        require_folder(file.parent)
        if file.exists():
            raise refusal("the file is there already, and will not be replaced", "Name a new one", file)
    loaded = open_case(case, None, set or {}, derive=False)
    demand = forecast_demand(loaded, read_history(loaded), Run(progress=progress))[0]
    if file is not None:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, workbook_bytes({"demand": demand}) if file.suffix == ".xlsx" else csv_text(demand))
    return demand


def with_forecast(case: Case, run: Run) -> Case:
    if case.tables["history"].empty:
        return case
    if len(case.tables["demand"]):
        note = "The case has both demand and history; the demand table is used."
        return (
            case
            if note in case.notes or "Demand is forecast" in "".join(case.notes)
            else replace(case, notes=(*case.notes, note))
        )
    history = read_history(case)
    demand, kinds = forecast_demand(case, history, run)
    counts = listing(f"{count} {kind}" for kind, count in Counter(kinds).items())
    note = (
        f"Demand is forecast from {len(history.dates)} {history.period}s of history, the last from {history.dates[-1]}; "
        f"each planning period is one {history.period}. Products: {counts}."
    )
    earlier = tuple(text for text in case.notes if not text.startswith("Demand is forecast"))
    return replace(case, tables={**case.tables, "demand": demand}, notes=(*earlier, note), _derived=("demand",))
