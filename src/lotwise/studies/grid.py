"""A sweep's definition, as the list of runs it stands for."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lotwise.cases.source import read_toml
from lotwise.errors import Fault, InputError, refusal, suggestion
from lotwise.resources import shipped

AXES = {"cases": "case", "scenarios": "scenarios", "models": "model", "methods": "method", "seeds": "seed"}
OPTIONS: dict[str, Any] = {"solver": str, "time_limit": int | float, "gap": int | float, "format_version": int}
SECTIONS = ("set", "parameters", "plot")
MOST_RUNS = 100_000


@dataclass(frozen=True)
class Point:
    labels: dict[str, Any]  # as the study wrote them
    arguments: dict[str, Any]  # for lotwise.solve


@dataclass(frozen=True)
class Study:
    path: Path
    points: list[Point]
    plot: dict[str, Any]


def read_study(given: Path) -> Study:
    """A bare name may be a shipped study. Paths in it are relative to its file."""
    named = shipped("scenarios") / "sweeps" / f"{given.name.removesuffix('.toml')}.toml"
    path = named if not given.exists() and len(given.parts) == 1 and named.exists() else given
    study, rows = read_toml(path)
    faults = [Fault(message, mend, str(path), rows.get(key)) for key, message, mend in _faults(study)]
    if faults:
        raise InputError(faults)
    axes = {AXES[key]: _as_list(study[key]) for key in AXES if key in study}
    parameters = {key: _as_list(values) for key, values in _flat(study.get("parameters", {})).items()}
    points: list[Point] = []
    for values in itertools.product(*axes.values(), *parameters.values()):
        if len(points) == MOST_RUNS:
            raise refusal(f"the grid has over {MOST_RUNS:,} runs", "Split the study", path)
        labels = dict(zip([*axes, *parameters], values, strict=True))
        arguments = {key: study[key] for key in OPTIONS if key in study and key != "format_version"}
        for name in axes:
            beside = path.parent / str(labels[name])
            is_path = name in ("case", "model") or (
                name == "scenarios" and isinstance(labels[name], str) and beside.exists()
            )
            arguments |= {} if labels[name] == "default" else {name: beside if is_path else labels[name]}
        points.append(
            Point(labels, arguments | {"set": _flat(study.get("set", {})) | {key: labels[key] for key in parameters}})
        )
    return Study(path, points, study.get("plot", {}))


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _flat(table: dict[str, Any]) -> dict[str, Any]:
    """TOML reads an unquoted products.price as a nested table."""
    pairs = [(key, value if isinstance(value, dict) else {"": value}) for key, value in table.items()]
    return {f"{key}.{inner}" if inner else key: item for key, nested in pairs for inner, item in nested.items()}


def _faults(study: dict[str, Any]) -> list[tuple[str, str, str]]:
    known = [*AXES, *OPTIONS, *SECTIONS]
    faults = [(key, f"unknown key '{key}'", suggestion(key, known)) for key in study if key not in known]
    if "cases" not in study:
        faults.append(("", "it names no cases", 'Add cases = ["path/to/case"]'))
    kinds = OPTIONS | dict.fromkeys(SECTIONS, dict)
    faults += [
        (key, f"{key} has the wrong type", "See docs/scenarios.md")
        for key in kinds
        if not isinstance(study.get(key), kinds[key] | None)
    ]
    if faults:
        return faults
    for key, values in ({key: study[key] for key in AXES if key in study} | _flat(study.get("parameters", {}))).items():
        kind: Any = int if key == "seeds" else str | dict if key == "scenarios" else str if key in AXES else object
        if values == [] or not all(isinstance(value, kind) for value in _as_list(values)):
            faults.append((key, f"{key} is empty or holds a value of the wrong type", "List the values to try"))
    if study.get("format_version", 1) > 1:
        faults.append(("format_version", "its format_version is newer than this lotwise", "Upgrade lotwise"))
    return faults + [
        (key, f"unknown key '{key}' in [plot]", "Use x and y") for key in study.get("plot", {}) if key not in ("x", "y")
    ]
