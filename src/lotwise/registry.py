"""The problems lotwise knows. Each is a package with a ``PROBLEM``, imported when first named."""

from importlib import import_module
from types import ModuleType

from lotwise.errors import refusal, suggestion

PACKAGES = {
    "brewery": "lotwise.problems.brewery",
    "sclsp": "lotwise.problems.sclsp",
    "wafer": "lotwise.problems.wafer",
    "yield-capacity": "lotwise.problems.yield_capacity",
    "two-stage-yield": "lotwise.problems.two_stage_yield",
    "custom": "lotwise.problems.custom",
}


def problem_package(name: str, file: str | None = None) -> ModuleType:
    if name not in PACKAGES:
        raise refusal(f"unknown problem '{name}'", suggestion(name, PACKAGES), file)
    return import_module(PACKAGES[name])
