"""Where the standard variables of a lot-sizing model stand among the columns of its matrices."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.problems.sclsp.data import Data

ABSENT = -1
STANDARD_VARIABLES = ("setup", "quantity", "supply", "expected_backlog", "opening_backlog", "overtime", "shortfall")


@dataclass(frozen=True)
class Columns:
    """Column numbers, ABSENT where the model has no such variable. They fill the first ``count`` columns.

    A route is a product on a line. With one machine, routes are products.
    """

    setup: np.ndarray  # routes by periods
    lot: np.ndarray
    supply: np.ndarray  # products by periods
    backlog: np.ndarray
    opening_backlog: np.ndarray
    overtime: np.ndarray  # by period
    shortfall: np.ndarray  # by product
    count: int

    def amounts(self, data: Data) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each group of columns that count units, with the product of each column."""
        by_product = np.indices(data.mean.shape)[0]
        yield self.lot, np.broadcast_to(data.route_product[:, None], self.lot.shape)
        for group in (self.supply, self.backlog, self.opening_backlog):
            yield group, by_product
        yield self.shortfall, by_product[:, 0]


def find_columns(model: Any, data: Data) -> tuple[list[Any], Columns]:
    """The standard variables in column order, and their numbers."""
    variables: list[Any] = []
    cells = [(product, period) for product in data.products for period in data.periods]

    def place(name: str, labels: list[Any], shape: tuple[int, ...]) -> np.ndarray:
        component = model.component(name)
        members = dict(component.items()) if isinstance(component, pyo.Var) else {}
        present = np.array([label in members for label in labels], dtype=bool)
        numbers = np.where(present, len(variables) + np.cumsum(present) - 1, ABSENT)
        variables.extend(members[label] for label in labels if label in members)
        return numbers.reshape(shape)

    if model.component("expected_backlog") is None:  # a model written from nothing need not have it
        model.expected_backlog = pyo.Var(cells)
    columns = Columns(
        setup=place("setup", cells, data.mean.shape),
        lot=place("quantity", cells, data.mean.shape),
        supply=place("supply", cells, data.mean.shape),
        backlog=place("expected_backlog", cells, data.mean.shape),
        opening_backlog=place("opening_backlog", cells, data.mean.shape),
        overtime=place("overtime", data.periods, data.capacity.shape),
        shortfall=place("shortfall", data.products, data.target.shape),
        count=len(variables),
    )
    return variables, columns
