"""Do time limits and Ctrl-C hold? Times the command line, from start to exit. Run it alone on the machine."""

import argparse
import json
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

MARGIN_SECONDS = 3
MARGIN_SHARE = 0.1
BREWERY = ["--scenarios", "sampler=random,count=1000,cv=0.1"]


def write_case(case: dict[str, Any], folder: Path) -> str:
    folder.mkdir()
    settings = []
    for name, value in case.items():
        if hasattr(value, "to_csv"):
            value.to_csv(folder / f"{name}.csv", index=value.index.name is not None)
        else:
            settings.append(f"{name} = {json.dumps(value)}\n")
    (folder / "case.toml").write_text("".join(settings))
    return str(folder)


def trials(folder: Path) -> dict[str, list[str]]:
    """The arguments of `lotwise solve` for runs that would each take far longer than the limit."""
    from bench_wafer import wafer_case
    from bench_yield import line_case

    import lotwise

    wide = write_case(wafer_case(8, 10, 10, 12, 0.9), folder / "wide")
    deep = write_case(wafer_case(1, 4, 5, 6, 0.9), folder / "deep")
    line = write_case(line_case(6, 3, 12, 0, breakdowns=True), folder / "line")
    long_line = write_case(line_case(20, 12, 100, 0, breakdowns=True, load=0.9), folder / "long-line")
    order = [str(lotwise.example("two-stage-yield")), "--set", "stages.yield=0.999", "--set", "periods=60"]
    brewery = [str(lotwise.example("brewery")), *BREWERY]
    return {
        "wafer-exact": [deep, "--method", "exact"],
        "wafer-sddp": [wide, "--method", "sddp"],
        "wafer-rolling": [wide, "--method", "rolling"],
        "yield-exact": [line, "--method", "exact", "--set", "pruning=paper"],
        "yield-anytime": [long_line, "--method", "anytime"],
        "order-exact": [*order, "--set", "demand=1500"],
        "order-grouped": [*order, "--set", "demand=500", "--method", "grouped"],
        "brewery-ef": [*brewery, "--method", "ef"],
        "brewery-lshaped": [*brewery, "--method", "lshaped"],
        "brewery-ph": [*brewery, "--method", "ph", "--jobs", "2"],
        "sclsp": [str(lotwise.example("sclsp-240x52"))],
    }


def timed(arguments: list[str], seconds: float, ctrl_c: bool) -> tuple[bool, str]:
    """Whether the run ended in time, and a line about it. Ctrl-C goes to the first process only, as `kill` sends it."""
    limit = [] if ctrl_c else ["--time-limit", str(seconds)]
    command = [sys.executable, "-m", "lotwise", "solve", *arguments, *limit, "--json"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            output = process.communicate(timeout=seconds if ctrl_c else None)[0]
        except subprocess.TimeoutExpired:
            process.send_signal(signal.SIGINT)
            output = process.communicate()[0]
    late = time.perf_counter() - started - seconds
    result = json.loads(output or '{"status": "error"}')
    if not ctrl_c:
        late -= result.get("run", {}).get("compile_seconds", 0)
    allowed = MARGIN_SECONDS + (0 if ctrl_c else MARGIN_SHARE * seconds)
    outcome = result.get("error") or f"objective {result.get('objective')}, bound {result.get('bound')}"
    held = late <= allowed and result["status"] != "error"
    return held, f"{late:+6.1f} s of {allowed:.1f}  {result['status']}, {outcome}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the trials whose names start so, such as wafer or brewery-ph")
    parser.add_argument("--seconds", type=float, default=10, help="the time limit, and when Ctrl-C comes (default 10)")
    parser.add_argument("--only", choices=["limit", "ctrl-c"], help="one of the two checks")
    parser.add_argument("--solve", metavar="ARGUMENTS", help="a trial of your own instead: 'CASE --model FILE'")
    options = parser.parse_args()
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        chosen = {"own": shlex.split(options.solve)} if options.solve else trials(Path(folder))
        for name, arguments in chosen.items():
            if options.names and not name.startswith(tuple(options.names)):
                continue
            for check in [options.only] if options.only else ["limit", "ctrl-c"]:
                held, line = timed(arguments, options.seconds, ctrl_c=check == "ctrl-c")
                failures += not held
                print(f"{name:16} {check:7} {'held' if held else 'FAILED':7}{line}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
