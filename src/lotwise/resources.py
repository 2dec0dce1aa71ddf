"""Where the shipped models, cases and scenario sets are."""

from pathlib import Path

from lotwise.errors import refusal, suggestion


def shipped(folder: str) -> Path:
    """``models``, ``data`` or ``scenarios``: inside the package in a wheel, at the top of a checkout."""
    package = Path(__file__).resolve().parent
    return package / folder if (package / folder).is_dir() else package.parents[1] / folder


def example(name: str) -> Path:
    """The folder of a shipped example case, such as ``"brewery"``."""
    names = sorted(folder.name for folder in shipped("data").iterdir())
    if name not in names:
        raise refusal(f"there is no example '{name}'", suggestion(name, names))
    return shipped("data") / name
