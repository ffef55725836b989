"""Figures of the data itself: its history and its covariates."""

import re

import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.report.figures import style
from riskcore.report.figures.style import chart, line, text
from riskcore.screening.ranking import Ranking

_BAND_COLOURS = {
    "strong": style.BLUE,
    "medium": style.SKY,
    "weak": style.ORANGE,
    "useless": style.GREY,
}


def time_title(calendar: Calendar) -> str:
    """The title of an axis of calendar time."""
    return calendar.frequency.capitalize()


def default_rate(history: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """The past year's default rate in each period."""
    figure = chart(time_title(calendar), "Default rate over the past year", style.PERCENT_AXIS)
    line(
        figure,
        map(calendar.position, history.index),
        history["default_rate"],
        "Default rate",
        style.RED,
    )
    return figure


def exposure(history: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """Exposure over time, or the number of loans if there are no balances."""
    column, title = (
        ("exposure", "Exposure") if history["exposure"].any() else ("at_risk", "Loans at risk")
    )
    figure = chart(time_title(calendar), title, style.MONEY_AXIS, height=280)
    line(
        figure,
        map(calendar.position, history.index),
        history[column],
        title,
        style.BLUE,
        fill="tozeroy",
    )
    return figure


def information_values(ranking: Ranking) -> go.Figure:
    """A bar per covariate, coloured by strength."""
    table = ranking.table.head(30)
    figure = chart("Information Value", "", height=130 + 22 * len(table))
    for band, shade in _BAND_COLOURS.items():
        rows = table[table["strength"] == band]
        names = [text(name) for name in rows["name"]]
        figure.add_bar(
            x=list(rows["iv"]), y=names, name=band.capitalize(), orientation="h", marker_color=shade
        )
    figure.add_vline(ranking.threshold, line={"dash": "dot", "color": style.GREY})
    figure.update_yaxes(autorange="reversed", type="category", dtick=1)
    return figure.update_layout(hovermode="closest", barmode="overlay", xaxis_hoverformat=".3f")


def weight_of_evidence(name: str, bins: pd.DataFrame) -> go.Figure:
    """A bar per bin of one covariate, labelled with its default rate."""
    figure = chart(name, "Weight of evidence (above 0 is riskier)")
    figure.add_bar(
        x=[text(label) for label in bins["bin"]],
        y=list(bins["woe"]),
        marker_color=[style.RED if woe > 0 else style.BLUE for woe in bins["woe"]],
        text=[f"{rate:.1%}" for rate in bins["default_rate"]],
        cliponaxis=False,
        hovertemplate="Weight of evidence %{y:.3f}<br>Rate %{text}<extra></extra>",
    )
    # Each bin starts where the last one ends, so the axis needs only the ends.
    ends = [text(re.sub(r"^(over \S+|up) to ", "\u2264 ", label)) for label in bins["bin"]]
    return figure.update_xaxes(type="category", tickvals=list(range(len(ends))), ticktext=ends)


def correlation(matrix: pd.DataFrame) -> go.Figure:
    """A heat map of the correlations between covariates."""
    names = [text(name) for name in matrix.columns[:40]]
    figure = chart("", "", height=220 + 20 * len(names))
    scale = [[0, style.BLUE], [0.5, "rgba(160,160,160,0.1)"], [1, style.RED]]
    figure.add_heatmap(
        z=matrix.iloc[:40, :40].round(2).to_numpy().tolist(),
        x=names,
        y=names,
        zmin=-1,
        zmax=1,
        colorscale=scale,
        texttemplate="%{z:.1f}",
    )
    return figure.update_yaxes(autorange="reversed", dtick=1).update_layout(hovermode="closest")


def so_far(rates: pd.DataFrame) -> go.Figure:
    """The rates of work that is still going on."""
    figure = chart("", "Default rate", style.PERCENT_AXIS, 280)
    for index, name in enumerate(rates):
        line(figure, list(rates.index), rates[name], name, style.colour(index))
    return figure
