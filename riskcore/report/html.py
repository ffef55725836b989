"""A report as one HTML file that needs no network and prints well."""

from html import escape

import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from riskcore.messages import Caution
from riskcore.report.document import Report, Section
from riskcore.report.formats import as_text

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_CHART_WIDTH = 680  # fits A4 and US Letter
_STYLE = """
body { font: 14px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 820px;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { border-bottom: 2px solid #0072B2; margin-top: 2.2rem }
h3 { font-size: 1rem; margin-bottom: .3rem }
h2, h3 { break-after: avoid }
a { color: #0072B2 }
table { border-collapse: collapse; font-size: 12px; font-variant-numeric: tabular-nums }
th, td { padding: 3px 8px; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
th { border-color: #555; vertical-align: bottom }
tr, figure, .warning { break-inside: avoid }
figure { margin: 1rem 0 }
pre { font-size: 10.5px; white-space: pre-wrap; background: #f5f5f5; padding: .8rem }
.number { text-align: right }
.warning { border-left: 4px solid #E69F00; background: #fdf6e7; padding: .4rem .8rem }
.quiet { color: #555; font-size: 12.5px }
@page { margin: 15mm }
@media print { body { margin: 0; padding: 0 } .modebar { display: none } }
"""
_DRAW = """for (const box of document.querySelectorAll('figure')) {
  Plotly.newPlot(box, {...JSON.parse(box.dataset.chart), config: {displayModeBar: false}});
}"""


def as_html(report: Report) -> bytes:
    summary = (
        f'<p><a href="#section{place}">{escape(section.title)}</a>. {escape(section.answer)}</p>'
        for place, section in enumerate(report.sections[:-2])
    )
    warnings = [f'<p class="warning">{escape(note)}</p>' for note in report.warnings]
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(report.title)}</title><style>{_STYLE}</style></head><body>",
        f'<h1>{escape(report.title)}</h1><p class="quiet">{escape(report.subtitle)}</p>',
        *summary,
        "<h2>Warnings</h2>",
        *(warnings or ["<p>There are none.</p>"]),
        *(_section(place, section) for place, section in enumerate(report.sections)),
        f"<script>{get_plotlyjs()}</script><script>{_DRAW}</script></body></html>",
    ]
    return "\n".join(parts).encode()


def _section(place: int, section: Section) -> str:
    notes = (note for note in dict.fromkeys(section.notes) if not isinstance(note, Caution))
    return "\n".join(
        [
            f'<h2 id="section{place}">{escape(section.title)}</h2>',
            f"<p><strong>{escape(section.answer)}</strong></p>",
            *map(_figure, section.figures),
            *(_table(title, table) for title, table in section.tables.items() if not table.empty),
            '<ul class="quiet">' + "".join(f"<li>{escape(note)}</li>" for note in notes) + "</ul>",
            f"<pre>{escape(section.code)}</pre>" if section.code else "",
        ]
    )


def _figure(figure: go.Figure) -> str:
    sized = go.Figure(figure).update_layout(width=_CHART_WIDTH)
    return f'<figure data-chart="{escape(sized.to_json())}"></figure>'


def _table(title: str, table: pd.DataFrame) -> str:
    text = as_text(table)
    kinds = [' class="number"' if kind.kind in "iuf" else "" for kind in table.dtypes]

    def row(tag: str, cells: list[str]) -> str:
        pairs = zip(kinds, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{k}>{escape(cell)}</{tag}>" for k, cell in pairs) + "</tr>"

    body = "".join(row("td", cells) for cells in text.to_numpy().tolist())
    return f"<h3>{escape(title)}</h3><table><thead>{row('th', list(text))}</thead>{body}</table>"
