"""Large scenario sets and parallel speed-up, on the brewery. Run it alone; name parts to run only those."""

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


def wait_and_see() -> None:
    """Timed from the first progress message of that step to the last."""
    seconds, stamps = [], list[tuple[float, str]]()
    for jobs in (1, 2):
        stamps.clear()
        lotwise.solve(
            CASE,
            scenarios="sampled-1000",
            gap=1e-4,
            jobs=jobs,
            progress=lambda text: stamps.append((time.perf_counter(), text)),
        )
        own = [n for n, (_, text) in enumerate(stamps) if text.startswith("Wait-and-see")]
        seconds.append((stamps[own[-1]][0] - stamps[own[0] - 1][0], stamps[-1][0] - stamps[0][0]))
    speed_up("Wait-and-see over 1,000 scenarios", seconds[0][0], seconds[1][0])
    speed_up("The whole solve round it", seconds[0][1], seconds[1][1])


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
    for part in (startup, thousand, ten_thousand, wait_and_see, sweep):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
