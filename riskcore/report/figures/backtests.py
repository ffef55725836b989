"""Figures of backtests."""

import pandas as pd
import plotly.graph_objects as go

from riskcore.data.calendar import Calendar
from riskcore.data.portfolio import Portfolio
from riskcore.models.estimation.equation import Z_95
from riskcore.report.figures import style
from riskcore.report.figures.curves import positions
from riskcore.report.figures.style import band, chart, line, text
from riskcore.validation.review import Review
from riskcore.validation.rivals import LAST_YEAR


def _by_origin(review: Review, what: str) -> tuple[go.Figure, pd.DataFrame]:
    calendar = review.portfolio.calendar
    title = f"{what}, {calendar.span(review.result.horizon)}"
    figure = chart(f"Forecast origin ({calendar.frequency})", title, style.PERCENT_AXIS, 380)
    return figure, review.windows.assign(x=positions(review.windows["origin"], calendar))


def defaults(review: Review) -> go.Figure:
    """Observed and predicted default rates by origin, beside the rivals."""
    figure, windows = _by_origin(review, "Default rate")
    done = windows[windows["complete"]]
    band(figure, list(done["x"]), done["predicted_low"], done["predicted_high"], style.RED)
    line(figure, done["x"], done["observed"], "Observed", style.BLUE)
    line(figure, done["x"], done["predicted"], "Predicted, with 95% interval", style.RED)
    rest = windows.iloc[max(len(done) - 1, 0) :]
    line(figure, rest["x"], rest["predicted"], "Window incomplete", style.RED, "dot")
    for index, name in enumerate([*review.others, LAST_YEAR], 2):
        shade = style.GREY if name == LAST_YEAR else style.colour(index)
        line(figure, done["x"], done[name], name, shade, "dash")
    return figure


def prepayments(review: Review) -> go.Figure:
    """Observed and predicted prepayment rates by origin."""
    figure, windows = _by_origin(review, "Prepayment rate")
    for name, shade in (("observed", style.BLUE), ("predicted", style.RED)):
        line(figure, windows["x"], windows[f"{name}_prepayment"], name.capitalize(), shade)
    return figure


def losses(review: Review, what: str = "loss") -> go.Figure:
    """Realised and predicted "loss" rates or "lgd" by origin."""
    figure, windows = _by_origin(review, "LGD of defaults" if what == "lgd" else "Loss on defaults")
    line(figure, windows["x"], windows[f"observed_{what}"], "Realised", style.BLUE)
    line(figure, windows["x"], windows[f"predicted_{what}"], "Predicted", style.RED)
    return figure


def misses(review: Review) -> go.Figure:
    """Each origin's miss, split between the macro forecast and the credit model."""
    figure, windows = _by_origin(review, "Predicted less observed")
    for cause, name, shade in (
        ("macro", "Macro forecast", style.ORANGE),
        ("model", "Credit model", style.BLUE),
    ):
        figure.add_bar(
            x=list(windows["x"]),
            y=list(windows[f"miss_from_{cause}"]),
            name=name,
            marker_color=shade,
        )
    return figure.update_layout(barmode="relative")


def baseline(windows: pd.DataFrame, name: str, portfolio: Portfolio) -> go.Figure:
    """One series a year after each origin: as forecast, with no change, and as it was."""
    calendar = portfolio.calendar
    unit = "growth in %" if portfolio.economy.series[name].compounding else "points"
    figure = chart("Forecast origin", f"{name} a year later ({unit})", height=300, zero=False)
    rows = windows[windows["series"] == name]
    x = positions(rows["origin"], calendar)
    line(figure, x, rows["observed"], "Observed", style.BLUE)
    line(figure, x, rows["forecast"], "Baseline", style.RED)
    line(figure, x, rows["no_change"], "No change", style.GREY, "dash")
    return figure


def drift(table: pd.DataFrame) -> go.Figure:
    """One term's estimate at each refit."""
    figure = chart("Trained until", "Estimate, with 95% interval", zero=False)
    x = list(map(text, table["trained_until"]))
    margin = {"array": list(Z_95 * table["std_error"]), "color": style.GREY}
    line(figure, x, table["estimate"], "Estimate", style.BLUE, mode="lines+markers", error_y=margin)
    return figure.update_xaxes(type="category")


def run_off(table: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """Cumulative default and prepayment of a past book, as forecast and as observed."""
    figure = chart("Years after the origin", "Cumulative share of loans", style.PERCENT_AXIS)
    for event, shade in (("default", style.RED), ("prepayment", style.BLUE)):
        for kind, dash in (("observed", "solid"), ("predicted", "dash")):
            line(
                figure,
                (table["step"] / calendar.per_year).round(2),
                table[f"{kind}_{event}"],
                f"{event.capitalize()}, {kind}",
                shade,
                dash,
            )
    return figure


def common_factor(table: pd.DataFrame, calendar: Calendar) -> go.Figure:
    """Each step's level as a line, and each period with its own shock as a dot."""
    figure = chart(calendar.frequency.capitalize(), "Odds over the model's", height=320, zero=False)
    for index, (name, rows) in enumerate(table.groupby("equation", sort=False)):
        x, shade = positions(rows["period"], calendar), style.colour(index)
        line(figure, x, rows["level"], str(name).capitalize(), shade)
        dots = {"mode": "markers", "marker": {"size": 3}, "opacity": 0.4, "showlegend": False}
        line(figure, x, rows["with_shock"], "With the period's shock", shade, "solid", **dots)
    return figure.add_hline(1, line={"color": style.GREY, "width": 1})
