import runpy
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parent / "benchmarks" / "bench_scenarios.py"), run_name="__main__")
