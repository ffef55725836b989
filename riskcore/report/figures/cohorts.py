"""Figures of cohort models."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.report.figures import style
from riskcore.report.figures.curves import positions
from riskcore.report.figures.style import chart, line


def cohort_forecasts(tables: Mapping[str, pd.DataFrame], calendar: Calendar) -> go.Figure:
    """Cumulative PDs: the cohort model's two first, then the loan-level model's."""
    figure = chart("Years ahead", "Cumulative PD", style.PERCENT_AXIS, 320)
    for index, (name, table) in enumerate(tables.items()):
        line(
            figure,
            (table["step"] / calendar.per_year).round(2),
            table["cumulative_pd"],
            name,
            style.colour(index % 2),
            "solid" if index < 2 else "dash",
        )
    return figure


def cohort_backtest(windows: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """The cohort model's forecasts against what followed."""
    figure = chart(
        "Forecast origin", f"Rate per {calendar.frequency}, next year", style.PERCENT_AXIS, 320
    )
    for name, shade in (("observed", style.BLUE), ("predicted", style.RED)):
        line(
            figure, positions(windows["origin"], calendar), windows[name], name.capitalize(), shade
        )
    return figure
