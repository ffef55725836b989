"""Figures of fitted against observed."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.data.dates import read_period
from riskcore.report.figures import style
from riskcore.report.figures.portfolio import time_title
from riskcore.report.figures.style import band, chart, line
from riskcore.screening.bins import short

MEASURES = {
    "cumulative_default": "Cumulative default",
    "hazard": "Default hazard",
    "survival": "Survival",
    "kaplan_meier": "Kaplan-Meier",
    "prepayment_hazard": "Prepayment hazard",
}
LEAST_AT_RISK = 20
_DASHES = ("dash", "dot", "dashdot", "longdash")


def positions(labels: pd.Series, calendar: Calendar) -> list:
    return [calendar.position(read_period(label, calendar, "A period")) for label in labels]


def curves(
    table: pd.DataFrame,
    measure: str,
    calendar: Calendar,
    intervals: bool = True,
    height: int = 420,
    overlays: Mapping[str, pd.DataFrame] | None = None,
) -> go.Figure:
    """Observed and fitted; `overlays` are other models' tables. Thin points are left out."""
    per_period = f" per {calendar.frequency}" if measure.endswith("hazard") else ""
    across = f"Loan age ({calendar.frequency}s)" if "age" in table else time_title(calendar)
    figure = chart(across, MEASURES[measure] + per_period, style.PERCENT_AXIS, height)
    several, fitted = table["segment"].nunique() > 1, f"fitted_{measure}"
    models = ({"Fitted": table} if fitted in table else {}) | dict(overlays or {})
    shown = table[table["at_risk"] >= min(LEAST_AT_RISK, table["at_risk"].max() / 2)]
    for index, (segment, rows) in enumerate(shown.groupby("segment", sort=False)):
        x = list(rows["age"]) if "age" in rows else positions(rows["period"], calendar)
        shade, group = style.colour(index), {"legendgroup": str(index)} if several else {}
        if intervals:
            band(figure, x, rows[f"{measure}_low"], rows[f"{measure}_high"], shade, **group)
        marks: dict = (
            {"mode": "markers", "marker": {"size": 4, "color": shade}} if per_period else {}
        )
        line(figure, x, rows[measure], segment if several else "Observed", shade, **group | marks)
        for place, (name, other) in enumerate(models.items()):
            name, tint = (
                (f"{segment}: {name}", shade) if several else (name, style.colour(place + 1))
            )
            dash = _DASHES[place % len(_DASHES)]
            line(
                figure,
                x,
                other.loc[rows.index, fitted],
                name,
                tint,
                dash,
                showlegend=not several,
                **group,
            )
    return figure


def what_if(table: pd.DataFrame, covariate: str, calendar: Calendar) -> go.Figure:
    figure = chart("Years ahead", "Cumulative PD", style.PERCENT_AXIS)
    for index, (value, rows) in enumerate(table.groupby("value", sort=False)):
        rows, name = (
            rows.head(10 * calendar.per_year),
            value if isinstance(value, str) else short(value),
        )
        line(
            figure,
            (rows["step"] / calendar.per_year).round(2),
            rows["cumulative_pd"],
            name,
            style.colour(index),
        )
    return figure.update_layout(legend_title_text=style.text(covariate))
