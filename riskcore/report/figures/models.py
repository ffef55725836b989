"""Figures of fitted models and their comparison."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from riskcore.compute import Flags, Floats
from riskcore.data.calendar import Calendar
from riskcore.models.estimation.equation import Z_95
from riskcore.models.terms.encoding import INTERCEPT
from riskcore.report.figures import style
from riskcore.report.figures.portfolio import time_title
from riskcore.report.figures.style import chart, line, text
from riskcore.screening.bins import short
from riskcore.validation import metrics
from riskcore.validation.comparison import Comparison
from riskcore.validation.moves import NextMoves


def forest(estimates: pd.DataFrame, steps: Mapping[str, float]) -> go.Figure:
    """The effect of one step in each term, since their own units differ by orders of magnitude."""
    table = estimates[(estimates["term"] != INTERCEPT) & ~estimates["separated"]].head(45)
    step = table["term"].map(steps).fillna(1)
    labels = [
        f"{term}, per {short(steps[term])}" if term in steps else term for term in table["term"]
    ]
    figure = chart("Estimate times the step", "", height=90 + 20 * len(table))
    figure.add_scatter(
        x=list(table["estimate"] * step),
        y=[text(label) for label in labels],
        mode="markers",
        marker_color=list(
            np.where(table["estimate"] * table["expected_sign"] < 0, style.RED, style.BLUE)
        ),
        error_x={"array": list(Z_95 * table["std_error"] * step), "width": 0, "color": style.GREY},
        hovertemplate="%{y}: %{x:.3~g}<extra></extra>",
    )
    figure.add_vline(0, line={"color": style.GREY, "width": 1})
    figure.update_yaxes(autorange="reversed", type="category", dtick=1)
    return figure.update_layout(hovermode="closest", margin_t=10)


def partial_dependence(table: pd.DataFrame) -> go.Figure:
    """The mean hazard as one term varies."""
    figure = chart(table["term"].iloc[0], "Mean hazard per period", style.PERCENT_AXIS)
    line(
        figure,
        map(text, table["value"]),
        table["hazard"],
        "Hazard",
        style.BLUE,
        mode="lines+markers",
    )
    return figure


def roll_history(rates: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """Roll rates over time, by starting state."""
    figure = chart(time_title(calendar), "Rolled on, past year (log scale)", style.PERCENT_AXIS)
    for index, state in enumerate(rates.columns):
        line(
            figure,
            map(calendar.position, rates.index),
            rates[state],
            f"From {state}",
            style.colour(index),
        )
    return figure.update_yaxes(type="log", dtick="D2")


def _diagonal(figure: go.Figure, top: float) -> go.Figure:
    line(figure, [0, top], [0, top], "", style.GREY, "dot", showlegend=False, hoverinfo="skip")
    return figure.update_layout(hovermode="closest", xaxis_tickformat=style.PERCENT_AXIS)


def roc_curves(result: Comparison) -> go.Figure:
    """Each model's ROC curve on the held-out loans."""
    figure = chart("Non-defaulters flagged", "Defaulters flagged", style.PERCENT_AXIS)
    windows = result.windows.items()
    return _with_roc_curves(figure, {name: (w.defaulted, w.predicted) for name, w in windows})


def move_curves(result: NextMoves, state: str, sample: str) -> go.Figure:
    """Each model's ROC curve for the next move from one state, in the first split."""
    figure = chart("Stayers flagged", "Movers flagged", style.PERCENT_AXIS)
    chosen = {key[1]: each for key, each in result.scored.items() if key[::2] == (state, sample)}
    return _with_roc_curves(figure, chosen)


def _with_roc_curves(figure: go.Figure, scored: Mapping[str, tuple[Flags, Floats]]) -> go.Figure:
    for index, (name, (happened, chance)) in enumerate(scored.items()):
        false, true = metrics.roc(happened, chance)
        points = np.linspace(0, len(false) - 1, 300).astype(int)
        line(figure, false[points], true[points], name, style.colour(index))
    return _diagonal(figure, 1)


def income_gap(table: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """The hazard of the lowest and the highest fifth of incomes, year by year."""
    figure = chart("Year", f"Observed hazard per {calendar.frequency}", style.PERCENT_AXIS)
    for fifth, shade in (("lowest", style.RED), ("highest", style.BLUE)):
        name = f"{fifth.capitalize()} fifth of incomes"
        line(figure, table["year"], table[f"{fifth}_fifth_hazard"], name, shade)
    return figure


def calibration_curves(result: Comparison) -> go.Figure:
    """Observed against predicted default rates, by tenth of PD."""
    figure = chart("Predicted, by tenth of PD", "Observed", style.PERCENT_AXIS)
    top = 0.0
    for index, (name, window) in enumerate(result.windows.items()):
        table = window.calibration
        line(
            figure,
            table["predicted"],
            table["observed"],
            name,
            style.colour(index),
            mode="lines+markers",
        )
        top = max(top, table["predicted"].max())
    return _diagonal(figure, top)
