"""The time file, which says where the second stage begins."""

from dataclasses import dataclass
from pathlib import Path

from lotwise.errors import refusal, suggestion
from lotwise.problems.custom.smps.core import Names
from lotwise.problems.custom.smps.lines import Line, read_lines

SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True)
class Stages:
    periods: list[str]
    of_column: dict[str, int]  # 1 or 2


def read_stages(file: Path, names: Names) -> Stages:
    sections: dict[str, list[Line]] = {}
    current: list[Line] | None = None
    for line in read_lines(file, names.fixed_width):
        if line.is_heading(SECTIONS):
            current = sections.setdefault(line.keyword, []) if line.keyword not in ("TIME", "NAME") else None
        elif current is None:
            raise line.fault(f"'{line.fields[0][:40]}' is outside any section", "Put a line PERIODS before it")
        else:
            current.append(line)
    periods = sections.get("PERIODS", [])
    if len(periods) > 2:
        mend = "State a program of more stages as an mpi-sppy module"
        raise periods[2].fault(f"there are {len(periods)} periods, and lotwise reads SMPS programs of two", mend)
    if len(periods) < 2:
        raise refusal("it does not list two periods", "Give the first column and row of each under PERIODS", file)
    labels = [line.fields[-1] for line in periods]
    if labels[0] == labels[1]:
        raise periods[1].fault(f"the period {labels[1]} is given twice", "Give each its own name")
    if "COLUMNS" in sections:
        return Stages(labels, _listed(file, sections["COLUMNS"], labels, names))
    return Stages(labels, _by_first_columns(periods, names))


def _by_first_columns(periods: list[Line], names: Names) -> dict[str, int]:
    columns = list(names.columns)
    for line in periods:
        if len(line.fields) != 3:
            raise line.fault("this is not a period", "Write its first column, its first row and its name")
        column, row, _ = line.fields
        _require_column(line, column, names)
        if row not in names.row_kinds:
            raise line.fault(f"unknown row '{row[:40]}'", suggestion(row, names.row_kinds))
    if periods[0].fields[0] != columns[0]:
        raise periods[0].fault(f"the first period must begin with the core's first column, {columns[0]}")
    second = columns.index(periods[1].fields[0])
    if not second:
        raise periods[1].fault("the second period begins where the first does, so there is no first stage")
    return {column: 1 if place < second else 2 for place, column in enumerate(columns)}


def _listed(file: Path, lines: list[Line], periods: list[str], names: Names) -> dict[str, int]:
    stages = {}
    for line in lines:
        if len(line.fields) != 2 or line.fields[1] not in periods:
            raise line.fault("this is not a column and its period", f"Write its name, then {' or '.join(periods)}")
        _require_column(line, line.fields[0], names)
        stages[line.fields[0]] = periods.index(line.fields[1]) + 1
    if missing := [column for column in names.columns if column not in stages]:
        raise refusal(f"the column {missing[0]} is in no period", "List every column", file)
    if 1 not in stages.values():
        raise refusal("no column is in the first period", "", file)
    return stages


def _require_column(line: Line, column: str, names: Names) -> None:
    if column not in names.columns:
        raise line.fault(f"unknown column '{column[:40]}'", suggestion(column, names.columns))
