"""Each result's answer in a sentence or two."""

import math
from collections.abc import Callable

import pandas as pd

from riskcore.cohorts.forecasting import CohortOutlook, mean_miss
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.capital import Capital
from riskcore.forecast.loan import LoanOutlook, LoanScore
from riskcore.forecast.option import OptionResult
from riskcore.forecast.projection import STRESS_MONTHS, Projection
from riskcore.forecast.provisions import Provisions
from riskcore.forecast.tails import LossDistribution, ReverseStress
from riskcore.forecast.uncertainty import CONFIDENCE, Uncertainty
from riskcore.messages import count, listing
from riskcore.models.model import Model
from riskcore.report.formats import money, percent, value_name
from riskcore.scenarios.baseline import BaselineRecord
from riskcore.scenarios.scenario import Scenario
from riskcore.screening.ranking import Ranking
from riskcore.validation.backtests import Backtest
from riskcore.validation.comparison import Comparison
from riskcore.validation.curves import LEAST_AT_RISK, well_observed
from riskcore.validation.lifetimes import LifetimeDistributions, SmoothedHazard
from riskcore.validation.moves import HELD_OUT, NextMoves
from riskcore.validation.opinions import Opinions
from riskcore.validation.review import Review
from riskcore.validation.stability import Break

CURVES_CAPTION = (
    f"Segments are set at a loan's first row. Points with under {LEAST_AT_RISK} loans are in the "
    "table only."
)
TRUTH_CAPTION = (
    "The transition model with the simulator's own terms. Most estimates should lie within two "
    "standard errors of the truth. A hidden borrower effect is in no file: it pulls the estimates "
    "for current loans towards zero, most of all that of age."
)
ESTIMATES_CAPTION = (
    "Each model is fitted to all loans. Estimates are in the covariates' own units, with standard "
    "errors in brackets; stars mark p-values under 0.05, 0.01 and 0.001."
)
_TELLING_Z = 3
_TELLING_AIC = 2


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


def ranking_summary(ranking: Ranking) -> str:
    """How many covariates pass, and the strongest."""
    if ranking.table.empty:
        return "The file has no covariates to screen."
    outcome = " for the next move" if ranking.of_next_move else ""
    best = (f"{row.name} ({row.iv:.2f})" for row in ranking.table.head(3).itertuples())
    return (
        f"{len(ranking.selected)} of {count(len(ranking.table), 'covariate')} reach an Information "
        f"Value of {ranking.threshold:g}{outcome}. The strongest: {listing(best)}."
    )


def model_summary(model: Model) -> str:
    """The family, its size and its training data."""
    if model.is_stated:
        return f"{model.traits.title}, taken as given and not fitted."
    return (
        f"{model.traits.title}, with {count(model.parameters, 'term')}, fitted to "
        f"{count(model.rows, 'row')} with {count(model.events, 'default')}."
    )


def comparison_summary(result: Comparison) -> str:
    """The best model by AUC, and whether its lead is more than noise."""
    table = result.table.dropna(subset="auc").sort_values("auc", ascending=False, kind="stable")
    if table.empty:
        return "The held-out loans have no default, so the models cannot be ranked."
    best = table.iloc[0]
    if len(table) == 1:
        return f"{best['model']} has an AUC of {best['auc']:.3f} on held-out loans."
    second = table.iloc[1]
    p_value = table.iloc[1]["p_against_best"]
    gap = "more than noise" if p_value < 0.05 else "within noise"
    test = ""
    if not math.isnan(p_value):
        test = f" (p = {p_value:.2g})" if p_value >= 0.001 else " (p < 0.001)"
    return (
        f"{best['model']} ranks loans best, with an AUC of {best['auc']:.3f}; its lead over "
        f"{second['model']} ({second['auc']:.3f}) is {gap}{test}."
    )


def next_move_summary(result: NextMoves) -> str:
    """From each state, the best AUC on held-out rows."""
    table = result.table.dropna(subset="auc")
    held_out = table[table["sample"] == HELD_OUT]
    if held_out.empty:
        return "No held-out loan falls further behind, so the next move cannot be scored."
    best = held_out.loc[held_out.groupby("state", sort=False)["auc"].idxmax()]
    states = (f"{row.auc:.3f} from {row.state} ({row.model})" for row in best.itertuples())
    return f"The best held-out AUC for falling further behind is {'; '.join(states)}."


