"""Figures of fitted against observed."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.data.dates import read_period
from riskcore.report.figures import style
from riskcore.report.figures.portfolio import time_title
from riskcore.report.figures.style import band, chart, line
from riskcore.report.formats import value_name
from riskcore.validation.curves import pooled_hazards, well_observed

MEASURES = {
    "hazard": "Default hazard",
    "cumulative_default": "Cumulative default",
    "survival": "Survival",
    "kaplan_meier": "Kaplan-Meier",
    "prepayment_hazard": "Prepayment hazard",
}
_RATES_PER_PERIOD = ("hazard", "prepayment_hazard")
MOST_BANDS = 3  # more would hide one another
_DASHES = ("dash", "dot", "dashdot", "longdash")


def positions(labels: pd.Series, calendar: Calendar) -> list:
    """Where periods, as tables label them, stand on a chart's axis."""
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
    per_period = f" per {calendar.frequency}" if measure in _RATES_PER_PERIOD else ""
    across = f"Loan age ({calendar.frequency}s)" if "age" in table else time_title(calendar)
    figure = chart(across, MEASURES[measure] + per_period, style.PERCENT_AXIS, height)
    segments = table["segment"].nunique()
    several = segments > 1
    fitted = f"fitted_{measure}"
    drawn = pooled_hazards if per_period else well_observed
    table = drawn(table)
    models = {"Fitted": table} if fitted in table else {}
    models |= {name: drawn(each) for name, each in (overlays or {}).items()}
    for index, (segment, rows) in enumerate(table.groupby("segment", sort=False)):
        x = list(rows["age"]) if "age" in rows else positions(rows["period"], calendar)
        shade = style.colour(index)
        group = {"legendgroup": str(index)} if several else {}
        if intervals and segments <= MOST_BANDS:
            band(figure, x, rows[f"{measure}_low"], rows[f"{measure}_high"], shade, **group)
        marks: dict = (
            {"mode": "markers", "marker": {"size": 4, "color": shade}} if per_period else {}
        )
        line(figure, x, rows[measure], segment if several else "Observed", shade, **group | marks)
        for place, (name, other) in enumerate(models.items()):
            label = f"{segment}: {name}" if several else name
            tint = shade if several else style.colour(place + 1)
            dash = _DASHES[place % len(_DASHES)]
            line(
                figure,
                x,
                other.loc[rows.index, fitted],
                label,
                tint,
                dash,
                showlegend=not several,
                **group,
            )
    if per_period:
        # The points and bands of the last few loans would flatten everything else.
        most = table.groupby("segment")["at_risk"].transform("max")
        busy = table[table["at_risk"] >= most / 10].filter([f"{measure}_high", fitted])
        figure.update_yaxes(range=[0, busy.quantile(0.98).max() or 0.01])
    return figure


def smoothed_hazard(table: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """Each segment's smoothed hazard by loan age, with its 95% band."""
    unit = calendar.frequency
    figure = chart(f"Loan age ({unit}s)", f"Default hazard per {unit}", style.PERCENT_AXIS, 420)
    for index, (segment, rows) in enumerate(well_observed(table).groupby("segment", sort=False)):
        shade = style.colour(index)
        limits = (rows["smoothed_hazard_low"], rows["smoothed_hazard_high"])
        band(figure, list(rows["age"]), *limits, shade, legendgroup=str(index))
        line(figure, rows["age"], rows["smoothed_hazard"], segment, shade, legendgroup=str(index))
    return figure


def distributions(
    observed: pd.DataFrame, fitted: pd.DataFrame, measure: str, calendar: Calendar
) -> go.Figure:
    """One segment's "hazard" or "kaplan_meier" from its life table, under each distribution's."""
    figure = curves(observed, measure, calendar, height=360)
    shown = fitted[fitted["age"].isin(well_observed(observed)["age"])]
    column = "hazard" if measure == "hazard" else "survival"
    for index, (name, rows) in enumerate(shown.groupby("distribution")):
        dash = _DASHES[index % len(_DASHES)]
        line(figure, rows["age"], rows[column], name, style.colour(index + 1), dash)
    return figure


def what_if(table: pd.DataFrame, covariate: str, calendar: Calendar) -> go.Figure:
    """Cumulative PD for each value of a covariate."""
    figure = chart("Years ahead", "Cumulative PD", style.PERCENT_AXIS)
    for index, (value, rows) in enumerate(table.groupby("value", sort=False)):
        rows = rows.head(10 * calendar.per_year)
        name = value_name(value)
        line(
            figure,
            (rows["step"] / calendar.per_year).round(2),
            rows["cumulative_pd"],
            name,
            style.colour(index),
        )
    return figure.update_layout(legend_title_text=style.text(covariate))


def what_if_by_period(table: pd.DataFrame, covariate: str, calendar: Calendar) -> go.Figure:
    """The 12-month PD for each value of a covariate, over calendar time."""
    figure = chart(time_title(calendar), "12-month PD", style.PERCENT_AXIS)
    for index, (value, rows) in enumerate(table.groupby("value", sort=False)):
        name = value_name(value)
        line(figure, positions(rows["period"], calendar), rows["pd"], name, style.colour(index))
    return figure.update_layout(legend_title_text=style.text(covariate))


def age_baseline(table: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """The effect of loan age alone."""
    figure = chart(f"Loan age ({calendar.frequency}s)", "Times the chance at one year", height=380)
    line(figure, table["age"], table["against_one_year"], "Baseline", style.BLUE)
    return figure.add_hline(1, line={"color": style.GREY, "width": 1, "dash": "dot"})
