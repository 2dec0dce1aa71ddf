"""Large scenario sets and parallel speed-up, on the brewery. Run it alone; name parts to run only those."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import lotwise

CASE = lotwise.example("brewery")


def command(*arguments: object) -> tuple[dict[str, Any], float, float]:
    """A command's JSON, its seconds and its peak MB."""
    started = time.perf_counter()
    line = [sys.executable, "-m", "lotwise", *map(str, arguments), "--json"]
    process = subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert process.stdout is not None
    answer, peak = json.load(process.stdout), os.wait4(process.pid, 0)[2].ru_maxrss / 1024
    return answer, time.perf_counter() - started, peak


def startup() -> None:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "lotwise", "--help"], capture_output=True, check=True)
    print(f"--help: {time.perf_counter() - started:.2f} s; the brewery: {command('solve', CASE)[1]:.1f} s")


def thousand() -> None:
    options = ("solve", CASE, "--scenarios", "sampled-1000", "--gap", 1e-4, "--set", "metrics=none")
    ours, seconds, _ = command(*options)
    plain, plain_seconds, _ = command(*options, "--method", "ef", "--time-limit", 12 * seconds)
    print(f"1,000 scenarios: {ours['method']} gap {ours['gap']:.4%} in {seconds:.0f} s")
    print(f"  ef: {plain['status']}, gap {plain['gap']}, {plain_seconds:.0f} s: {plain_seconds / seconds:.1f}x")


def ten_thousand() -> None:
    result, seconds, peak = command("solve", CASE, "--scenarios", "sampled-10000")
    print(f"10,000 scenarios, one worker: gap {result['gap']:.4%} in {seconds:.0f} s and {peak:,.0f} MB")


def speed_up(name: str, one: float, two: float) -> None:
    print(f"{name}: {one:.1f} s on 1 worker, {two:.1f} s on 2: {one / two:.2f}x, serial share {2 * two / one - 1:.0%}")


def whole_solve() -> None:
    """With EVPI. The serial share is by Amdahl's law, from the part of the wall time in which one core was idle."""
    seconds = []
    for jobs in (1, 2):
        before = sum(os.times()[2:4])
        seconds.append(command("solve", CASE, "--scenarios", "sampled-1000", "--jobs", jobs)[1])
        cpu = sum(os.times()[2:4]) - before
    speed_up("The whole solve over 1,000 scenarios", *seconds)
    print(f"  {cpu:.1f} s of CPU on two workers, of which {(2 * seconds[1] - cpu) / cpu:.0%} ran alone")


def hedging() -> None:
    result, seconds, _ = command("solve", CASE, "--method", "ph", "--time-limit", 60)
    best = command("solve", CASE)[0]["objective"]
    print(f"ph: {1 - result['objective'] / best:.4%} from the optimum, gap {result['gap']:.2%}, in {seconds:.0f} s")


def sweep() -> None:
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        factors = [1 + n / 200 for n in range(80)]
        study.write_text(f'cases = [{json.dumps(str(CASE))}]\n[parameters]\n"products.price*" = {factors}\n')
        speed_up(
            "A sweep of 80 runs",
            *(command("sweep", study, "--jobs", n, "--out", Path(folder, str(n)))[1] for n in (1, 2)),
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (startup, thousand, ten_thousand, whole_solve, hedging, sweep)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)}; default: all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := [name for name in chosen if name not in parts]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(parts)}")
    for name in chosen:
        parts[name]()
