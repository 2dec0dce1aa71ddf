"""Speed and quality of lot sizing. Run it alone on the machine.

python runners/benchmarks/bench_sclsp.py published cases scaling grid against-pla trigeiro --trigeiro FOLDER
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import lotwise
from lotwise.problems.sclsp import generate_case, paper_grid

# As listed by Lemoine-OR/LotSizingDataModel.Benchmarks; G30's is for unit times of 1.
OPTIMA = {"G30": 37721, "G62": 61746, "G53": 74634, "G69": 130596, "G57": 136509, "G72": 287929}


def row(result: lotwise.Result) -> dict[str, object]:
    gap = None if result.gap is None else 100 * result.gap
    return {"cost": result.objective, "gap %": gap, "seconds": result.seconds, "met": result.metrics.get("targets_met")}


def timed_solve(case: lotwise.Case, **options: Any) -> tuple[lotwise.Result, dict[float, float]]:
    """The result, and the second at which the progress line first showed each cost."""
    started, reached = time.perf_counter(), dict[float, float]()

    def watch(text: str) -> None:
        if text.startswith("Cost"):
            reached.setdefault(float(text.split()[1].replace(",", "")), time.perf_counter() - started)

    return lotwise.solve(case, progress=watch, **options), reached


def published(_: argparse.Namespace) -> pd.DataFrame:
    started = time.perf_counter()
    lotwise.sample_scenarios(lotwise.example("sclsp-24x24"), sampler="mpds", count=200)
    print(f"MPDS, 200 scenarios x 24 x 24, with its fit: {time.perf_counter() - started:.1f} s")
    pairs = [(case, method) for case in ("sclsp-12x12", "sclsp-12x12-tight") for method in ("pla", "saa", "pla-tuned")]
    return pd.DataFrame({"case": c, "method": m} | row(lotwise.solve(lotwise.example(c), method=m)) for c, m in pairs)


def cases(_: argparse.Namespace) -> pd.DataFrame:
    limits = {"sclsp-12x12": 10, "sclsp-12x12-tight": 10, "sclsp-24x24": 10, "sclsp-240x52": 20}
    return pd.DataFrame({"case": c} | row(lotwise.solve(lotwise.example(c), time_limit=s)) for c, s in limits.items())


def scaling(_: argparse.Namespace) -> pd.DataFrame:
    """The whole command, in a process of its own so that its peak memory shows."""
    rows = []
    for products in (125, 250, 500, 1000):
        case = generate_case(products, 52, utilisation=0.9, tbo=4)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "case.toml").write_text('problem = "sclsp"\nend_stock = "initial"\n')
            for name in ("products", "periods", "demand"):
                case.tables[name].to_csv(Path(folder, f"{name}.csv"), index=False)
            started, command = time.perf_counter(), [sys.executable, "-m", "lotwise", "solve", folder, "--json"]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            assert process.stdout is not None
            gap, peak = json.load(process.stdout)["gap"], os.wait4(process.pid, 0)[2].ru_maxrss
        rows.append(
            {"products": products, "gap %": 100 * gap, "seconds": time.perf_counter() - started, "MB": peak / 1024}
        )
    return pd.DataFrame(rows)


def grid(_: argparse.Namespace) -> pd.DataFrame:
    runs = pd.DataFrame(item | row(lotwise.solve(generate_case(**item), time_limit=10)) for item in paper_grid())
    print(f"{len(runs)} instances, {runs['met'].eq(True).sum()} with every target met")
    both = pd.concat([runs, runs.assign(tbo="all")])
    return both.groupby("tbo").agg({"gap %": ["mean", "max"], "seconds": ["mean", "median"]}).reset_index()


def against_pla(options: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for index in np.random.default_rng(0).permutation(8).repeat(3) + np.arange(0, 192, 8):
        case = generate_case(**paper_grid()[index])
        ours, history = timed_solve(case, time_limit=10)
        pla = lotwise.solve(case, method="pla", time_limit=options.pla_limit)
        goal = pla.objective if pla.status == "feasible" else np.nan
        reached = next((seconds for cost, seconds in history.items() if goal and cost <= goal + 0.005), np.nan)
        above = 100 * (ours.objective / goal - 1) if ours.objective and goal else np.nan
        rows.append({"instance": index, "pla s": pla.seconds, "reached s": reached, "above pla %": above})
        print(rows[-1], file=sys.stderr)
    table = pd.DataFrame(rows).assign(sooner=lambda t: t["pla s"] / t["reached s"])
    print(
        f"Geometric mean {np.exp(np.log(table['sooner']).mean()):.0f}x sooner, over {table['sooner'].count()} instances"
    )
    return table


def textbook(case: lotwise.Case, seconds: float) -> float:
    """The big-M model with stock balances, in HiGHS."""
    demand, products = case.array("demand", "mean"), case.tables["products"]
    items, periods, capacity = range(len(demand)), range(demand.shape[1]), case.array("periods", "capacity")
    model = pyo.ConcreteModel()
    model.lot, model.stock = (pyo.Var(items, periods, domain=pyo.NonNegativeReals) for _ in range(2))
    model.setup, model.rows = pyo.Var(items, periods, domain=pyo.Binary), pyo.ConstraintList()
    cost = 0
    for t in periods:
        used = 0
        for i, item in enumerate(products.itertuples()):
            most = min(demand[i, t:].sum(), (capacity[t] - item.setup_time) / item.unit_time)
            model.rows.add((model.stock[i, t - 1] if t else 0) + model.lot[i, t] == demand[i, t] + model.stock[i, t])
            model.rows.add(model.lot[i, t] <= most * model.setup[i, t])
            used += item.unit_time * model.lot[i, t] + item.setup_time * model.setup[i, t]
            cost += item.holding_cost * model.stock[i, t] + item.setup_cost * model.setup[i, t]
        model.rows.add(used <= capacity[t])
    model.cost = pyo.Objective(expr=cost)
    pyo.SolverFactory("appsi_highs").solve(model, timelimit=seconds, options={"mip_rel_gap": 0})
    return pyo.value(model.cost)


def trigeiro(options: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for name, optimum in OPTIMA.items():
        case = lotwise.load_case(
            options.trigeiro / f"{name}.DAT", set={"products.unit_time": 1} if name == "G30" else {}
        )
        ours, history = timed_solve(case, time_limit=30, gap=0)
        known = {"file": name, "optimum": optimum, "textbook": textbook(case, 30)}
        rows.append(known | row(ours) | {"found at s": max(history.values())})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parts = {part.__name__.replace("_", "-"): part for part in (published, cases, scaling, grid, against_pla, trigeiro)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--trigeiro", type=Path, default=Path("trigeiro"), help="the folder with G30.DAT and the rest")
    parser.add_argument("--pla-limit", type=float, help="seconds allowed to each pla run")
    arguments = parser.parse_args()
    lotwise.solve(lotwise.example("sclsp-12x12"))  # compiles the kernels
    for chosen in arguments.parts:
        print(f"\n== {chosen}")
        print(parts[chosen](arguments).round(3).to_string(index=False), flush=True)
