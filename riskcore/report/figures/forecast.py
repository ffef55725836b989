"""Figures of projections."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from riskcore.data.portfolio import Portfolio
from riskcore.forecast.projection import Projection
from riskcore.report.figures import style
from riskcore.report.figures.portfolio import time_title
from riskcore.report.figures.style import chart, line

_TERM_AXES = {
    "cumulative_pd": ("Cumulative PD", style.PERCENT_AXIS),
    "marginal_pd": ("PD per period", style.PERCENT_AXIS),
    "cumulative_expected_loss": ("Cumulative discounted loss", style.MONEY_AXIS),
}
_YEARS_SHOWN = 10


def term_structure(results: Sequence[Projection], column: str, portfolio: Portfolio) -> go.Figure:
    figure = chart("Years ahead", *_TERM_AXES[column], height=300)
    per_year = portfolio.calendar.per_year
    for index, result in enumerate(results):
        table = result.term_structure.head(_YEARS_SHOWN * per_year)
        years = (table["step"] / per_year).round(2)
        line(figure, years, table[column], result.scenario.name, style.colour(index))
    return figure


def macro_path(results: Sequence[Projection], series: str, portfolio: Portfolio) -> go.Figure:
    calendar, past = portfolio.calendar, np.array(portfolio.periods)
    figure = chart(time_title(calendar), series, height=260, zero=False)
    history = portfolio.economy.series[series].at(past)
    line(figure, map(calendar.position, past), history, "History", style.GREY)
    for index, result in enumerate(results):
        path = [history[-1], *result.macro[series].head(_YEARS_SHOWN * calendar.per_year)]
        when = [calendar.position(past[-1] + step) for step in range(len(path))]
        line(figure, when, path, result.scenario.name, style.colour(index))
    return figure
