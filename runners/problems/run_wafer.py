"""Plan wafer starts under random yields, then compare a variant of the model.

    python runners/problems/run_wafer.py data/wafer --model my_variant.py

A variant has BASE = "wafer.py" and a function modify(model, case, tree). The case's yields table gives the scenarios.
"""

import argparse
from pathlib import Path

import lotwise


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", nargs="?", default=lotwise.example("wafer"), help="a data folder; default: wafer")
    parser.add_argument("--model", help="a model file to compare with the case's own")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve")
    parser.add_argument("--out", type=Path, default=Path("out/wafer"), help="default: %(default)s")
    return parser.parse_args()


def main() -> int:
    options = read_options()
    case = lotwise.load_case(options.case)
    base = lotwise.solve(case, time_limit=options.time_limit, out=options.out / "base")
    print(base.summary())
    if base.plan is None:
        return 1

    if options.model:
        lotwise.solve(
            options.case,  # the folder again, since a model file may read columns and settings of its own
            model=options.model,
            method="exact",  # the only method that reads a model file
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
