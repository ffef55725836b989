"""Figures of fitted against observed."""

import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.data.dates import read_period
from riskcore.report.figures import style
from riskcore.report.figures.style import band, chart, line
from riskcore.validation.backtests import Backtest

MEASURES = {
    "cumulative_default": "Cumulative default",
    "hazard": "Default hazard",
    "survival": "Survival",
    "kaplan_meier": "Kaplan-Meier",
    "prepayment_hazard": "Prepayment hazard",
}
LEAST_AT_RISK = 20


def curves(
    table: pd.DataFrame, measure: str, calendar: Calendar, intervals: bool = True, height: int = 420
) -> go.Figure:
    """Observed and fitted by age. Ages with very few loans at risk are left to the table."""
    per_period = f" per {calendar.frequency}" if measure.endswith("hazard") else ""
    title = MEASURES[measure] + per_period
    figure = chart(f"Loan age ({calendar.frequency}s)", title, style.PERCENT_AXIS, height)
    several = table["segment"].nunique() > 1
    shown = table[table["at_risk"] >= min(LEAST_AT_RISK, table["at_risk"].max() / 2)]
    for index, (segment, rows) in enumerate(shown.groupby("segment", sort=False)):
        shade, age, group = style.colour(index), list(rows["age"]), {"legendgroup": str(index)}
        if intervals:
            band(figure, age, rows[f"{measure}_low"], rows[f"{measure}_high"], shade, **group)
        marks: dict = (
            {"mode": "markers", "marker": {"size": 4, "color": shade}} if per_period else {}
        )
        line(figure, age, rows[measure], segment if several else "Observed", shade, **group | marks)
        if f"fitted_{measure}" in rows:
            name, shade = (f"{segment}, fitted", shade) if several else ("Fitted", style.RED)
            more = group | {"showlegend": not several}
            line(figure, age, rows[f"fitted_{measure}"], name, shade, "dash", **more)
    return figure


def backtest(result: Backtest, calendar: Calendar) -> go.Figure:
    title = f"Default rate over the next {calendar.span(result.horizon)}"
    figure = chart(f"Forecast origin ({calendar.frequency})", title, style.PERCENT_AXIS, 380)
    windows = result.windows.assign(
        x=[calendar.position(read_period(o, calendar, "Origin")) for o in result.windows["origin"]]
    )
    done = windows[windows["complete"]]
    band(figure, list(done["x"]), done["observed_low"], done["observed_high"], style.BLUE)
    line(figure, done["x"], done["observed"], "Observed, with 95% interval", style.BLUE)
    line(figure, done["x"], done["predicted"], "Predicted", style.RED)
    rest = windows.iloc[max(len(done) - 1, 0) :]
    line(figure, rest["x"], rest["predicted"], "Predicted, window incomplete", style.RED, "dot")
    return figure
