"""The answers on the data and its forecasts, in a sentence or two."""

import math
from collections.abc import Callable

import pandas as pd

from riskcore.cohorts.forecasting import CohortOutlook, mean_miss
from riskcore.data.portfolio import Portfolio
from riskcore.explore.reasons import MOST_REASONS, reason_words
from riskcore.forecast.capital import Capital
from riskcore.forecast.loan import LoanOutlook, LoanScore
from riskcore.forecast.option import OptionResult
from riskcore.forecast.projection import STRESS_MONTHS, Projection
from riskcore.forecast.provisions import Provisions
from riskcore.forecast.tails import LossDistribution, ReverseStress
from riskcore.forecast.uncertainty import CONFIDENCE, Uncertainty
from riskcore.messages import count, listing
from riskcore.report.formats import money, percent
from riskcore.scenarios.baseline import BaselineRecord
from riskcore.scenarios.scenario import Scenario
from riskcore.validation.opinions import Opinions


def portfolio_summary(portfolio: Portfolio) -> str:
    """How many loans, over which periods, and how they left."""
    calendar = portfolio.calendar
    periods = portfolio.periods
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
    """From the rows read to the rows used."""
    quality = portfolio.quality
    left_out = sum(f.rows for f in quality.findings.values() if f.action == "left out")
    return f"Rows: {quality.rows_read:,} read, {left_out:,} left out, {portfolio.rows:,} used."


def projection_summary(result: Projection, portfolio: Portfolio) -> str:
    """PD, expected loss and exposure under one scenario."""
    name = portfolio.calendar.horizon_name(result.horizon)
    plain = result.scenario.canonical == Scenario().canonical
    opening = "The" if plain else f"In the scenario '{result.scenario.name}', the"
    text = (
        f"{opening} "
        f"{count(result.loans, 'active loan')} {'has' if result.loans == 1 else 'have'} a {name} "
        f"PD of {percent(result.pd)}"
    )
    if math.isnan(result.exposure):
        return f"{text}."
    return (
        f"{text} and a {name} expected loss of {money(result.expected_loss)} on an exposure of "
        f"{money(result.exposure)}."
    )


def range_summary(spread: Uncertainty, span: str = "12 months") -> str:
    """Where the defaults and the loss are likely to fall."""
    text = (
        f"With {CONFIDENCE:.0%} confidence, {percent(spread.pd_low)} to {percent(spread.pd_high)} "
        f"of the loans will default within {span}"
    )
    if math.isnan(spread.expected_loss_high):
        return f"{text}."
    return (
        f"{text}, losing {money(spread.expected_loss_low)} to {money(spread.expected_loss_high)}."
    )


def opinions_summary(result: Opinions) -> str:
    """How far the families of model disagree."""
    table = result.table
    if len(table) < 2:
        return "No other family of model can be fitted to this data."
    pds = table["pd"]
    text = f"{len(table)} families of model give 12-month PDs from {percent(pds.min())}"
    text += f" to {percent(pds.max())}"
    losses = table["lifetime_expected_loss"]
    if losses.isna().all():
        return f"{text}."
    return f"{text}, and lifetime losses from {money(losses.min())} to {money(losses.max())}."


def baseline_summary(record: BaselineRecord) -> str:
    """Each series' miss a year ahead, beside that of no change."""
    misses = (
        f"{row.series} by {row.baseline_miss:.2f} points (no change: {row.no_change_miss:.2f})"
        for row in record.table.itertuples()
    )
    return f"A year ahead, the baseline has missed {listing(misses)}."


def book_summary(reconciliation: pd.DataFrame) -> str:
    """The book's size, and how much of it is not simply performing."""
    lines = reconciliation.set_index("line")
    whole = "In view" if "In view" in lines.index else "The book"
    loans, balance = lines.loc[whole]
    parts = [
        f"{lines['loans'][f'of which {state}']:,} {words}"
        for state, words in (("late", "late"), ("cured", "cured"), ("defaulted", "in default"))
        if lines["loans"][f"of which {state}"]
    ]
    owing = f" owing {money(balance)}" if balance else ""
    return (
        f"The {'view' if whole == 'In view' else 'book'} has {count(int(loans), 'loan')}{owing}"
        + (f": {listing(parts)}." if parts else ".")
    )


def stress_summary(stressed: Projection, baseline: Projection, portfolio: Portfolio) -> str:
    """How far a scenario moves PD and lifetime loss from the baseline."""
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
    if moved and value > 100 * baseline:
        return write(value), f"up from {write(baseline)}"
    if moved and write is percent:
        return write(value), f"{100 * (value - baseline):+.2f} points"
    return write(value), f"{value / baseline - 1:+.0%} on {write(baseline)}" if moved else ""


