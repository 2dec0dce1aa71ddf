"""Writing files: atomically, and with users' text kept as text."""

import io
import os
import re
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from lotwise.cases.cells import FORMULA_START, is_blank
from lotwise.errors import refusal

MOST_SHEET_ROWS = 1_048_575


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def require_folder(folder: Path, empty: bool = False) -> None:
    """Refuse, before any long work, a place that cannot take the output."""
    nearest = next(place for place in (folder, *folder.resolve().parents) if place.exists())
    if not nearest.is_dir():
        raise refusal(f"{nearest} is a file, not a folder", "Choose another folder for the output")
    if not os.access(nearest, os.W_OK):
        raise refusal(f"{nearest} cannot be written to", "Choose another folder for the output")
    if empty and folder.is_dir() and any(folder.iterdir()):
        raise refusal("the folder is not empty, and nothing in it will be replaced", "Name a new folder", folder)


def csv_text(frame: pd.DataFrame) -> str:
    """A leading apostrophe keeps a spreadsheet from running '=1+1'. lotwise's reader takes it off again."""

    def guard(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip("'").startswith(FORMULA_START)
        return f"'{value}" if risky and not re.fullmatch(r"-\d+(\.\d+)?", value) else value

    guarded = frame.copy()
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            guarded[name] = frame[name].map(guard)
    return guarded.rename(columns=guard).to_csv(index=False, lineterminator="\n")


def workbook_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as workbook:
        heading = workbook.add_format({"bold": True, "bg_color": "#E9EEF2"})
        text = workbook.add_format({"num_format": "@"})  # so that 007 stays 007 when it is typed again
        for name, frame in sheets.items():
            sheet = workbook.add_worksheet(name[:31])
            sheet.freeze_panes(1, 0)
            for column, title in enumerate(frame.columns):
                values = frame.iloc[:MOST_SHEET_ROWS, column].tolist()
                longest = max([len(str(title)), *(len(v) for v in values[:200] if isinstance(v, str))])
                sheet.set_column(column, column, min(70, max(12, longest + 2)))
                sheet.write_string(0, column, str(title), heading)
                for row, value in enumerate(values, 1):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value, text)
                    elif not is_blank(value) and abs(value) != float("inf"):
                        sheet.write(row, column, value)
    return buffer.getvalue()
