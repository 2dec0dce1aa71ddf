"""The values that a Pyomo model's variables hold: as a table, and carried to another build of the same model."""

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.gdp import Disjunct

COLUMNS = ["variable", "index", "value"]
HELPER_PREFIXES = ("_lotwise", "_pyomo", "_mpisppy", "_logical_to")  # what reformulations add


def variable_table(model: Any, skipped: Collection[str] = ()) -> pd.DataFrame:
    """A row for each variable that has a value, apart from the components named in ``skipped``.

    ``index`` is text, such as 'wheat,Jan', and is empty for a variable that has none. True is 1 and false is 0.
    """
    return pd.DataFrame(variable_rows(model, skipped), columns=COLUMNS).astype({"value": float})


def variable_rows(model: Any, skipped: Collection[str] = ()) -> list[tuple[str, str, float]]:
    """The rows of ``variable_table``."""
    rows = []
    for name, component in _components(model):
        repeats_another = component.is_reference() or component.local_name == "binary_indicator_var"
        if name in skipped or repeats_another:
            continue
        for index, variable in component.items():
            if variable.value is not None:
                rows.append((name, index_text(index), float(variable.value) + 0.0))
    return rows


def index_text(index: Any) -> str:
    """An index as tables show it."""
    if index is None:
        return ""
    return ",".join(map(str, index)) if isinstance(index, tuple) else str(index)


def copy_values(source: Any, target: Any) -> None:
    """Give each free variable of ``target`` the value of the one in ``source`` with the same name and index."""
    originals = dict(_components(source))
    for name, component in _components(target):
        original = originals.get(name, {})
        for index, variable in component.items():
            if index in original and not variable.fixed and original[index].value is not None:
                variable.set_value(original[index].value, skip_validation=True)


def _components(model: Any) -> Iterator[tuple[str, Any]]:
    for component in model.component_objects((pyo.Var, pyo.BooleanVar), descend_into=(pyo.Block, Disjunct)):
        name = component.getname(fully_qualified=True, relative_to=model)
        if not any(part.startswith(HELPER_PREFIXES) for part in name.split(".")):
            yield name, component
