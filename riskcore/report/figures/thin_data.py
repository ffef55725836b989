"""Figures of the borrower's option and of cohort models."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.forecast.option import OptionResult
from riskcore.report.figures import style
from riskcore.report.figures.style import chart, line
from riskcore.report.figures.validation import positions


def option_chances(result: OptionResult, column: str, title: str) -> go.Figure:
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
    figure, table = (
        chart("Months ahead", "Share of today's house value", style.PERCENT_AXIS, 300),
        result.by_month,
    )
    line(figure, table["month"], table["balance_share"], "Balance", style.GREY)
    line(
        figure,
        table["month"],
        table["boundary"],
        "House price below which the borrower defaults",
        style.RED,
    )
    return figure


def cohort_forecasts(tables: Mapping[str, pd.DataFrame], calendar: Calendar) -> go.Figure:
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
    figure = chart(
        "Forecast origin", f"Rate per {calendar.frequency}, next year", style.PERCENT_AXIS, 320
    )
    for name, shade in (("observed", style.BLUE), ("predicted", style.RED)):
        line(
            figure, positions(windows["origin"], calendar), windows[name], name.capitalize(), shade
        )
    return figure
