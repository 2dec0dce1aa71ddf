"""Method ph: mpi-sppy's progressive hedging over bundles, with an outer and an inner bound after every round.

mpi-sppy holds each bundle's first stage and updates the averages and multipliers; the workers solve the bundles. The
bounds are those of its Lagrangian and incumbent spokes, but they are computed in step with the hub. Its own spokes run
asynchronously on ranks of their own, which would need MPI and would make the result depend on timing.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from lotwise.errors import refusal
from lotwise.modeling.highs import Solution
from lotwise.modeling.program import Program
from lotwise.modeling.solver import LEAN_SEARCH, Solver
from lotwise.parallel.workers import Workers
from lotwise.run import Run
from lotwise.stochastic import sppy
from lotwise.stochastic.bounds import Bounds
from lotwise.stochastic.extensive import infeasible_outcome
from lotwise.stochastic.incumbents import Incumbents
from lotwise.stochastic.recourse import bundles_of
from lotwise.stochastic.scoring import expectation
from lotwise.stochastic.twostage import Outcome, TwoStage

MOST_ROUNDS = 1000
PATIENCE = 40
MOST_IN_A_BUNDLE = 20
KINKS = np.append(0, 3.0 ** np.arange(-11, 2))  # HiGHS has no MIQP, so the proximal term is piecewise linear
MOST_STEEPENINGS = 12  # tenfold each


class _Stop(Exception):
    pass


class _Bundle:
    """A bundle's extensive form with one copy of the first stage, then columns for its distance from the average."""

    def __init__(self, problem: TwoStage, scenarios: range, run: Run) -> None:
        self.size = size = len(problem.keys)
        programs = [problem.program(index) for index in scenarios]
        chances = problem.scenarios.probabilities[scenarios] + 1e-300
        chances = chances / chances.sum()
        self.cost = chances @ np.array([program.cost[:size] for program in programs])
        second = sparse.block_diag([program.matrix[:, size:] for program in programs])
        pieces = 2 * size * (len(KINKS) - 1)
        distance = sparse.kron(sparse.eye_array(size), np.repeat([[-1.0, 1.0]], len(KINKS) - 1, axis=1))

        def joined(name: str, combine: Any, last: Any, weights: Any = None) -> np.ndarray:
            seconds = [
                getattr(p, name)[size:] if weights is None else w * getattr(p, name)[size:]
                for p, w in zip(programs, chances, strict=True)
            ]
            return np.concatenate(
                [combine([getattr(p, name)[:size] for p in programs], axis=0), *seconds, np.full(pieces, last)]
            )

        program = Program(
            joined("cost", np.mean, 0.0, chances),
            sparse.block_array(
                [
                    [sparse.vstack([p.matrix[:, :size] for p in programs]), second, None],
                    [sparse.eye_array(size), None, distance],
                ],
                format="csr",
            ),
            np.concatenate([*(p.row_lower for p in programs), np.full(size, -np.inf)]),
            np.concatenate([*(p.row_upper for p in programs), np.full(size, np.inf)]),
            joined("lower", np.max, 0.0),
            joined("upper", np.min, 0.0),
            joined("integer", np.any, False),
            float(chances @ [p.offset for p in programs]),
        )
        self.pieces = len(program.cost) - pieces + np.arange(pieces)
        self.rows = program.matrix.shape[0] - size + np.arange(size)
        self.solver = Solver(program, run, **LEAN_SEARCH)

    def solve(self, weights: np.ndarray, pull: tuple[np.ndarray, ...] | None, gap: float, run: Run) -> Solution:
        """``pull`` is the average, rho and the scale of each variable. Without it this is the Lagrangian."""
        self.solver.set_costs(np.arange(self.size), self.cost + weights)
        if pull is None:
            self.solver.set_row_bounds(self.rows, -np.inf, np.inf)
            self.solver.set_bounds(self.pieces, 0.0, 0.0)
        else:
            average, rho, scale = pull
            widths = np.outer(scale, np.append(np.diff(KINKS)[:-1], np.inf))
            self.solver.set_row_bounds(self.rows, average, average)
            self.solver.set_bounds(self.pieces, 0.0, np.tile(widths, 2).ravel())
            self.solver.set_costs(self.pieces, np.tile(np.outer(rho * scale, (KINKS[:-1] + KINKS[1:]) / 2), 2).ravel())
        solution = self.solver.solve(run, gap)
        outermost = self.pieces[len(KINKS) - 2 :: len(KINKS) - 1]
        for _ in range(0 if pull is None else MOST_STEEPENINGS):
            if solution.status != "unbounded":
                break
            # A true quadratic outgrows any multiplier, but its last linear piece does not.
            self.solver.set_costs(outermost, 10 * self.solver.program.cost[outermost])
            solution = self.solver.solve(run, gap)
        return Solution(
            solution.status,
            solution.objective,
            solution.bound,
            None if solution.values is None else solution.values[: self.size],
        )


def _solve_bundle(problem: TwoStage, task: tuple[range, np.ndarray, Any, float, Run]) -> Solution:
    scenarios, weights, pull, gap, run = task
    if ("ph", scenarios) not in problem.cache:
        problem.cache["ph", scenarios] = _Bundle(problem, scenarios, run)
    return problem.cache["ph", scenarios].solve(weights, pull, gap, run)


