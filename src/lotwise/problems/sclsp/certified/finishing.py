"""From a mix with whole setups to a plan in the model's own variables."""

from dataclasses import dataclass

import numpy as np

from lotwise.problems.sclsp.certified.description import OPEN, Description
from lotwise.problems.sclsp.certified.polish import polish
from lotwise.problems.sclsp.general.completion import DUST, LOT_DIGITS, complete_plan
from lotwise.problems.sclsp.standing import Standing
from lotwise.problems.sclsp.stated.columns import ABSENT
from lotwise.problems.sclsp.stated.item_curves import significant
from lotwise.problems.sclsp.stated.items import LOT, SETUP
from lotwise.run import Run

LARGE = 5000  # cells


@dataclass(frozen=True)
class Finisher:
    description: Description
    standing: Standing

    def finish(self, plans: np.ndarray, run: Run) -> None:
        """Offer the plan with polished lots or, if that is unsound, as it is."""
        standing, description = self.standing, self.description
        large = plans[:, 0].size > LARGE
        radii = (0.3,) if large else (0.5, 0.05) if standing.gap_asked >= 1e-4 else (0.5, 0.1, 0.02, 0.003)
        if not standing.statement.data.sd.any():
            radii = radii[:1]
        if not self._offer(polish(description, plans, radii, run), run):
            self._offer(plans, run)

    def by_item(self, lots: np.ndarray) -> np.ndarray:
        """From routes by periods to items by routes by periods, in the items' units."""
        items = self.standing.statement.items
        assert items is not None
        return (
            np.where(items.route[:, :, None] != ABSENT, lots[items.route], np.inf)
            / self.description.feature_unit[:, LOT::2]
        )

    def _offer(self, plans: np.ndarray, run: Run) -> bool:
        """First without the setups that make nothing, which the model may or may not have a use for."""
        setups = plans[:, SETUP::2] > 0.5
        lots = np.where(setups & (plans[:, LOT::2] > DUST), plans[:, LOT::2], 0.0)
        lots = significant(lots * self.description.feature_unit[:, LOT::2], LOT_DIGITS)
        needed = (lots > 0) | (self.description.own.setups == OPEN)
        sound = self.standing.offer(self._values(needed, lots, run))
        if (needed != setups).any() and not (sound and self.standing.statement.standard):
            sound |= self.standing.offer(self._values(setups, lots, run))
        return sound

    def _values(self, setups: np.ndarray, lots: np.ndarray, run: Run) -> np.ndarray:
        statement = self.standing.statement
        assert statement.items is not None
        values = statement.items.values(statement.items.from_lots(setups, lots))
        program, columns = statement.program, statement.columns
        others = ~statement.items.covered
        if (program.lower[others] == program.upper[others]).all():
            return np.where(others, program.lower, values)
        return complete_plan(statement, values[columns.lot], values[columns.setup], run.grace(np.inf))
