"""Find the release policy of a two-stage line with random yields, then compare changed settings or columns.

python runners/problems/run_two_stage_yield.py data/two-stage-yield --set shortage_cost=200 --set 'stages.yield[1]=0.9'
"""

import argparse
import json
from pathlib import Path
from typing import Any

import lotwise


def assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE as a pair. The value is a number or a boolean where it reads as one, and text otherwise."""
    key, value = text.split("=", 1)
    try:
        return key, json.loads(value)
    except json.JSONDecodeError:
        return key, value


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "case", nargs="?", default=lotwise.example("two-stage-yield"), help="a data folder; default: two-stage-yield"
    )
    parser.add_argument(
        "--set", type=assignment, action="append", metavar="KEY=VALUE", help="a change to compare; may be repeated"
    )
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve")
    parser.add_argument("--out", type=Path, default=Path("out/two-stage-yield"), help="default: %(default)s")
    return parser.parse_args()


def main() -> int:
    options = read_options()
    case = lotwise.load_case(options.case)
    base = lotwise.solve(case, time_limit=options.time_limit, out=options.out / "base")
    print(base.summary())
    if base.plan is None:
        return 1

    if options.set:
        lotwise.solve(case, set=dict(options.set), time_limit=options.time_limit, out=options.out / "changed")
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
