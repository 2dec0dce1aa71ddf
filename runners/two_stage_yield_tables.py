import runpy
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parent / "studies" / "two_stage_yield_tables.py"), run_name="__main__")
