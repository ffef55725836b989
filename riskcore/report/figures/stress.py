"""Figures of what drives a loss, and of its tail."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.limits import Limits
from riskcore.forecast.tails import LossDistribution
from riskcore.forecast.years import Years
from riskcore.report.figures import style
from riskcore.report.figures.style import chart, line, text

_LEAST_STEP_LABELLED = 0.02  # of lending lost, or labels would overlap


def responses(table: pd.DataFrame, impulse: str, calendar: Calendar) -> go.Figure:
    """How each series responds to a surprise in one."""
    figure = chart(
        "Years after a one-standard-deviation surprise", "Points, or % for an index", height=300
    )
    for index, (name, rows) in enumerate(
        table[table["impulse"] == impulse].groupby("series", sort=False)
    ):
        line(
            figure,
            (rows["step"] / calendar.per_year).round(2),
            rows["response"],
            name,
            style.colour(index),
        )
    return figure


def waterfall(steps: pd.DataFrame) -> go.Figure:
    """From the baseline's lifetime loss to the scenario's."""
    figure = chart("", "Lifetime expected loss", style.MONEY_AXIS, 300)
    shades = {"increasing": style.RED, "decreasing": style.GREEN, "totals": style.BLUE}
    return figure.add_waterfall(
        x=[*map(text, steps["driver"]), "Scenario"],
        y=[*steps["added_loss"], 0],
        measure=["absolute", *["relative"] * (len(steps) - 1), "total"],
        name="Loss",
        **{kind: {"marker": {"color": shade}} for kind, shade in shades.items()},
    )


def tornado(swings: pd.DataFrame, baseline: float) -> go.Figure:
    """Lifetime loss with each series lower and higher."""
    figure = chart("Lifetime expected loss", "", height=140 + 40 * len(swings))
    names = [text(f"{row.series}, by {row.moved_by}") for row in swings.itertuples()]
    for side, shade in (("lower", style.BLUE), ("higher", style.RED)):
        change = list(swings[f"loss_if_{side}"] - baseline)
        figure.add_bar(
            x=change,
            y=names,
            base=baseline,
            orientation="h",
            name=side.capitalize(),
            marker_color=shade,
        )
    return figure.update_yaxes(autorange="reversed").update_layout(
        barmode="overlay", hovermode="closest"
    )


def distribution(result: LossDistribution) -> go.Figure:
    """A histogram of simulated losses, with the baseline and the 99% value at risk."""
    figure = chart("Loss over nine quarters", "Share of outcomes", style.PERCENT_AXIS, 300)
    counts, edges = np.histogram(result.losses, 60, (0, float(np.quantile(result.losses, 0.998))))
    middles = (edges[1:] + edges[:-1]) / 2
    figure.add_bar(x=middles, y=counts / len(result.losses), marker_color=style.BLUE, name="Share")
    figure.update_layout(bargap=0)
    marks = {
        "Baseline": result.baseline,
        "99% value at risk": result.table["value_at_risk"].iloc[-1],
    }
    for name, loss in marks.items():
        figure.add_vline(
            loss,
            line={"dash": "dot", "color": style.RED},
            annotation_text=name,
            annotation_position="top",
        )
    return figure


def drivers(table: pd.DataFrame, portfolio: Portfolio) -> go.Figure:
    """How much each of a loan's values adds to its PD."""
    figure = chart("Added to the PD of a loan with typical values", "", height=300)
    shades = [style.RED if added > 0 else style.BLUE for added in table["pd_added"]]
    figure.add_bar(
        x=list(table["pd_added"]),
        y=[
            text(f"{portfolio.title(row.name)}: {row.value} (typical {row.typical})")
            for row in table.itertuples()
        ],
        orientation="h",
        marker_color=shades,
        name="",
    )
    return figure.update_yaxes(autorange="reversed").update_layout(
        hovermode="closest", xaxis_tickformat=style.PERCENT_AXIS
    )


def impairment(results: Sequence[Years]) -> go.Figure:
    """Each year's impairment charge, by scenario."""
    figure = chart("", "Impairment charge", style.MONEY_AXIS, 300)
    shades = style.of_scenarios([each.table["impairment"].sum() for each in results])
    for shade, result in zip(shades, results, strict=True):
        table = result.table[1:]
        figure.add_bar(
            x=[f"Year {year}" for year in table["year"]],
            y=list(table["impairment"]),
            name=text(result.scenario.name),
            marker_color=shade,
        )
    return figure.update_layout(showlegend=True)


def stages(result: Years) -> go.Figure:
    """Exposure by stage, today and at each year-end."""
    figure = chart("", "Exposure", style.MONEY_AXIS, 300)
    table = result.table
    years = [f"Year {year}" if year else "Today" for year in table["year"]]
    for stage, shade in zip((1, 2, 3), (style.SKY, style.ORANGE, style.RED), strict=True):
        exposure = list(table[f"stage_{stage}_exposure"])
        figure.add_bar(x=years, y=exposure, name=f"Stage {stage}", marker_color=shade)
    return figure.update_layout(barmode="stack")


def limits(result: Limits) -> go.Figure:
    """Loss avoided against lending lost, as the cap tightens."""
    figure = chart("Share of lending lost", "Share of lifetime loss avoided", style.PERCENT_AXIS)
    table = result.table
    binding = table["share_lost"].diff() > _LEAST_STEP_LABELLED
    caps = [f"{cap:g}%" if shown else "" for cap, shown in zip(table["cap"], binding, strict=True)]
    for index, (column, name) in enumerate((("baseline", "Baseline"), ("stress", result.stress))):
        losses = table[f"{column}_loss"]
        mode = "lines+markers+text" if index else "lines+markers"
        avoided = 1 - losses / (losses[0] or np.nan)
        line(figure, table["share_lost"], avoided, name, style.colour(index), mode=mode, text=caps)
    figure.update_traces(textposition="bottom right")
    return figure.update_xaxes(tickformat=style.PERCENT_AXIS)
