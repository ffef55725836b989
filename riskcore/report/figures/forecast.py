"""Figures of projections."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.projection import Projection
from riskcore.report.figures import style
from riskcore.report.figures.portfolio import time_title
from riskcore.report.figures.style import band, chart, line

_TERM_AXES = {
    "cumulative_pd": ("Cumulative PD", style.PERCENT_AXIS),
    "marginal_pd": ("PD per period", style.PERCENT_AXIS),
    "cumulative_expected_loss": ("Cumulative discounted loss", style.MONEY_AXIS),
}
_YEARS_SHOWN = 10


def term_structure(results: Sequence[Projection], column: str, portfolio: Portfolio) -> go.Figure:
    figure = chart("Years ahead", *_TERM_AXES[column], height=300)
    per_year = portfolio.calendar.per_year
    for index, (name, result) in enumerate(_named(results)):
        table = result.term_structure.head(_YEARS_SHOWN * per_year)
        years = (table["step"] / per_year).round(2)
        line(figure, years, table[column], name, style.colour(index))
    return figure


def macro_path(
    results: Sequence[Projection],
    series: str,
    portfolio: Portfolio,
    fan: pd.DataFrame | None = None,
) -> go.Figure:
    calendar, past, known = (
        portfolio.calendar,
        np.array(portfolio.periods),
        portfolio.economy.series,
    )
    title = series if series in known else f"{series} (% a {calendar.frequency})"
    figure = chart(time_title(calendar), title, height=260, zero=False)
    ahead = [calendar.position(past[-1] + step) for step in range(5 * calendar.per_year + 1)]
    if fan is not None:
        rows = fan[fan["series"] == series]
        for low, high in (("lowest", "highest"), ("low", "high")):
            band(figure, ahead[1:], rows[low], rows[high], style.BLUE)
        if series not in known:
            line(figure, ahead[1:], rows["median"], "Median", style.BLUE)
            return figure
    history = known[series].at(past)
    line(figure, map(calendar.position, past), history, "History", style.GREY)
    for index, (name, result) in enumerate(_named(results)):
        line(
            figure,
            ahead,
            [history[-1], *result.macro[series]][: len(ahead)],
            name,
            style.colour(index),
        )
    return figure


def _named(results: Sequence[Projection]) -> list[tuple[str, Projection]]:
    """A baseline with sliders moved needs another name than the baseline beside it."""
    names = [result.scenario.name for result in results]
    return [("Scenario" if name in names[:i] else name, results[i]) for i, name in enumerate(names)]


def loan_curves(schedule: pd.DataFrame, calendar: Calendar) -> go.Figure:
    figure = chart("Years ahead", "Cumulative PD", style.PERCENT_AXIS, 300)
    line(
        figure,
        (schedule["step"] / calendar.per_year).round(2),
        schedule["cumulative_pd"],
        "PD",
        style.RED,
    )
    return figure
