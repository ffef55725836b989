"""A report as one HTML file that needs no network and prints well."""

from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from riskcore.report.document import Report
from riskcore.report.formats import as_text

_TEMPLATE = Path(__file__).with_name("template.html")
_CHART_WIDTH = 680  # fits A4 and US Letter
_CHART_HEIGHT = 250


def as_html(report: Report) -> bytes:
    """The file's content. The template escapes all text, so names from files stay text."""
    environment = Environment(autoescape=True, trim_blocks=True, undefined=StrictUndefined)
    environment.filters.update(
        as_text=as_text, chart_json=_chart_json, numeric_columns=_numeric_columns
    )
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    return template.render(report=report, plotly=get_plotlyjs()).encode()


def _chart_json(figure: go.Figure) -> str:
    height = min(figure.layout.height or _CHART_HEIGHT, _CHART_HEIGHT)
    return (
        go.Figure(figure).update_layout(width=_CHART_WIDTH, height=height, font_size=10).to_json()
    )


def _numeric_columns(table: pd.DataFrame) -> list[bool]:
    return [dtype.kind in "iuf" for dtype in table.dtypes]
