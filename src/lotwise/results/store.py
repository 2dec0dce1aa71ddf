"""A result's folder: never mixed with input, and never written over."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from lotwise.errors import refusal
from lotwise.results.writing import require_folder, write_atomically


def check_destination(folder: Path, inputs: Iterable[Path | str | None] = ()) -> None:
    require_folder(folder)
    holds_input = any(
        (path if path.is_dir() else path.parent).resolve() == folder.resolve()
        for path in (Path(item) for item in inputs if item)
        if path.exists() and (path.is_dir() or path.stem == "plan" or (folder / "result.json").exists())
    )
    if holds_input or (folder / "case.toml").exists():
        raise refusal("this folder holds input, which a result must not mix with", "Give --out another folder", folder)


def write_result(files: Mapping[str, str | bytes], folder: Path) -> None:
    """Write the files in their order. An earlier result there moves to ``earlier/``."""
    folder.mkdir(parents=True, exist_ok=True)
    set_aside(folder, [*_files_of_earlier_result(folder), *files])
    for name, content in files.items():
        write_atomically(folder / name, content)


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