def age_baseline_summary(table: pd.DataFrame, model: Model, portfolio: Portfolio) -> str:
    """Where the effect of age peaks."""
    ratio = table["against_one_year"].dropna()
    if ratio.empty or math.isclose(ratio.min(), ratio.max(), rel_tol=1e-6):
        return "In this model, age by itself has no effect."
    event = "falling behind" if model.traits.by_state else "default"
    age = portfolio.calendar.span(int(table["age"][ratio.idxmax()]))
    return (
        f"With all else fixed, the chance of {event} peaks at an age of {age}, at "
        f"{ratio.max():.2f} times that at one year."
    )


def what_if_summary(after_a_year: pd.DataFrame, covariate: str) -> str:
    """From the lowest to the highest of the typical loan's PDs."""
    ends = after_a_year.sort_values("cumulative_pd").iloc[[0, -1]]
    if ends["cumulative_pd"].nunique() == 1:
        return f"In this model, {covariate} does not move the typical loan's 12-month PD."
    low, high = (
        f"{percent(row.cumulative_pd)} at {value_name(row.value)}" for row in ends.itertuples()
    )
    return f"As {covariate} varies, the typical loan's 12-month PD runs from {low} to {high}."


def equation_title(name: str) -> str:
    """What an equation gives the chance of, such as "A current loan falls behind"."""
    state, _, move = name.rpartition(": ")
    moves = {"roll": "falls further behind", "prepay": "is prepaid", "cure": "catches up"}
    if not state or move not in moves:
        return name[:1].upper() + name[1:]
    if state == "current":
        return f"A current loan {moves[move].replace(' further', '')}"
    return f"A loan {state} {moves[move]}"


def curves_summary(table: pd.DataFrame, portfolio: Portfolio) -> str:
    """At five years of age, or the oldest age that every segment's line reaches."""
    if "age" not in table:
        totals = table.groupby("period", sort=False)[["defaults", "at_risk"]].sum()
        rates = (totals["defaults"] / totals["at_risk"])[
            totals["at_risk"] >= totals["at_risk"].median() / 4
        ]
        return (
            f"The default hazard peaked at {percent(rates.max())} a "
            f"{portfolio.calendar.frequency}, in period {rates.idxmax()}."
        )
    table = well_observed(table)
    age = min(5 * portfolio.calendar.per_year, int(table.groupby("segment")["age"].max().min()))
    reached = (
        table[table["age"] <= age].groupby("segment").tail(1).sort_values("cumulative_default")
    )
    low = reached.iloc[0]
    high = reached.iloc[-1]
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


def smoothed_hazard_summary(result: SmoothedHazard, portfolio: Portfolio) -> str:
    """Where the hazard peaks, among the ages at which a fair number of loans are at risk."""
    table = result.table
    most = table.groupby("segment")["at_risk"].transform("max")
    table = table[table["at_risk"] >= most / 10].dropna(subset="smoothed_hazard")
    if not table["smoothed_hazard"].any():
        return "No loan defaults at the ages that most loans reach."
    peak = table.loc[table["smoothed_hazard"].idxmax()]
    where = f", in {peak['segment']}" if table["segment"].nunique() > 1 else ""
    calendar = portfolio.calendar
    return (
        f"Smoothed, the default hazard peaks at {percent(peak['smoothed_hazard'])} a "
        f"{calendar.frequency}, at an age of {calendar.span(int(peak['age']))}{where}."
    )


def distributions_summary(result: LifetimeDistributions) -> str:
    """Which distribution has the lowest AIC, and by how much."""
    table = result.table.dropna(subset="aic")
    if table.empty:
        return "There are too few defaults to fit a distribution of the time to default."
    best = table.groupby("segment", sort=False).head(1)
    if len(best) > 1:
        winners = (f"{row.distribution} for {row.segment}" for row in best.itertuples())
        return f"The lowest AIC: {'; '.join(winners)}."
    text = f"The {best['distribution'].iloc[0]} distribution fits the time to default best"
    if len(table) == 1:
        return f"{text}."
    second = table.iloc[1]
    lead = second["aic_above_best"]
    doubt = ", which is too close to call" if lead < _TELLING_AIC else ""
    return f"{text}, with an AIC {lead:,.1f} below the {second['distribution']}{doubt}."


