"""Each result's answer in a sentence or two."""

import math
from collections.abc import Callable

import pandas as pd

from riskcore.data.portfolio import Portfolio
from riskcore.forecast.projection import Projection
from riskcore.messages import count, listing
from riskcore.models.model import Model
from riskcore.report.formats import money, percent
from riskcore.screening.ranking import Ranking
from riskcore.validation.backtests import Backtest


def portfolio_summary(portfolio: Portfolio) -> str:
    calendar, periods = portfolio.calendar, portfolio.periods
    if not portfolio.timed:
        share = percent(portfolio.defaults / portfolio.rows, 1)
        return f"{count(portfolio.loans, 'loan')}; {portfolio.defaults:,} ({share}) defaulted."
    rows = count(portfolio.rows, f"loan-{calendar.frequency}")
    return (
        f"{count(portfolio.loans, 'loan')} over {rows}"
        f", from {calendar.name(periods[0])} to {calendar.name(periods[-1])}, with "
        f"{count(portfolio.defaults, 'default')} and {count(portfolio.prepayments, 'prepayment')}."
    )


def quality_summary(portfolio: Portfolio) -> str:
    quality = portfolio.quality
    left_out = sum(f.rows for f in quality.findings.values() if f.action == "left out")
    return f"Rows: {quality.rows_read:,} read, {left_out:,} left out, {portfolio.rows:,} used."


def ranking_summary(ranking: Ranking) -> str:
    if ranking.table.empty:
        return "The file has no covariates to screen."
    best = (f"{row.name} ({row.iv:.2f})" for row in ranking.table.head(3).itertuples())
    return (
        f"{len(ranking.selected)} of {count(len(ranking.table), 'covariate')} reach an Information "
        f"Value of {ranking.threshold:g}. The strongest: {listing(best)}."
    )


def model_summary(model: Model) -> str:
    return (
        f"A {model.spec.family} hazard with {count(model.parameters, 'term')}, fitted to "
        f"{count(model.rows, 'row')} with {count(model.events, 'default')}."
    )


def curves_summary(table: pd.DataFrame, portfolio: Portfolio) -> str:
    """At five years of age, or the oldest age that every segment reaches."""
    age = min(5 * portfolio.calendar.per_year, int(table.groupby("segment")["age"].max().min()))
    reached = (
        table[table["age"] <= age].groupby("segment").tail(1).sort_values("cumulative_default")
    )
    low, high = reached.iloc[0], reached.iloc[-1]
    start = f"By an age of {portfolio.calendar.span(age)}"
    if len(reached) > 1:
        return (
            f"{start}, cumulative default runs from {percent(low['cumulative_default'], 1)} "
            f"({low['segment']}) to {percent(high['cumulative_default'], 1)} ({high['segment']})."
        )
    return (
        f"{start}, {percent(low['cumulative_default'], 1)} of loans had defaulted and "
        f"{percent(low['cumulative_prepayment'], 1)} had prepaid. The model gives "
        f"{percent(low['fitted_cumulative_default'], 1)} for default."
    )


def backtest_summary(result: Backtest, portfolio: Portfolio) -> str:
    name = portfolio.calendar.horizon_name(result.horizon)
    if math.isnan(result.error):
        return f"No complete {name} window has a default. Choose an earlier first origin."
    windows = result.complete
    worst = windows.loc[(windows["predicted"] - windows["observed"]).abs().idxmax()]
    origin = (
        worst["origin"] if portfolio.calendar.dated else portfolio.calendar.name(worst["origin"])
    )
    return (
        f"Over {count(len(windows), 'complete window')}, {name} forecasts averaged "
        f"{result.ratio:.2f} times the observed default rate and missed it by {result.error:.0%} "
        f"on average; mean AUC {result.mean_auc:.3f}. The largest miss was from {origin}: "
        f"{percent(worst['predicted'])} predicted, {percent(worst['observed'])} observed."
    )


def projection_summary(result: Projection, portfolio: Portfolio) -> str:
    name = portfolio.calendar.horizon_name(result.horizon)
    text = f"The {count(result.loans, 'active loan')} have a {name} PD of {percent(result.pd)}"
    if math.isnan(result.exposure):
        return f"{text}."
    return (
        f"{text} and an expected loss of {money(result.expected_loss)} on an exposure of "
        f"{money(result.exposure)}."
    )


def stress_summary(stressed: Projection, baseline: Projection, portfolio: Portfolio) -> str:
    if stressed.by_loan.equals(baseline.by_loan):
        return f"{projection_summary(baseline, portfolio)} The scenario equals the baseline."
    name = portfolio.calendar.horizon_name(baseline.horizon)
    text = f"The scenario takes the {name} PD from {percent(baseline.pd)} to {percent(stressed.pd)}"
    if math.isnan(baseline.exposure):
        return f"{text}."
    return (
        f"{text}, and lifetime expected loss from {money(baseline.lifetime_expected_loss)} to "
        f"{money(stressed.lifetime_expected_loss)}."
    )


def against(value: float, baseline: float, write: Callable[[float], str]) -> tuple[str, str]:
    """A figure, and how far it is from the baseline's."""
    moved = baseline > 0 and value != baseline
    return write(value), f"{value / baseline - 1:+.0%} on {write(baseline)}" if moved else ""
