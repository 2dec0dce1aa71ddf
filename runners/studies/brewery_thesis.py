"""Tables 4.12 and 4.13 of Vineet (2006) beside ours."""

import argparse

import pandas as pd

import lotwise

CASE = lotwise.example("brewery")
# Example -> wait-and-see, stochastic optimum, EVPI, then the expected profit of each scenario's own plan.
PUBLISHED = {
    1: (6597632, 5857792, 739840, (5711312, 5840132, 5475825)),
    2: (5965976, 5711869, 254107, (5711660, 4563593, 2963360)),
    3: (6283971, 5747722, 536249, (5711381, 5584824, 4231776)),
    4: (6339587, 5720982, 618605, (5705693, 5494221, 4471778)),
}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    summary, plans = [], []
    for example, (ws, rp, evpi, own_plans) in PUBLISHED.items():
        scenarios = f"brewery-example-{example}"
        result = lotwise.solve(CASE, scenarios=scenarios)
        metrics = result.metrics
        summary.append((example, ws, metrics["ws"], rp, result.objective, evpi, metrics["evpi"], metrics["vss"]))
        for ours, published in zip(result.tables["scenario_plans"].itertuples(), own_plans, strict=True):
            alone = lotwise.solve(CASE, scenarios=pd.DataFrame({"scenario": [ours.plan_of], "probability": [1]}))
            lifted = lotwise.evaluate(CASE, alone, scenarios=scenarios, set={"products.finished_capacity": 1e9})
            plans.append(
                (
                    example,
                    ours.plan_of,
                    published,
                    ours.expected,
                    lifted.objective,
                    rp - published,
                    ours.stochastic_gain,
                )
            )

    for title, rows, columns in (
        ("Table 4.12", summary, ["example", "WS", "ours", "RP", "ours", "EVPI", "ours", "textbook VSS"]),
        ("Table 4.13", plans, ["example", "plan of", "EVS", "ours", "ours, store lifted", "its VSS", "ours"]),
    ):
        table = pd.DataFrame(rows, columns=columns)
        print(title, table.to_string(index=False, na_rep="infeasible", float_format="{:,.2f}".format), "", sep="\n")
    print("The thesis ignores the finished-goods store in Table 4.13, and weights example 4 with 0.333 three times.")
    print("Its figures for the low and the high plan differ from ours by a constant: see docs/brewery.md.")


if __name__ == "__main__":
    main()
