"""A plan from a file or a DataFrame, checked against its case."""

from pathlib import Path
from typing import Any

import pandas as pd

from lotwise.cases.case import Case
from lotwise.cases.files import frame_sheet, read_sheet
from lotwise.cases.load import as_checked
from lotwise.cases.schema import Table
from lotwise.cases.validate import check_table
from lotwise.errors import InputError, refusal


def read_plan(plan: str | Path | pd.DataFrame | None, table: Table, case: Case) -> pd.DataFrame:
    if plan is None:
        raise refusal("that result has no plan to evaluate")
    if isinstance(plan, pd.DataFrame):
        sheet = frame_sheet("plan", plan)
    else:
        file = Path(plan) / "plan.csv" if Path(plan).is_dir() else Path(plan)
        sheet = read_sheet(file, "plan", [column.name for column in table.all_columns], case.settings["encoding"])
    tables = as_checked(case)
    checked = check_table(sheet, table, case.settings, [tables[name] for name in table.refers])
    if checked.faults or checked.frame is None:
        raise InputError(checked.faults)
    return checked.frame


def plan_array(plan: pd.DataFrame, item: str, items: list[str], periods: list[str], column: str) -> Any:
    """A plan's column as items by periods, with NaN where it gives no value."""
    matrix = plan.pivot(index=item, columns="period", values=column)
    return matrix.reindex(index=items, columns=periods).to_numpy(dtype=float)
