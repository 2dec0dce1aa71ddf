"""A result in a folder, and back."""

import json
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from lotwise.errors import refusal
from lotwise.results.result import FORMAT_VERSION, Result
from lotwise.results.writing import csv_text, require_folder, workbook_bytes, write_atomically


def check_destination(folder: Path, inputs: Iterable[Path | str | None] = ()) -> None:
    require_folder(folder)
    holds_input = any(
        (path if path.is_dir() else path.parent).resolve() == folder.resolve()
        for path in (Path(item) for item in inputs if item)
        if path.exists() and (path.is_dir() or path.stem == "plan" or (folder / "result.json").exists())
    )
    if holds_input or (folder / "case.toml").exists():
        raise refusal("this folder holds input, which a result must not mix with", "Give --out another folder", folder)


def save_result(result: Result, folder: Path) -> Path:
    from lotwise.results.html import render_html

    check_destination(folder, [result.run.get("case")])
    title = f"lotwise: {result.problem}" + (f", {Path(result.run['case']).name}" if result.run.get("case") else "")
    files: dict[str, str | bytes] = {f"{name}.csv": csv_text(frame) for name, frame in result.tables.items()}
    if result.plan is not None:
        files["plan.xlsx"] = workbook_bytes({"plan": result.plan})
    files["report.html"] = render_html(title, result._blocks())
    files["result.json"] = result.to_json() + "\n"  # last: its presence marks a complete result
    folder.mkdir(parents=True, exist_ok=True)
    set_aside(folder, [*_files_of_earlier_result(folder), *files])
    for name, content in files.items():
        write_atomically(folder / name, content)
    return folder


def load_result(path: str | Path) -> Result:
    """Open a stored result, from its folder or its result.json."""
    file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    try:
        stored = json.loads(file.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise refusal(f"format_version {stored['format_version']} is newer than this lotwise", "Upgrade it", file)
        names = ("problem", "method", "status", "sense", "objective", "bound", "seconds", "metrics", "notes")
        tables = {name: pd.DataFrame(t["rows"], columns=t["columns"]) for name, t in stored["tables"].items()}
        return Result(**{name: stored[name] for name in (*names, "models", "run")}, tables=tables)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise refusal(f"is not a lotwise result ({error})", "Name a folder written by --out", file) from None


def _files_of_earlier_result(folder: Path) -> list[str]:
    try:
        tables = list(json.loads((folder / "result.json").read_bytes())["tables"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return ["result.json", "plan.xlsx", *(Path(f"{name}.csv").name for name in tables)]


def set_aside(folder: Path, names: list[str]) -> None:
    """Move these files, if there are any, into a new folder under earlier/."""
    existing = [name for name in dict.fromkeys(names) if (folder / name).exists()]
    if not existing:
        return
    number = 1
    while (folder / "earlier" / str(number)).exists():
        number += 1
    (folder / "earlier" / str(number)).mkdir(parents=True)
    for name in existing:
        (folder / name).rename(folder / "earlier" / str(number) / name)
