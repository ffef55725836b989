"""Figures of the book: its strata, its trends and the movement of its allowance."""

from textwrap import wrap

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.data.history import ARREARS_SHARES
from riskcore.data.portfolio import Portfolio
from riskcore.explore.migration import Migration
from riskcore.explore.movement import Movement
from riskcore.explore.strata import Strata
from riskcore.report.figures import style
from riskcore.report.figures.portfolio import time_title
from riskcore.report.figures.style import chart, line, text
from riskcore.report.formats import describe, money, percent

MOST_SEGMENTS = 30
_MOST_CELLS_ACROSS = 25
_LEAST_AT_RISK = 20  # for a rate to be drawn
_HEAT = [[0, "#fdf5f0"], [1, "#e08640"]]  # opaque, so that dark figures show on any page
_NEVER_FADED = {"marker": {"opacity": 1}}


def _axis_title(portfolio: Portfolio, column: str, shown: int, segments: int) -> str:
    some = f" (the {shown} largest of {segments}; the table has all)" if shown < segments else ""
    return portfolio.title(column) + some


def shares(result: Strata, portfolio: Portfolio) -> go.Figure:
    """Each segment's share of the exposure beside that of the loss, or else its default rate.

    A bar's `customdata` is its row of the table.
    """
    table = result.table.nlargest(MOST_SEGMENTS, "share").sort_index()
    size = "Share of loans" if table["exposure"].isna().all() else "Share of exposure"
    bars = {size: ("share", style.BLUE)}
    for name in ("share_of_expected_loss", "default_rate", "pd"):
        if name in table:
            bars[describe(name, table[name])[0]] = (name, style.RED)
            break
    figure = chart(
        _axis_title(portfolio, result.bands[0].column, len(table), len(result.table)),
        "",
        style.PERCENT_AXIS,
    )
    for label, (name, shade) in bars.items():
        figure.add_bar(
            x=[text(each) for each in table[result.columns[0]]],
            y=table[name].tolist(),
            customdata=[[row] for row in table.index],
            name=label,
            marker_color=shade,
            unselected=_NEVER_FADED,
        )
    figure.update_layout(hovermode="closest", showlegend=True, dragmode=False)
    return figure.update_xaxes(type="category")


def heat_map(result: Strata, measure: str, portfolio: Portfolio) -> go.Figure:
    """A cell per pair of segments. They are bars, since a heat map's cells cannot be clicked."""
    table = result.table
    axes, titles = [], []
    for bands, name in zip(result.bands, result.columns, strict=True):
        largest = table.groupby(name)["share"].sum().nlargest(_MOST_CELLS_ACROSS).index
        axes.append([label for label in dict.fromkeys(bands.labels) if label in largest])
        titles.append(_axis_title(portfolio, bands.column, len(largest), table[name].nunique()))
    down, across = result.columns
    table = table[table[down].isin(axes[0]) & table[across].isin(axes[1])]
    label, number = describe(measure, table[measure])
    is_rate = bool(number and number.scale != 1)
    cells = [
        "" if np.isnan(each) else percent(each, 1) if is_rate else money(each)
        for each in table[measure]
    ]
    # A cell of a few loans must not set the scale for all.
    telling = table[measure][table["loans"] >= _LEAST_AT_RISK].dropna()
    highest = (telling if telling.any() else table[measure].fillna(0)).max()
    figure = chart(titles[1], titles[0], height=130 + 34 * len(axes[0]))
    figure.add_bar(
        x=[text(each) for each in table[across]],
        y=[0.94] * len(table),
        base=[axes[0].index(each) - 0.47 for each in table[down]],
        customdata=[[row, int(loans)] for row, loans in table["loans"].items()],
        text=cells,
        textposition="inside",
        insidetextanchor="middle",
        textangle=0,
        textfont={"color": "#1a1a1a"},
        marker={
            "color": table[measure].fillna(0).tolist(),
            "colorscale": _HEAT,
            "cmin": 0,
            "cmax": highest or 1,
            "colorbar": {
                "title": {"text": label, "side": "right"},
                "tickformat": ".2~%" if is_rate else "~s",
            },
        },
        unselected=_NEVER_FADED,
        hovertemplate=f"{label} %{{text}}<br>%{{customdata[1]:,}} loans<extra></extra>",
    )
    figure.update_layout(barmode="overlay", bargap=0.03, hovermode="closest", dragmode=False)
    figure.update_xaxes(type="category", categoryorder="array", categoryarray=[*map(text, axes[1])])
    rows = range(len(axes[0]))
    return figure.update_yaxes(
        tickvals=list(rows),
        ticktext=[*map(text, axes[0])],
        range=[len(rows) - 0.5, -0.5],
        showgrid=False,
        zeroline=False,
    )


