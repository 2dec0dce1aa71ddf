"""The case in units that make its numbers about 1, so that tolerances mean the same in any units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lotwise.problems.sclsp.data import Data


@dataclass(frozen=True)
class Scaled:
    data: Data
    unit: np.ndarray  # by product
    money: float

    def quantities(self, supply: np.ndarray) -> np.ndarray:
        """Lots in the case's own units."""
        lots = np.diff(supply, axis=1, prepend=self.data.initial_stock[:, None])
        return significant(np.where(lots > 1e-11, lots, 0.0) * self.unit[:, None], 11)


def significant(values: np.ndarray, digits: int) -> Any:
    with np.errstate(all="ignore"):
        power = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(values))))
        return np.where(np.isfinite(power) & (power > 0), np.round(values * power) / power, values)


def scale(data: Data) -> Scaled:
    """The figures are also rounded, so that a case gives the very same search in any units."""
    typical = data.mean.mean(axis=1) + data.sd.mean(axis=1)
    unit = np.where((typical > 0) & (data.distribution != "negative_binomial"), typical, 1.0)[:, None]
    time = float((data.unit_time * typical[:, None] + data.setup_time).mean()) or 1.0
    holding, setup = (data.holding_cost * typical[:, None]).mean(axis=1), data.setup_cost.mean(axis=1)
    backlog, overtime = (data.backlog_cost * typical).mean(), np.nan_to_num(data.overtime_cost).max() * time
    money = (
        float(np.minimum(setup, np.sqrt(2 * setup * holding)).mean() + 0.1 * holding.mean())
        or setup.mean()
        or backlog
        or overtime
        or 1.0
    )
    fields: dict[str, Any] = {
        "mean": data.mean / unit,
        "sd": data.sd / unit,
        "holding_cost": data.holding_cost * unit / money,
        "setup_cost": data.setup_cost / money,
        "setup_time": data.setup_time / time,
        "unit_time": data.unit_time * unit / time,
        "initial_stock": data.initial_stock / unit[:, 0],
        "least_supply": data.least_supply / unit[:, 0],
        "backlog_cost": data.backlog_cost * unit[:, 0] / money,
        "capacity": data.capacity / time,
        "overtime_cost": data.overtime_cost * time / money,
    }
    return Scaled(
        replace(data, **{name: significant(values, 13) for name, values in fields.items()}), unit[:, 0], float(money)
    )
