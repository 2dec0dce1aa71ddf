"""Prints each dependency pinned to the lowest version that pyproject.toml allows, as pip constraints."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["mpi"]:
    floor = re.match(r"([\w.-]+)>=([\w.]+)", requirement)
    if floor is None:
        sys.exit(f"'{requirement}' in pyproject.toml has no lowest version. Write it as name>=version.")
    print(f"{floor[1]}=={floor[2]}")