class _Hub:
    """What mpi-sppy's PH calls on: ``solve_loop`` for its bundles, and ``sync`` and ``is_converged`` for the bounds."""

    def __init__(self, workers: Workers, run: Run, gap: float) -> None:
        self.workers, self.run, self.problem = workers, run, workers.context
        count, chances = len(self.problem.scenarios), self.problem.scenarios.probabilities
        self.bundles = bundles_of(
            count, self.problem.case.settings["bundle_size"] or min(MOST_IN_A_BUNDLE, -(-count // 4))
        )
        self.chances = np.array([chances[bundle].sum() for bundle in self.bundles]) / chances.sum()
        self.bounds, self.incumbents = Bounds(self.problem.sign, gap), Incumbents(workers, run)
        self.weights = self.plans = np.zeros((len(self.bundles), len(self.problem.keys)))
        self.rho = self.scale = np.ones(len(self.problem.keys))
        self.rounds, self.idle, self.milestone, self.infeasible = 0, 0, np.inf, False

    def solve_bundles(self, pull: tuple[np.ndarray, ...] | None) -> list[Solution]:
        tasks = [
            (bundle, w, pull, self.bounds.gap / 4, self.run.quiet())
            for bundle, w in zip(self.bundles, self.weights, strict=True)
        ]
        solutions = self.workers.map(_solve_bundle, tasks, self.run, "" if self.rounds else "Solving bundles", True)
        if any(solution is None or solution.status == "stopped" for solution in solutions):
            raise _Stop
        if any(solution.status == "infeasible" for solution in solutions):
            self.infeasible = self.bounds.plan is None
            raise _Stop
        if pull is None:  # the multipliers average to 0, so this is a bound
            self.bounds.bound = max(
                self.bounds.bound, expectation(np.array([s.bound for s in solutions]), self.chances)
            )
        return solutions

    def solve_loop(self, shells: list[Any]) -> None:
        def read(shell: Any, name: str) -> list[float]:
            return [pyo.value(getattr(shell._mpisppy_model, name)[key]) for key in shell._mpisppy_data.nonant_indices]

        self.weights = np.array([read(shell, "W") for shell in shells])
        self.weights -= self.chances @ self.weights
        solutions = self.solve_bundles(
            (np.array(read(shells[0], "xbars")), self.rho, self.scale) if self.rounds else None
        )
        if any(solution.values is None for solution in solutions):
            raise refusal(
                "a bundle of scenarios is unbounded by itself, so ph cannot start", "Use --method ef or lshaped"
            )
        self.plans = np.array([solution.values for solution in solutions])
        if not self.rounds:
            self._choose_rho()
        for shell, plan, solution in zip(shells, self.plans, solutions, strict=True):
            shell._mpisppy_data.solution_available, shell._mpisppy_data.outer_bound = True, solution.bound
            for (key, variable), value, rho in zip(
                shell._mpisppy_data.nonant_indices.items(), plan.tolist(), self.rho.tolist(), strict=True
            ):
                variable.value, shell._mpisppy_model.rho[key] = value, rho

    def _choose_rho(self) -> None:
        """Cost over spread (Watson and Woodruff, 2011), with stand-ins where either is 0."""
        example = self.problem.program(0)
        cost, whole = np.abs(example.cost[: len(self.rho)]), example.integer[: len(self.rho)]
        average = self.chances @ self.plans
        spread = self.chances @ np.abs(self.plans - average)
        self.scale = np.where(
            whole,
            1.0,
            np.maximum(np.maximum(spread, 0.05 * np.abs(average)), np.median(spread[~whole]) if (~whole).any() else 0),
        )
        self.scale[self.scale == 0] = self.scale.max() or 1.0
        self.rho = np.where(cost > 0, cost, np.median(cost[cost > 0]) if cost.any() else 1.0) / (2 * self.scale)

    def sync(self) -> None:
        self.incumbents.try_near(
            self.chances @ self.plans, self.plans[self.rounds % len(self.plans)], self.scale, self.bounds
        )
        self.infeasible = self.incumbents.impossible and self.bounds.plan is None
        if self.rounds and not self.is_converged():
            self.solve_bundles(None)
        self.rounds, self.idle = self.rounds + 1, self.idle + 1
        if self.bounds.objective - self.bounds.bound < 0.98 * self.milestone:
            self.milestone, self.idle = self.bounds.objective - self.bounds.bound, 0
        self.bounds.show(f"Progressive hedging, round {self.rounds}", self.run)

    def is_converged(self) -> bool:
        return self.bounds.closed or self.run.stopped or self.idle >= PATIENCE or self.infeasible


def solve_hedging(workers: Workers, run: Run, gap: float) -> Outcome:
    from mpisppy.opt.ph import PH

    hub = _Hub(workers, run, gap)
    names = {f"bundle{number}": float(chance) for number, chance in enumerate(hub.chances)}

    def first_stage_only(name: str) -> Any:
        shell = pyo.ConcreteModel()
        shell.x, shell.cost = pyo.Var(range(len(hub.rho)), initialize=0), pyo.Objective(expr=0)
        sppy.mark_first_stage(shell, list(shell.x.values()))
        shell._mpisppy_probability = names[name]
        return shell

    class BundledPH(PH):
        def solve_loop(self, **_: Any) -> None:
            hub.solve_loop(list(self.local_scenarios.values()))

        def _unused(self, *_: Any, **__: Any) -> None:
            """The solvers and the objective's extra terms are the workers' business."""

        _create_solvers = attach_PH_to_objective = _attach_PH_to_objective_after_iter0 = _unused
        _check_prox_solver_capability = _check_prox_solve_succeeded = _reraise_as_prox_capability_error = _unused

    options = {"solver_name": run.solver, "PHIterLimit": MOST_ROUNDS, "defaultPHrho": 1, "convthresh": -1}
    method = BundledPH(
        options | {"verbose": False, "display_progress": False}, list(names), first_stage_only, mpicomm=sppy.NO_MPI
    )
    method.spcomm = hub
    with suppress(_Stop):
        method.ph_main(finalize=False)
    return infeasible_outcome(hub.problem, run) if hub.infeasible else hub.bounds.outcome(run)
