"""Arrays as tidy tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd


def long_table(axes: Mapping[str, Sequence[Any]], /, **columns: Any) -> pd.DataFrame:
    """A row for every combination of labels. Each column is an array with those axes, in that order."""
    frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return frame.assign(**{name: np.ravel(values) for name, values in columns.items()})
