"""A thin, persistent handle on HiGHS."""

from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from lotwise.errors import LotwiseError
from lotwise.run import Run

Status = Literal["solved", "stopped", "infeasible", "unbounded"]
LARGE_LP_ENTRIES = 50_000  # below this an LP ends sooner than polling for Ctrl-C would notice


@dataclass(frozen=True)
class Solution:
    """'solved' means within the gap asked for. A 'stopped' solve may or may not have values."""

    status: Status
    objective: float = np.inf
    bound: float = -np.inf
    values: np.ndarray | None = None
    row_duals: np.ndarray | None = None


def new_highs(
    cost: np.ndarray,
    matrix: Any,
    row_lower: np.ndarray,
    row_upper: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    offset: float = 0.0,
) -> Any:
    """A silent instance holding this LP."""
    rows = sparse.csr_array(matrix)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # its idle threads spin, which takes the cores from our own workers
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.offset_ = cost, lower, upper, offset
    lp.row_lower_, lp.row_upper_ = row_lower, row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = rows.indptr, rows.indices, rows.data
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise LotwiseError("HiGHS refused the model: a coefficient is 1e15 or more. Use larger units.")
    return highs


def start(highs: Any) -> None:
    """HiGHS fixes its thread count at the first solve, and refuses ours if the host program chose another."""
    if highs.run() == highspy.HighsStatus.kError:
        highs.setOptionValue("threads", 0)
        highs.run()


def run_highs(highs: Any, run: Run, mixed_integer: bool = False, label: str = "", unit: float = 1) -> Solution:
    """Solve within the run's limits. With a ``label``, a MIP shows its progress, with its figures times ``unit``."""

    def poll(event: Any) -> None:
        event.data_in.user_interrupt = run.stopped  # HiGHS alone can overrun its time limit
        if label and mixed_integer and np.isfinite(event.data_out.mip_primal_bound):
            best, bound = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
            run.say(f"{label}: best {unit * best:,.2f}, bound {unit * bound:,.2f}, gap {event.data_out.mip_gap:.3%}")

    large = not mixed_integer and highs.getNumNz() > LARGE_LP_ENTRIES
    events = [highs.cbMipInterrupt] if mixed_integer else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt] * large
    # An LP's limit counts from the instance's first solve, a MIP's from this one.
    highs.setOptionValue("time_limit", run.remaining + (0.0 if mixed_integer else highs.getRunTime()))
    for event in events:
        event.subscribe(poll)
    try:
        start(highs)
        state = highs.getModelStatus().name
        if state in ("kUnboundedOrInfeasible", "kUnknown", "kSolveError", "kNotset") and not run.stopped:
            highs.clearSolver()  # presolve cannot tell the first two apart, and a stale basis causes the others
            highs.setOptionValue("presolve", "off")
            highs.run()
            highs.setOptionValue("presolve", "choose")
            state = highs.getModelStatus().name
    finally:
        for event in events:
            event.unsubscribe(poll)
    if state == "kInfeasible":
        return Solution("infeasible", bound=np.inf)
    if state in ("kUnbounded", "kUnboundedOrInfeasible"):
        return Solution("unbounded", -np.inf)
    solved = state in ("kOptimal", "kModelEmpty")
    if (
        not solved
        and state not in ("kTimeLimit", "kInterrupt", "kSolutionLimit", "kIterationLimit")
        and not run.stopped
    ):
        raise LotwiseError(f"HiGHS failed with status {state[1:]}. Look for numbers of very different sizes.")
    info = highs.getInfo()
    objective = info.objective_function_value
    bound = info.mip_dual_bound if mixed_integer else objective if solved else -np.inf
    if not solved and info.primal_solution_status != 2:
        return Solution("stopped", bound=bound)
    solution = highs.getSolution()
    duals = np.array(solution.row_dual) if solved and not mixed_integer else None
    return Solution("solved" if solved else "stopped", objective, bound, np.array(solution.col_value), duals)
