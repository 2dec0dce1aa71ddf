"""Arrays as tidy tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lotwise.cases.cells import label


def long_table(axes: Mapping[str, Sequence[Any]], /, **columns: Any) -> pd.DataFrame:
    """A row for every combination of labels. Each column is an array with those axes, in that order."""
    frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return frame.assign(**{name: np.ravel(values) for name, values in columns.items()})


def with_labels_like(table: pd.DataFrame, others: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Each column of text whose every label is in such a column or index of the others takes their values."""
    table = table.copy()
    for other in others:
        columns = {name: other.index.get_level_values(name) for name in other.index.names if name} | dict(other.items())
        for name in table.columns.intersection(list(columns)):
            originals = {label(value): value for value in columns[name].unique()}
            if not pd.api.types.is_numeric_dtype(table[name]) and table[name].isin(originals).all():
                table[name] = table[name].map(originals).astype(columns[name].dtype)
    return table
