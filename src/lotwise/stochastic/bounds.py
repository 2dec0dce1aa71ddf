"""The best plan and the best bound of a decomposition, in the minimising sense."""

from dataclasses import dataclass

import numpy as np

from lotwise.run import Run
from lotwise.stochastic.twostage import Outcome


@dataclass
class Bounds:
    sign: int
    gap: float
    plan: np.ndarray | None = None
    objective: float = np.inf
    bound: float = -np.inf

    def offer(self, plan: np.ndarray, objective: float) -> None:
        if objective < self.objective:
            self.plan, self.objective = plan.copy(), objective

    def within(self, objective: float, bound: float, share: float = 1.0) -> bool:
        return bool(np.isfinite(objective) and objective - bound <= share * max(self.gap, 1e-9) * abs(objective) + 1e-9)

    @property
    def closed(self) -> bool:
        return self.within(self.objective, self.bound)

    def show(self, step: str, run: Run) -> None:
        best = "no plan yet" if self.plan is None else f"best {self.sign * self.objective:,.2f}"
        gap = "" if self.plan is None else f", gap {(self.objective - self.bound) / (abs(self.objective) or 1):.4%}"
        run.say(f"{step}: {best}, bound {self.sign * self.bound:,.2f}{gap}")

    def outcome(self, run: Run) -> Outcome:
        why = run.stop_reason if run.stopped else "it had stopped improving"
        notes = [] if self.closed else [f"The search ended short of the gap asked for, because {why}."]
        return Outcome("no_solution" if self.plan is None else "feasible", self.plan, self.objective, self.bound, notes)
