"""Tables 5 to 9 and Figure 3 of Stadtler and Heinrichs (2024), on any slice of their grid.

    python runners/studies/sclsp_study.py --where products=12 periods=12 --take 24 --jobs 2

Each run is saved as it ends, so the same command resumes after a kill.
"""

import argparse
import json
import multiprocessing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lotwise
from lotwise.problems.sclsp import generate_case, paper_grid

FACTORS = ("service_level", "cv", "utilisation", "tbo")


def solve_one(task: tuple[Path, dict[str, Any], str, str, int]) -> dict[str, Any]:
    folder, instance, method, variant, size = task
    file = folder / f"{instance['seed']}-{method}-{variant}-{size}.json"
    if not file.exists():
        sampled = method == "saa"
        changes = (
            {"sampler": variant, "scenario_count": size} if sampled else {"pla_spacing": variant, "pla_points": size}
        )
        result = lotwise.solve(generate_case(**instance), method=method, set=changes | {"simulation_runs": 0})
        row = instance | {"method": method, "variant": variant, "size": size, "valid": result.status == "feasible"}
        if result.objective is not None:
            before = list(result.metrics.get("service_before_tuning", {}).values())
            row |= result.metrics["breakdown"] | {"cost": result.objective, "seconds": result.seconds, "before": before}
            row["over"] = 100 * (result.tables["service"]["service"].mean() - instance["service_level"])
        file.with_suffix(".part").write_text(json.dumps(row))
        file.with_suffix(".part").replace(file)
    return json.loads(file.read_text())


def fulfilment(runs: pd.DataFrame) -> pd.Series:
    """The share of instances (SL) and products (SLP) within so many points of the target before fine-tuning."""
    lacking = [100 * (row.service_level - np.array(row.before)) for row in runs.itertuples()]
    margins = (0, 0.1, 0.5, 1, 2)
    whole = {f"SL{m}": 100 * np.mean([points.max() <= m for points in lacking]) for m in margins}
    return pd.Series(whole | {f"SLP{m}": 100 * np.mean(np.concatenate(lacking) <= m) for m in margins})


def savings(runs: pd.DataFrame, base: pd.DataFrame, on: list[str], cost: str = "cost") -> pd.DataFrame:
    """Mean saving in percent against the same instance in ``base``, overall and by factor."""
    pairs = runs.merge(base[[*on, cost]], on=on, suffixes=("", "_base"))
    pairs = pairs.assign(saving=100 * (1 - pairs[cost] / pairs[f"{cost}_base"]), all="instances")
    tables = {f: pairs.pivot_table("saving", f, ["method", "variant", "size"]) for f in ("all", *FACTORS)}
    return pd.concat(tables)


def report(runs: pd.DataFrame, folder: Path) -> None:
    print(f"{runs['seed'].nunique()} instances, {len(runs)} runs, {(~runs['valid']).sum()} without a valid plan.\n")
    runs = runs[runs["valid"]]
    saa, pla = runs[runs["method"] == "saa"], runs[runs["method"] != "saa"]
    mpds = saa[(saa["variant"] == "mpds") & (saa["size"] == saa["size"].max())]
    coarse = savings(pla[pla["method"] == "pla"], pla[pla["size"] == 10], ["seed"]).iloc[0]["pla"]
    tables = {
        "Table 5: service before fine-tuning, %": saa.groupby(["variant", "size"])[["service_level", "before"]].apply(
            fulfilment
        ),
        "Tables 6 and 8: points over the target": runs.pivot_table(
            "over", ["method", "variant", "size"], "service_level", margins=True
        ),
        "Table 7: saving against descriptive sampling, %": savings(
            saa, saa[saa["variant"] == "descriptive"], ["seed", "size"]
        ),
        **{
            f"Table 9: PLA's saving against MPDS, %, {c}": savings(pla, mpds, ["seed"], c)
            for c in ("cost", "setup", "holding")
        },
        "Section 5.3: saving from fine-tuning PLA's setups, %": savings(
            pla[pla["method"] == "pla-tuned"], pla[pla["method"] == "pla"], ["seed", "variant", "size"]
        ),
        "Figure 3: saving against 10 points round the mean, %": coarse,
        "Mean seconds": runs.groupby(["method", "variant", "size"])["seconds"].mean(),
    }
    for title, table in tables.items():
        print(title, table.round(2).to_string(), "", sep="\n")
    figure = Figure()
    axes = figure.subplots(subplot_kw={"xlabel": "evenly spaced points", "ylabel": "saving against 10 points, %"})
    axes.plot(coarse["even"], marker="o")
    figure.savefig(folder / "figure-3.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--where", nargs="*", default=[], metavar="FACTOR=VALUE")
    parser.add_argument("--take", type=int, help="a seeded sample of this many instances")
    parser.add_argument("--samplers", nargs="*", default=["halton", "sobol"], help="beside descriptive and mpds")
    parser.add_argument("--scenarios", nargs="+", type=int, default=[30, 40, 50])
    parser.add_argument("--points", nargs="+", type=int, default=[20, 30, 40, 50, 75, 100])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out/sclsp-study"))
    options = parser.parse_args()

    wanted = [text.split("=") for text in options.where]
    grid = [item for item in paper_grid() if all(item[name] == float(value) for name, value in wanted)]
    grid = [grid[i] for i in np.random.default_rng(0).permutation(len(grid))[: options.take]]
    setups = [
        ("saa", sampler, count) for sampler in ("descriptive", "mpds", *options.samplers) for count in options.scenarios
    ]
    setups += [("pla", "focused", 10), *(("pla", "even", points) for points in options.points)]
    setups += [("pla-tuned", "even", max(options.points))]
    options.out.mkdir(parents=True, exist_ok=True)
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        rows = pool.map(solve_one, [(options.out, instance, *setup) for instance in grid for setup in setups], 1)
    report(pd.DataFrame(rows), options.out)


if __name__ == "__main__":
    main()