def trend(table: pd.DataFrame, measure: str, calendar: Calendar) -> go.Figure:
    """A line per segment of `over_time`; for "share", stacked areas."""
    title = {"share": "Share of the book", "late": "Late or in default"}.get(measure)
    if measure == "late":
        table = table.assign(late=table.filter(ARREARS_SHARES).sum(axis=1, min_count=1))
    title = title or f"{describe(measure, table[measure])[0]}, past year"
    figure = chart(time_title(calendar), title, style.PERCENT_AXIS, 320)
    for index, (name, rows) in enumerate(table.groupby("segment", sort=False)):
        x = map(calendar.position, rows.index)
        if measure == "share":
            line(figure, x, rows[measure].fillna(0), name, style.colour(index), stackgroup="mix")
        else:
            enough = rows["at_risk"] >= min(_LEAST_AT_RISK, rows["at_risk"].max())
            line(figure, x, rows[measure].where(enough), name, style.colour(index))
    return figure


def arrears(history: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """The share of the book in each bucket of arrears, stacked."""
    figure = chart(time_title(calendar), "Share of the book", style.PERCENT_AXIS, 320)
    shades = (style.SKY, style.ORANGE, style.GREY, style.RED)
    for name, shade in zip(ARREARS_SHARES, shades, strict=True):
        if name in history and history[name].any():
            label, _ = describe(name, history[name])
            x = map(calendar.position, history.index)
            line(figure, x, history[name].fillna(0), label, shade, stackgroup="arrears")
    return figure.update_layout(showlegend=True)


def lending(table: pd.DataFrame, measure: str) -> go.Figure:
    """One figure of each year's lending."""
    label, number = describe(measure, table[measure])
    is_rate = bool(number and number.scale != 1)
    is_quality = measure in ("ltv", "score", "interest_rate")
    axis = style.PERCENT_AXIS if is_rate else style.MONEY_AXIS
    figure = chart("Vintage", label, axis, 300, zero=not is_quality)
    x = list(map(text, table["vintage"]))
    if is_quality:
        line(figure, x, table[measure], label, style.BLUE, mode="lines+markers")
    else:
        shade = style.RED if is_rate else style.BLUE
        figure.add_bar(x=x, y=table[measure].tolist(), name=label, marker_color=shade)
    return figure.update_xaxes(type="category")


def movement(result: Movement) -> go.Figure:
    """A waterfall from the opening allowance to the closing one."""
    table = result.table
    figure = chart("", "Allowance", style.MONEY_AXIS, 400)
    figure.add_waterfall(
        x=["<br>".join(wrap(text(each), 12)) for each in table["line"]],
        y=table["total"].tolist(),
        measure=["absolute", *["relative"] * len(result.steps), "total"],
        text=list(map(money, table["total"])),
        textposition="outside",
        cliponaxis=False,
        increasing={"marker": {"color": style.RED}},
        decreasing={"marker": {"color": style.GREEN}},
        totals={"marker": {"color": style.BLUE}},
        connector={"line": {"color": style.GREY, "width": 1}},
        hoverinfo="x+text",
    )
    figure.update_xaxes(tickangle=0)
    return figure.update_layout(hovermode="closest")


def migration(result: Migration, unit: str) -> go.Figure:
    """The matrix in "shares", "loans" or "exposure", shaded by each row's shares."""
    table = getattr(result, unit)
    write = (lambda share: percent(share, 1)) if unit == "shares" else money
    start, end = map(result.calendar.name, (result.start, result.end))
    figure = chart(f"In {end}", f"In {start}", height=150 + 36 * len(table))
    figure.add_heatmap(
        x=list(map(text, table.columns)),
        y=list(map(text, table.index)),
        z=np.sqrt(result.shares.to_numpy()).tolist(),  # so that small shares show
        text=[[write(each) if each else "" for each in row] for row in table.to_numpy()],
        texttemplate="%{text}",
        colorscale=[[0, "rgba(0,114,178,0.04)"], [1, "rgba(0,114,178,0.6)"]],
        zmin=0,
        zmax=1,
        showscale=False,
        xgap=2,
        ygap=2,
        hovertemplate="%{y} to %{x}: %{text}<extra></extra>",
    )
    figure.update_xaxes(type="category", side="top", showgrid=False)
    figure.update_yaxes(type="category", autorange="reversed", showgrid=False)
    return figure.update_layout(hovermode="closest")
