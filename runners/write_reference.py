import runpy
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parents[1] / ".ci" / "write_reference.py"), run_name="__main__")