def provisions_summary(held: Provisions, needed: Capital | None) -> str:
    """The allowances, capital if there is a figure for it, and the weights."""
    capital = f"; IRB capital {money(needed.capital)}" if needed else ""
    overlays = held.ifrs9 - held.modelled
    added = f", of which overlays {money(overlays)}" if held.adjustments else ""
    return (
        f"IFRS 9 allowance {money(held.ifrs9)}{added}; CECL allowance {money(held.cecl)}{capital}. "
        f"Scenario weights: {held.weights}."
    )


def distribution_summary(result: LossDistribution) -> str:
    """The baseline's nine-quarter loss, and that of the worst paths."""
    worst = result.table.iloc[-1]
    return (
        f"Over nine quarters the baseline loses {money(result.baseline)}. One outcome in a "
        f"hundred loses more than {money(worst['value_at_risk'])}, and "
        f"{money(worst['expected_shortfall'])} on average."
    )


def reverse_summary(result: ReverseStress, portfolio: Portfolio) -> str:
    """What the economy must do to cause a loss, and how likely that is."""
    moves = []
    for name, path in result.scenario.paths.items():
        series = portfolio.economy.until(portfolio.periods[-1]).series[name]
        last = series.values[0, -1]
        far = max(
            path[: portfolio.calendar.periods_in(STRESS_MONTHS)],
            key=lambda value: abs(value - last),
        )
        moves.append(
            f"{name} {far / last - 1:+.0%}"
            if series.compounding
            else f"{name} {(far - last) / portfolio.economy.point(name):+.1f} points"
        )
    overall = f"{100 * result.overall_chance:.2g}%" if result.overall_chance else "next to nothing"
    return (
        f"The chance of losing {money(result.loss)} or more, from any cause, is {overall}. For the "
        f"economy alone to cause it, the most likely way is {listing(moves)} from today: "
        f"{result.distance:.1f} standard deviations from the baseline, with a chance of about "
        f"{100 * result.chance:.2g}%."
    )


def loan_summary(result: LoanOutlook) -> str:
    """A loan's lifetime PD and loss, and its share of the book's."""
    who = f"Loan {result.loan}" if result.loan else "The typical active loan"
    if result.changed:
        who += ", as changed,"
    text = f"{who} has a lifetime PD of {percent(result.lifetime_pd)}"
    loss = result.lifetime_expected_loss
    whole = result.book.lifetime_expected_loss
    if not whole > 0:
        return f"{text}."
    text += f" and a lifetime expected loss of {money(loss)}"
    if result.loan and not result.changed:
        text += f", {loss / whole:.3%} of the portfolio's"
    return f"{text}."


def score_summary(result: LoanScore) -> str:
    """A cross-section's loan beside the file's default rate."""
    who = f"Loan {result.loan}" if result.loan else "The typical loan"
    return (
        f"{who}{', as changed,' if result.changed else ''} has a PD of {percent(result.pd)}, "
        f"where {percent(result.default_rate)} of the file's loans defaulted."
    )


def loan_answer(result: LoanOutlook | LoanScore) -> str:
    """A loan's figures, and then why its PD is not the typical loan's."""
    text = loan_summary(result) if isinstance(result, LoanOutlook) else score_summary(result)
    added = result.drivers["pd_added"]
    if added.empty:
        return text
    higher = added.sum() > 0
    main = result.drivers[(added > 0) == higher].head(MOST_REASONS)
    main = main[main["pd_added"].abs() >= main["pd_added"].abs().max() / 10]
    causes = (
        reason_words(result.today.portfolio, row.name, row.value) for row in main.itertuples()
    )
    horizon = "12-month " if isinstance(result, LoanOutlook) else ""
    return (
        f"{text} Its {horizon}PD is {percent(result.pd)}, {'above' if higher else 'below'} the "
        f"{percent(result.pd - added.sum())} of a loan with typical values. The main reasons: "
        f"{'; '.join(causes)}."
    )


def option_summary(result: OptionResult) -> str:
    """The chances that a cost-minimising borrower defaults and prepays."""
    table = result.by_month
    return (
        f"With an LTV of {percent(result.terms.ltv, 0)}, a rate of {percent(result.terms.rate)} "
        f"and {count(result.terms.months, 'month')} left, a borrower who always takes the "
        "cheapest course defaults with a chance of "
        f"{percent(table['cumulative_pd'].head(12).iloc[-1])} within a year "
        f"and {percent(result.lifetime_pd)} in all, and prepays with a chance of "
        f"{percent(table['cumulative_prepayment'].iloc[-1], 0)}."
    )


def cohort_summary(result: CohortOutlook, loans: Projection | None, scenario: str) -> str:
    """The cohort model's PD beside the loan-level model's, and its record."""
    beside = f", against {percent(loans.pd)} from the loan-level model" if loans else ""
    return (
        f"Under '{scenario}', the cohort model gives a 12-month PD of "
        f"{percent(result.pd)}{beside}. In its backtest it missed the default rate by "
        f"{percent(mean_miss(result.windows), 0)}."
    )
