"""One crew does every changeover, and manages at most `most_setups` of them in a period."""

from typing import Any

from lotwise import Case, Column
from lotwise.problems.sclsp import Demand

BASE = "sclsp_pla.py"
SETTINGS = [Column("most_setups", "Changeovers that the crew manages", unit="setups a period")]


def modify(model: Any, case: Case, demand: Demand) -> None:
    @model.Constraint(model.periods)
    def crew(m: Any, period: str) -> Any:
        changeovers = sum(m.setup[product, period] for product in m.products)
        return changeovers <= case.settings["most_setups"]
