"""Exact against approximate profit for the wafer paper's problems 1 to 12, with the data as printed."""

import argparse

import numpy as np
import pandas as pd

import lotwise

BASE = lotwise.load_case(lotwise.example("wafer"), set={"metrics": "none"})
LOW, EVEN = ([0.31, 0.69], [[0.25, 0.35], [0.225, 0.7]]), ([0.5, 0.5], [[0.25, 0.35], [0.225, 0.7]])
WIDE = [0.5, 0.5], [[0.44, 0.75], [0.06, 0.75]]  # the first outcome's yields sum above 1
SECOND = [[212, 250, 212, 250, 231, 231], [612] * 6]
SIXTH = [[350, 400, 350, 400, 375, 375], [861] * 6]
TENTH = [[250] * 6, [938, 1063, 938, 1063, 1000, 1000]]


def steady(first: int, second: int) -> list[list[int]]:
    return [[first] * 6, [second] * 6]


# Problem -> outcomes, demand, capacity, and the printed exact and approximate objectives.
PROBLEMS = {
    1: (LOW, steady(231, 500), None, 9906, 9710),
    2: (LOW, SECOND, None, 10065, 9682),
    3: (LOW, steady(231, 500), 1500, 9856, 9561),
    4: (LOW, SECOND, 1500, 9799, 9559),
    5: (EVEN, steady(375, 861), None, 10756, 9435),
    6: (EVEN, SIXTH, None, 10938, 9438),
    7: (EVEN, steady(375, 861), 1200, 10305, 8993),
    8: (EVEN, SIXTH, 1500, 9948, 9058),
    9: (WIDE, steady(250, 1000), None, 19950, 18580),
    10: (WIDE, TENTH, None, 19950, 18410),
    11: (WIDE, steady(250, 1000), 1500, 19833, 18044),
    12: (WIDE, TENTH, 1500, 19790, 17773),
}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rows = []
    for number, ((chances, yields), demand, capacity, printed, approximate) in PROBLEMS.items():
        tables = {
            "yields": BASE.tables["yields"].assign(**{"probability": np.repeat(chances, 2), "yield": np.ravel(yields)}),
            "demand": BASE.tables["demand"].assign(demand=np.ravel(demand)),
            "periods": BASE.tables["periods"].assign(capacity=capacity),
        }
        case = {**BASE.settings, **BASE.tables, **tables}
        results = {
            rule: lotwise.solve(case, method="rolling", set={"downgrading": rule})
            for rule in ("quantile", "mean", "lp")
        }
        profits = pd.Series(
            {
                name: result.objective
                for name, result in (results | {"sddp": lotwise.solve(case, method="sddp")}).items()
            }
        )
        exact = lotwise.solve(case, method="exact").objective
        losses = (100 * (1 - profits / exact)).add_suffix(" loss %")
        rows.append(
            {
                "problem": number,
                "printed": printed,
                "printed loss %": 100 * (1 - approximate / printed),
                "exact": exact,
                **losses,
            }
        )
    print(pd.DataFrame(rows).round(2).to_string(index=False))
    print("The printed objectives do not follow from the printed data, so only the losses compare.")


if __name__ == "__main__":
    main()
