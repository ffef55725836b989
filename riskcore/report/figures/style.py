"""One look for every chart."""

from collections.abc import Sequence
from html import escape
from typing import Any

import plotly.graph_objects as go

# Okabe and Ito's palette: told apart with any colour vision, on light and on dark.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#8C8C8C", "#B8A600")
BLUE, RED, GREEN, ORANGE, _, SKY, GREY, _ = PALETTE
PERCENT_AXIS = ".2~%"
MONEY_AXIS = "money"  # Plotly's own ticks, whose suffixes k, M and B are those of `money`


def text(label: object) -> str:
    """Plotly renders some HTML in labels; names from files must stay text."""
    return escape(str(label), quote=False)


def colour(index: int) -> str:
    """The palette's colours in turn."""
    return PALETTE[index % len(PALETTE)]


def of_scenarios(severities: Sequence[float]) -> list[str]:
    """Blue for the first, which is the baseline; red for the harshest other, and green last."""
    others = sorted(range(1, len(severities)), key=lambda place: -severities[place])
    shades = (RED, ORANGE, PALETTE[4], GREY, SKY, PALETTE[7], GREEN)
    return [BLUE, *(shades[others.index(place) % len(shades)] for place in sorted(others))]


def chart(x: str, y: str, y_format: str = "", height: int = 340, zero: bool = True) -> go.Figure:
    """An empty chart with these axis titles. With `zero`, the y axis reaches down to 0."""
    return go.Figure(
        layout={
            "template": "none",
            "height": height,
            "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
            "legend": {"orientation": "h", "yref": "container", "y": 1, "yanchor": "top", "x": 0},
            "hovermode": "x unified",
            "legend_traceorder": "normal",
            "xaxis": {"title": {"text": text(x)}, "automargin": True, "zeroline": False},
            "yaxis": {
                "title": {"text": text(y)},
                "tickformat": "" if y_format == MONEY_AXIS else y_format,
                "exponentformat": "B",
                "hoverformat": {PERCENT_AXIS: ".2%", MONEY_AXIS: ",.0f"}.get(y_format, ".4~g"),
                "rangemode": "tozero" if zero else "normal",
                "automargin": True,
            },
        }
    )


def line(
    figure: go.Figure, x: Any, y: Any, name: object, shade: str, dash: str = "solid", **more: Any
) -> None:
    """Add a named line; `more` goes to Plotly's scatter trace."""
    style = {"color": shade, "dash": dash, "width": 2}
    x, y = (each.to_numpy() if hasattr(each, "to_numpy") else list(each) for each in (x, y))
    figure.add_scatter(x=x, y=y, name=text(name), line=style, **({"mode": "lines"} | more))


def band(figure: go.Figure, x: Sequence, low: Any, high: Any, shade: str, **more: Any) -> None:
    """Shade the area between two curves."""
    figure.add_scatter(
        x=[*x, *list(x)[::-1]],
        y=[*high, *list(low)[::-1]],
        **{
            "mode": "lines",
            "fill": "toself",
            "fillcolor": shade,
            "opacity": 0.16,
            "line": {"width": 0},
            "hoverinfo": "skip",
            "showlegend": False,
        }
        | more,
    )
