"""Size lots to meet service targets, then compare a variant of the model or a plan made on a scenario set.

python runners/problems/run_lot_sizing.py data/sclsp-12x12 --model models/variants/sclsp_minimum_lot.py
python runners/problems/run_lot_sizing.py data/sclsp-12x12 --scenarios sampler=mpds,count=30
"""

import argparse
from pathlib import Path

import lotwise


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "case", nargs="?", default=lotwise.example("sclsp-12x12"), help="a data folder; default: sclsp-12x12"
    )
    parser.add_argument("--model", help="a model file to compare with the case's own")
    parser.add_argument("--scenarios", help="a scenario set to plan on, by sample average approximation")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve")
    parser.add_argument("--out", type=Path, default=Path("out/lot-sizing"), help="default: %(default)s")
    return parser.parse_args()


def main() -> int:
    options = read_options()
    case = lotwise.load_case(options.case)
    base = lotwise.solve(case, time_limit=options.time_limit, out=options.out / "base")
    print(base.summary())
    if base.plan is None:
        return 1

    if options.model or options.scenarios:
        lotwise.solve(
            options.case,  # the folder again, since a model file may read columns and settings of its own
            model=options.model,
            scenarios=options.scenarios,
            method="saa" if options.scenarios else None,  # the default method works on the exact distributions
            time_limit=options.time_limit,
            out=options.out / "changed",
        )
        comparison = lotwise.compare([options.out / "base", options.out / "changed"])
        comparison.figures.to_csv(options.out / "comparison.csv", index=False)
        print(comparison.summary())

    print(f"Saved under {options.out}")
    return 0


if __name__ == "__main__":
    try:
        raise SystemExit(main())
    except lotwise.LotwiseError as error:
        raise SystemExit(str(error)) from None