def break_summary(found: Break) -> str:
    """Whether, and when, the coefficients change."""
    if found.p_value >= 0.05:
        return f"There is no sign of a structural break (p = {found.p_value:.2f})."
    return (
        f"The coefficients change over time, most clearly after period {found.period} (p = "
        f"{found.p_value:.3f})."
    )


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
        f"{text} and an expected loss of {money(result.expected_loss)} on an exposure of "
        f"{money(result.exposure)}."
    )


def range_summary(spread: Uncertainty) -> str:
    """Where the defaults and the loss are likely to fall."""
    text = (
        f"With {CONFIDENCE:.0%} confidence, {percent(spread.pd_low)} to {percent(spread.pd_high)} "
        "of the loans will default"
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
    text = (
        f"{len(table)} families of model give PDs from {percent(pds.min())} to {percent(pds.max())}"
    )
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


def loss_backtest_summary(result: Backtest) -> str:
    """The error and bias of the forecasts of loss; "" if no window's loss is known."""
    if math.isnan(result.loss_error):
        return ""
    return (
        f"Over the {count(len(result.with_losses), 'window')} whose losses are known, forecasts of "
        f"loss averaged {result.loss_ratio:.2f} times the realised and missed it by "
        f"{result.loss_error:.0%}."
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
    text += f" and an expected loss of {money(loss)}"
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


def cohort_summary(result: CohortOutlook, loans: Projection | None) -> str:
    """The cohort model's PD beside the loan-level model's, and its record."""
    beside = f", against {percent(loans.pd)} from the loan-level model" if loans else ""
    return (
        f"The cohort model gives a 12-month PD of {percent(result.pd)}{beside}. "
        f"In its backtest it missed the default rate by {percent(mean_miss(result.windows), 0)}."
    )


def backtest_verdict(review: Review) -> list[str]:
    """A few plain sentences on where the model held and where it failed."""
    result = review.result
    calendar = review.portfolio.calendar
    name = calendar.horizon_name(result.horizon)
    if math.isnan(result.error):
        return [f"No complete {name} window has a default. Choose an earlier first origin."]
    done = result.complete
    margin = "" if math.isnan(result.ratio_margin) else f" (give or take {result.ratio_margin:.2f})"
    with_hindsight = result.plan.macro_path == "actual"
    hindsight = " with the macro path that really followed" if with_hindsight else ""
    worst = done.loc[(done["predicted"] - done["observed"]).abs().idxmax()]
    origin = worst["origin"] if calendar.dated else calendar.name(worst["origin"])
    macro_missed_more = abs(worst["miss_from_macro"]) > abs(worst["miss_from_model"])
    cause = "the macro forecast" if macro_missed_more and not with_hindsight else "the credit model"
    lights = done["light"].value_counts()
    low = (done["predicted_low"] / done["predicted"]).median()
    high = (done["predicted_high"] / done["predicted"]).median()
    sentences = [
        f"Over {count(len(done), 'complete window')}, {name} forecasts{hindsight} averaged "
        f"{result.ratio:.2f} times the observed default rate{margin} and missed it by "
        f"{result.error:.0%}; mean AUC {result.mean_auc:.3f}.",
        f"The light was green in {lights.get('green', 0)} windows and red in "
        f"{lights.get('red', 0)}. The largest miss was from {origin}, with "
        f"{percent(worst['predicted'])} predicted and {percent(worst['observed'])} observed, "
        f"mostly due to {cause}.",
        f"Green typically takes in {low:.1f} to {high:.1f} times the forecast.",
    ]
    errors = review.side_by_side.set_index("model")["error"].dropna()
    if len(errors) > 1:
        misses = "; ".join(f"{model} {error:.0%}" for model, error in errors.items())
        sentences.append(f"On the same windows, the misses were: {misses}.")
    for row in review.worst_segments.head(1).itertuples():
        if abs(row.z) > _TELLING_Z:
            sentences.append(
                f"It did worst for {row.name} {row.segment}: {row.defaults:,.0f} defaults "
                f"against {row.expected:,.0f} expected."
            )
    if losses := loss_backtest_summary(result):
        sentences.append(losses)
    return sentences
