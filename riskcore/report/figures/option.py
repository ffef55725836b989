"""Figures of the borrower's option."""

import plotly.graph_objects as go

from riskcore.forecast.option import OptionResult
from riskcore.report.figures import style
from riskcore.report.figures.style import chart, line


def option_chances(result: OptionResult, column: str, title: str) -> go.Figure:
    """One of the borrower's chances, month by month."""
    figure = chart("Months ahead", title, ".3~p", 260)
    line(
        figure,
        result.by_month["month"],
        result.by_month[column],
        title,
        style.RED if "pd" in column else style.BLUE,
    )
    return figure


def option_boundary(result: OptionResult) -> go.Figure:
    """The house price below which the borrower defaults, against the balance."""
    figure = chart("Months ahead", "Share of today's house value", style.PERCENT_AXIS, 300)
    table = result.by_month
    line(figure, table["month"], table["balance_share"], "Balance", style.GREY)
    line(
        figure,
        table["month"],
        table["boundary"],
        "House price below which the borrower defaults",
        style.RED,
    )
    return figure
