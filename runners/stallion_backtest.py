import runpy
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parent / "studies" / "stallion_backtest.py"), run_name="__main__")
