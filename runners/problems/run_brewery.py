"""Plan a brewery's purchases, then compare a variant of the model or another scenario set.

python runners/problems/run_brewery.py data/brewery --model models/variants/brewery_minimum_order.py
python runners/problems/run_brewery.py data/brewery --scenarios scenarios/brewery-example-2.csv
"""

import argparse
from pathlib import Path

import lotwise


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", nargs="?", default=lotwise.example("brewery"), help="a data folder; default: brewery")
    parser.add_argument("--model", help="a model file to compare with the case's own")
    parser.add_argument("--scenarios", help="a scenario set to compare with the case's own")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve")
    parser.add_argument("--out", type=Path, default=Path("out/brewery"), help="default: %(default)s")
    return parser.parse_args()


def main() -> int:
    options = read_options()
    case = lotwise.load_case(options.case)
    base = lotwise.solve(case, time_limit=options.time_limit, out=options.out / "base")
    print(base.summary())
    if base.plan is None:
        return 1

    if options.model or options.scenarios:
        # From the folder again, since a model file may read columns and settings of its own.
        change = {"model": options.model, "scenarios": options.scenarios}
        lotwise.solve(options.case, **change, time_limit=options.time_limit, out=options.out / "changed")
        comparison = lotwise.compare([options.out / "base", options.out / "changed"])
        comparison.figures.to_csv(options.out / "comparison.csv", index=False)
        print(comparison.summary())

        # What it costs to ignore the change: the base plan, held fixed under it.
        kept = lotwise.evaluate(options.case, base, **change, out=options.out / "kept")
        print(f"The base plan under the change: {kept.status}, objective {kept.objective}")

    print(f"Saved under {options.out}")
    return 0


if __name__ == "__main__":
    try:
        raise SystemExit(main())
    except lotwise.LotwiseError as error:
        raise SystemExit(str(error)) from None
