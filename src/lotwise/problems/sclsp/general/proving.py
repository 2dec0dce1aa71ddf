"""The whole model as one MIP with tangents: a bound, and often a plan."""

from dataclasses import dataclass

import numpy as np

from lotwise.modeling.solver import LEAN_SEARCH
from lotwise.problems.sclsp.general.mip import Mip
from lotwise.problems.sclsp.standing import Standing
from lotwise.run import Run

# With a good plan to start from, heuristics and long strong branching take most of the time and add nothing.
PROVING = LEAN_SEARCH | {"mip_allow_restart": True, "mip_pscost_minreliable": 2}
SHARE_OF_GAP = 0.7  # the rest is for the tangents' own error


@dataclass(frozen=True)
class Proof:
    """``values`` obey the tangents, and may need fitting to the true curves."""

    bound: float
    values: np.ndarray | None
    finished: bool


def prove(mip: Mip, standing: Standing, near: list[np.ndarray], work: float, run: Run) -> Proof:
    """``work`` limits the search: it is nodes times columns."""
    start = standing.values
    extension = mip.relaxation(standing.limits.proven, near if start is None else [start, *near])
    most_nodes = int(np.clip(work / len(extension.cost), 1, 2**31 - 1))
    gap = standing.gap_asked * (SHARE_OF_GAP if mip.statement.data.sd.any() else 0.999)
    found = extension.solve(run, gap, start, mip_max_nodes=most_nodes, **({} if start is None else PROVING))
    values = None if found.values is None else found.values[: len(mip.statement.program.cost)]
    return Proof(bound=found.bound, values=values, finished=found.status != "stopped")
