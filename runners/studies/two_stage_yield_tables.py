"""Tables 1 to 6 of Wu, Huang, Hsu and Su (2011). R_C is the true cost of the grouped policy over the optimum."""

import argparse
import itertools

import numpy as np
import pandas as pd

import lotwise

CASE = lotwise.load_case(lotwise.example("two-stage-yield"), set={"simulation_runs": 0})
YIELDS = list(itertools.product((0.9, 0.99, 0.999), repeat=2))
SIZES = ((10, 100), (10, 200), (20, 100))
GROUPS = {"Table 2, n = 5": 5, "Table 3, n = 10": 10, "Table 4, n = 15": 15, "Table 5, n = k + 1": 10**6}


def run(yields: tuple[float, ...], size: tuple[int, int], group: int = 1, **more: float) -> tuple[float, float]:
    changes = {"stages.yield[1]": yields[0], "stages.yield[2]": yields[1], "periods": size[0], "demand": size[1]}
    case = lotwise.load_case(CASE, set=changes | more | {"group_size": group})
    result = lotwise.solve(case, method="exact" if group == 1 else "grouped")
    assert result.objective is not None
    return result.objective, result.seconds


def show(title: str, values: np.ndarray, names: tuple[str, str]) -> None:
    columns = pd.MultiIndex.from_product([map(str, SIZES), names])
    print(
        title,
        pd.DataFrame(values.reshape(len(YIELDS), -1), map(str, YIELDS), columns).round(2).to_string(),
        "",
        sep="\n",
    )


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    run((0.9, 0.9), (2, 5)), run((0.9, 0.9), (2, 5), 5)  # compiles the kernels
    exact = np.array([[run(yields, size) for size in SIZES] for yields in YIELDS])
    show(f"Table 1: all 27 in {exact[..., 1].sum():.1f} s", exact, ("cost", "seconds"))
    for title, group in GROUPS.items():
        grouped = np.array([[run(yields, size, group) for size in SIZES] for yields in YIELDS])
        show(title, 100 * (grouped / exact - [1, 0]), ("R_C %", "R_T %"))

    low_yield = list(itertools.product((0.6, 0.8), (0.6, 0.8), (1, 2), (100, 200)))
    seconds = {
        demand: {
            periods: np.mean(
                [
                    run((a, b), (periods, demand), 1, **{"stages.unit_cost": c, "shortage_cost": m})[1]
                    for a, b, c, m in low_yield
                ]
            )
            for periods in (10, 15, 20)
        }
        for demand in (10, 50, 100, 200)
    }
    print("Table 6: mean seconds, periods by demand", pd.DataFrame(seconds).round(3), sep="\n")


if __name__ == "__main__":
    main()
