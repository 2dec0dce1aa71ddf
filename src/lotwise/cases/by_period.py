"""The optional product_periods table, which overrides the products table in some periods."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lotwise.cases.case import Case
from lotwise.cases.schema import Column, Table


def product_periods(columns: Sequence[Column]) -> Table:
    return Table(
        "product_periods",
        ["product", "period"],
        [replace(column, optional=True) for column in columns],
        meaning="Values that differ from the products table in some period",
        refers=["products", "periods"],
        optional=True,
    )


def by_period(case: Case, name: str) -> np.ndarray:
    """Products by periods."""
    special = case.array("product_periods", name)
    return np.where(np.isnan(special), case.array("products", name)[:, None], special)
