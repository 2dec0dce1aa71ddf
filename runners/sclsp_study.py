import runpy
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parent / "studies" / "sclsp_study.py"), run_name="__main__")
