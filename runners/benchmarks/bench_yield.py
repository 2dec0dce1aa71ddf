"""Speed of the two dynamic programs. Run it alone on the machine; name two_stage or yield_capacity for just one."""

import argparse
import itertools
import resource
import time
from typing import Any

import numpy as np
import pandas as pd

import lotwise


def line_case(
    products: int, periods: int, demand: int, seed: int, breakdowns: bool, load: float = 0.7
) -> dict[str, Any]:
    """``load`` is the time that the expected number of units to release takes, as a share of capacity."""
    rng = np.random.default_rng(seed)
    names = [f"item-{n + 1}" for n in range(products)]
    table = pd.DataFrame(
        {
            "product": names,
            "unit_time": rng.integers(5, 21, products) / 100,
            "yield": rng.integers(80, 96, products) / 100,
        }
    )
    wanted = rng.integers(round(0.8 * demand), round(1.2 * demand) + 1, (products, periods))
    capacity = round((table["unit_time"] / table["yield"]) @ wanted.mean(axis=1) / load, 2)
    wide = pd.DataFrame(wanted, pd.Index(names, name="product"), range(1, periods + 1))
    failures = {"mean_time_between_failures": 1.5, "mean_time_to_repair": 0.25} if breakdowns else {}
    return {"problem": "yield-capacity", "capacity": capacity, "products": table, "demand": wide, **failures}


def two_stage() -> None:
    case = lotwise.example("two-stage-yield")
    lotwise.solve(case)  # compiles the kernels
    started = time.perf_counter()
    yields, sizes = (0.9, 0.99, 0.999), ((10, 100), (10, 200), (20, 100))
    for first, second, (periods, demand) in itertools.product(yields, yields, sizes):
        lotwise.solve(
            case, set={"stages.yield[1]": first, "stages.yield[2]": second, "periods": periods, "demand": demand}
        )
    print(f"Table 1's 27 cases, read, solved and checked: {time.perf_counter() - started:.1f} s")
    result = lotwise.solve(case, set={"stages.yield": 0.999, "periods": 30, "demand": 1000})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"30 periods, demand 1,000: {result.status}, {result.objective:,.2f}, {result.seconds:.1f} s, {peak:,.0f} MB")


def yield_capacity() -> None:
    lotwise.solve(lotwise.example("yield-capacity"))
    for breakdowns in (False, True):
        print("With breakdowns:" if breakdowns else "With no breakdowns:")
        for seed in range(3):
            result = lotwise.solve(line_case(5, 3, 10, seed, breakdowns), method="exact", time_limit=60)
            print(
                f"  5 x 3: {result.status}, {result.objective:.6f}, {result.seconds:.1f} s, states {result.metrics['states']}"
            )
        for products, seed in ((3, 0), (3, 1), (3, 2), (4, 0)):
            small = line_case(products, 2, 10, seed, breakdowns)
            pruned, plain = (
                lotwise.solve(small, method="exact", set={"pruning": p}, time_limit=60) for p in ("full", "none")
            )
            ratio = plain.seconds / pruned.seconds
            print(
                f"  {products} x 2: {pruned.seconds:.2f} s, unpruned {plain.seconds:.1f} s ({plain.status}): {ratio:.0f}x"
            )
        for load in (0.7, 0.8, 0.9):
            result = lotwise.solve(line_case(20, 12, 100, 0, breakdowns, load))
            print(
                f"  20 x 12 at load {load}: {result.objective:.6g}, bound {result.bound:.6g}, "
                f"period by period {result.metrics['period_by_period']:.6g}, {result.seconds:.1f} s"
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (two_stage, yield_capacity)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)}; default: all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := [name for name in chosen if name not in parts]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(parts)}")
    for name in chosen:
        parts[name]()
