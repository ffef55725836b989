"""Figures of projections."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.projection import Projection
from riskcore.report.figures import style
from riskcore.report.figures.portfolio import time_title
from riskcore.report.figures.style import band, chart, line

_YEARS_SHOWN = 10


def pd_and_loss(results: Sequence[Projection], portfolio: Portfolio) -> go.Figure:
    """Two panels in one figure, which a browser redraws in half the time of two."""
    figure = chart("Years ahead", "Cumulative PD", style.PERCENT_AXIS)
    per_year = portfolio.calendar.per_year
    across = {
        "title": {"text": "Years ahead"},
        "domain": [0.59, 1],
        "anchor": "y2",
    }
    up = {
        "title": {"text": "Cumulative discounted loss", "standoff": 8},
        "anchor": "x2",
        "exponentformat": "B",
        "hoverformat": ",.0f",
        "rangemode": "tozero",
    }
    # Fixed margins, since a browser finds automatic ones by drawing the chart again.
    figure.update_layout(
        xaxis={"domain": [0, 0.41], "automargin": False},
        yaxis_automargin=False,
        xaxis2=across,
        yaxis2=up,
        margin={"l": 64, "b": 48, "autoexpand": len(results) > 2},
    )
    for shade, name, result in _named(results):
        table = result.term_structure.head(_YEARS_SHOWN * per_year)
        years = (table["step"] / per_year).round(2)
        line(figure, years, table["cumulative_pd"], name, shade)
        line(
            figure,
            years,
            table["cumulative_expected_loss"],
            name,
            shade,
            xaxis="x2",
            yaxis="y2",
            showlegend=False,
        )
    return figure


def macro_path(
    results: Sequence[Projection],
    series: str,
    portfolio: Portfolio,
    fan: pd.DataFrame | None = None,
) -> go.Figure:
    """A series' history and its next five years in each projection, over the baseline's fan."""
    calendar = portfolio.calendar
    past = np.array(portfolio.periods)
    known = portfolio.economy.series
    title = f"{series} (% a {calendar.frequency})"
    if series in known:
        title = portfolio.economy.title(series)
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
    for shade, name, result in _named(results):
        line(
            figure,
            ahead,
            [history[-1], *result.macro[series]][: len(ahead)],
            name,
            shade,
        )
    return figure


def thumbnail(figure: go.Figure) -> go.Figure:
    """A path's chart cut down to stand in a row, above a chart whose legend it shares."""
    return figure.update_layout(
        title={"text": figure.layout.yaxis.title.text, "font_size": 13, "x": 0, "xref": "paper"},
        height=150,
        showlegend=False,
        margin={"l": 32, "r": 4, "t": 28, "b": 24},
        xaxis={"title": None, "automargin": False, "nticks": 4},
        yaxis={"title": None, "automargin": False},
    )


def bare_path(
    title: str, history: Sequence[float], paths: Mapping[str, Sequence[float]], per_year: int | None
) -> go.Figure:
    """A series by scenario, where no data is loaded. Without `per_year` the axis counts periods."""
    across = "Years from today" if per_year else "Periods ahead"
    figure = chart(across, title, height=260, zero=False).update_layout(showlegend=True)
    today = list(history[-1:])

    def times(first: int, last: int) -> np.ndarray:
        return (np.arange(first, last + 1) / (per_year or 1)).round(2)

    if history:
        line(figure, times(1 - len(history), 0), history, "History", style.GREY)
    for index, (name, path) in enumerate(paths.items()):
        line(figure, times(1 - len(today), len(path)), [*today, *path], name, style.colour(index))
    return figure


def _named(results: Sequence[Projection]) -> Iterator[tuple[str, str, Projection]]:
    """Each with its colour, and a name that a baseline with sliders moved does not share."""
    names = [result.scenario.name for result in results]
    for place, (shade, result) in enumerate(
        zip(style.of_scenarios([each.pd for each in results]), results, strict=True)
    ):
        yield shade, "Scenario" if names[place] in names[:place] else names[place], result


def loan_curves(schedule: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """One loan's cumulative PD."""
    figure = chart("Years ahead", "Cumulative PD", style.PERCENT_AXIS, 300)
    line(
        figure,
        (schedule["step"] / calendar.per_year).round(2),
        schedule["cumulative_pd"],
        "PD",
        style.RED,
    )
    return figure
