"""The model's standard variables as a linear function of single-item plans.

An item is something that is planned by itself. Its plan is an array of features by start period:

    MADE             its lots so far, added up
    BACKLOG          expected backlog in the period in which they arrive
    OPENING          the same at the start of that period
    SETUP + 2 j      the setup on its route j
    LOT + 2 j        the lot on its route j

All items have room for the same number of routes, so the plans of all are one array: items by features by periods.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lotwise.modeling.program import Program
from lotwise.problems.sclsp.data import Data
from lotwise.problems.sclsp.stated.columns import ABSENT, Columns

MADE, BACKLOG, OPENING, SETUP, LOT = range(5)
DEFINITIONS = ("supply_balance",)  # the rows that the function makes true
ROUNDING = 1e-9


@dataclass(frozen=True)
class Items:
    """``values = expansion @ plans.ravel() + constant`` for the ``covered`` columns."""

    product: np.ndarray
    route: np.ndarray  # items by routes: the case's route, or ABSENT
    lead: np.ndarray
    multiple: np.ndarray  # 0 where lots are continuous
    open_lots: np.ndarray  # items by routes by periods: false where there is no lot, or the model fixes it
    given_supply: np.ndarray  # items by periods: the supply if no open lot is made
    expansion: sparse.csr_array
    constant: np.ndarray
    covered: np.ndarray
    definitions: np.ndarray  # rows

    @property
    def shape(self) -> tuple[int, int, int]:
        count, routes, periods = self.open_lots.shape
        return count, SETUP + 2 * routes, periods

    @property
    def has_route(self) -> np.ndarray:
        return self.route != ABSENT

    def plans(self, setups: np.ndarray, lots: np.ndarray) -> np.ndarray:
        """From setups and lots by route and period. Backlog is left at 0."""
        return self.from_lots(np.where(self.has_route[:, :, None], setups[self.route], 0), lots[self.route])

    def from_lots(self, setups: np.ndarray, lots: np.ndarray) -> np.ndarray:
        """The same from arrays of items by routes by periods."""
        plans = np.zeros(self.shape)
        plans[:, SETUP::2] = setups
        plans[:, LOT::2] = np.where(self.open_lots, lots, 0)
        plans[:, MADE] = np.cumsum(plans[:, LOT::2].sum(axis=1), axis=1)
        return plans

    def requirement(self, data: Data, columns: Columns, item: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By start period: what the item must have made, or else be short by no more than a weighted sum of backlogs.

        Returns the amounts, and the backlog columns with their weights.
        """
        product = self.product[item]
        needs = np.cumsum(data.mean[product]) - self.given_supply[item]
        return needs, columns.backlog[product][:, None], np.ones((len(needs), 1))

    def values(self, plans: np.ndarray) -> np.ndarray:
        return self.expansion @ plans.ravel() + self.constant


def lay_out_items(data: Data, program: Program, columns: Columns, rows: dict[str, np.ndarray]) -> Items | None:
    """None unless the model's own definitions say just the same."""
    products, periods = data.mean.shape
    fixed = program.lower[columns.lot] == program.upper[columns.lot]
    fixed_lots = np.where(fixed, program.lower[columns.lot], 0.0)
    feature = np.arange(products * (LOT + 1) * periods).reshape(products, LOT + 1, periods)
    given_supply = data.initial_stock[:, None] + np.cumsum(fixed_lots, axis=1)
    constant = np.zeros(len(program.cost))
    constant[columns.lot] = fixed_lots
    constant[columns.supply] = given_supply
    pairs = [
        (columns.setup, feature[:, SETUP]),
        (np.where(fixed, ABSENT, columns.lot), feature[:, LOT]),
        (columns.supply, feature[:, MADE]),
        (columns.backlog, feature[:, BACKLOG]),
        (columns.opening_backlog, feature[:, OPENING]),
    ]
    column, source = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*pairs, strict=True))
    kept = column != ABSENT
    covered = np.zeros(len(program.cost), dtype=bool)
    covered[column[kept]] = covered[columns.lot] = True
    items = Items(
        product=np.arange(products),
        route=np.arange(products)[:, None],
        lead=np.zeros(products, dtype=int),
        multiple=np.zeros(products),
        open_lots=~fixed[:, None, :],
        given_supply=given_supply,
        expansion=sparse.csr_array((np.ones(kept.sum()), (column[kept], source[kept])), (len(constant), feature.size)),
        constant=constant,
        covered=covered,
        definitions=np.concatenate([np.zeros(0, dtype=int), *(rows[name] for name in DEFINITIONS if name in rows)]),
    )
    return items if _model_agrees(items, data, program, columns, defined=columns.supply.ravel()) else None


def _model_agrees(items: Items, data: Data, program: Program, columns: Columns, defined: np.ndarray) -> bool:
    """The definitions must be equations that hold for any plans, one for each defined column.

    Linear equations that hold at a random point hold everywhere, with probability 1.
    """
    matrix = program.matrix[items.definitions]
    right_side = program.row_upper[items.definitions]
    if matrix.shape[0] != len(defined) or (program.row_lower[items.definitions] != right_side).any():
        return False
    if not items.covered[matrix.indices].all() or not np.diff(matrix[:, defined].tocsc().indptr).all():
        return False
    if (program.lower[columns.lot] < 0).any() or program.integer[columns.lot].any():
        return False
    generator = np.random.default_rng(0)
    lots = generator.uniform(1, 2, columns.lot.shape) * data.typical_amount[data.route_product, None]
    values = items.values(items.plans(generator.random(columns.setup.shape), lots))
    return bool((np.abs(matrix @ values - right_side) <= ROUNDING * (abs(matrix) @ np.abs(values))).all())
