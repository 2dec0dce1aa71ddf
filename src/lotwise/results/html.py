"""Blocks as one self-contained page."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from lotwise.results.blocks import Block
from lotwise.results.charts import to_svg

MOST_ROWS = 60
MOST_COLUMNS = 54


def render_html(title: str, blocks: Sequence[Block]) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.get_template("report.html").render(
        title=title,
        blocks=[(type(block).__name__, block) for block in blocks],
        svg=to_svg,
        most=(MOST_ROWS, MOST_COLUMNS),
    )
