"""The answers to everyday questions about the book, in a sentence or two."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from riskcore.analysis import Analysis, Overview, Strata
from riskcore.data.portfolio import Portfolio
from riskcore.explore.migration import EXITS, NEW, Migration
from riskcore.explore.movement import Movement
from riskcore.messages import count, listing
from riskcore.models.families import traits_of
from riskcore.models.fitting import resolved_family
from riskcore.report.formats import money, percent
from riskcore.study import Study

_HEADLINES: dict[str, tuple[str, Callable[[float], str]]] = {
    "exposure": ("Exposure", money),
    "late_share": ("Late", percent),
    "default_rate": ("Default rate", percent),
    "pd": ("12-month PD", percent),
    "expected_loss": ("12-month expected loss", money),
    "lifetime_expected_loss": ("Lifetime expected loss", money),
}
_LEAST_LOANS_OF_VINTAGE = 30


def view_summary(analysis: Analysis) -> str:
    """The date and the loans in view."""
    view = analysis.study.view
    portfolio = analysis.portfolio
    date = analysis.dated().periods[-1]
    when = f" in {portfolio.calendar.name(date)}" if portfolio.timed else ""
    chosen, whole = analysis.loans_in_view()
    if not view.where:
        return f"all {count(whole, 'loan')}{when}"
    rules = replace(view, as_of=None)
    return f"{rules} ({chosen:,} of {count(whole, 'loan')}{when})"


def context(portfolio: Portfolio, study: Study, rules_apply: bool, scenario: str) -> str:
    """The data and its date, the view, the model and the scenario, in a line."""
    date = f", to {portfolio.calendar.name(portfolio.periods[-1])}" if portfolio.timed else ""
    view = str(study.view) or "all loans"
    if study.view.where and not rules_apply:
        view += " (its rules do not apply on this page)"
    saved = study.saved_for(study.spec)
    model = traits_of(saved.model.family if saved else resolved_family(portfolio, study.spec)).title
    if saved:
        approval = f", approved: {saved.approved}" if saved.approved else ""
        model += f", as saved with {saved.data.name}{approval}"
    parts = [f"Data: {portfolio.name}{date}", f"View: {view}", f"Model: {model}"]
    if portfolio.timed:
        parts.append(f"Scenario: {scenario or 'Baseline'}")
    return f"{' · '.join(parts)}. {training_filters(portfolio)}".rstrip()


def training_filters(portfolio: Portfolio) -> str:
    """Which loans were left out on reading; "" if none."""
    rules = [line for each in portfolio.definitions.filters for line in str(each).splitlines()]
    return (
        f"Training filters, which leave all other rows out: {listing(rules, 10)}." if rules else ""
    )


def overview_summary(result: Overview, portfolio: Portfolio) -> str:
    """The loans in view, with their PD and loss if there is a model."""
    now = result.now
    loans = int(now["loans"])
    owing = "" if math.isnan(now["exposure"]) else f" owing {money(now['exposure'])}"
    if not portfolio.timed:
        return f"Of {count(loans, 'loan')}{owing}, {percent(now['default_rate'], 1)} defaulted."
    if "pd" not in now:
        return f"There {'is' if loans == 1 else 'are'} {count(loans, 'loan')}{owing}."
    have = "has" if result.active == 1 else "have"
    in_default = (
        f", apart from {loans - result.active:,} in default," if loans > result.active else ""
    )
    text = f"The {count(result.active, 'active loan')}{in_default} {have} a 12-month PD of "
    text += percent(now["pd"])
    if "expected_loss" not in now:
        return f"{text}."
    return f"{text} and a 12-month expected loss of {money(now['expected_loss'])}."


def headlines(result: Overview, portfolio: Portfolio) -> dict[str, tuple[str, str]]:
    """By label, each figure and its change on a year before."""
    found = {}
    for name, (label, write) in _HEADLINES.items():
        value = result.now.get(name, math.nan)
        if math.isnan(value) or (name == "late_share" and not portfolio.has_arrears):
            continue
        before = math.nan if result.before is None else result.before.get(name, math.nan)
        change = ""
        if write is percent and not math.isnan(before):
            change = f"{100 * (value - before):+.2f} points"
        elif before > 0:
            change = f"{value / before - 1:+.0%}"
        if not portfolio.timed:
            label = label.removeprefix("12-month ")
        elif name == "default_rate":
            label += ", past year"
        found[label] = (write(value), change)
    return found


def segment_name(portfolio: Portfolio, column: str, label: str) -> str:
    """As in "Current LTV 70% to 80%"."""
    title = portfolio.title(column)
    if title.endswith("LTV"):
        in_percent = 100 / (
            portfolio.ltv_unit if title == "Current LTV" else portfolio.original_ltv_unit
        )
        label = re.sub(r"\d[\d.]*", lambda number: f"{float(number[0]) * in_percent:g}%", label)
    return f"{title} {label.removeprefix('over ') if ' to ' in label else label}"


def segment_summary(row: pd.Series, priced: bool, portfolio: Portfolio) -> str:
    """Why one of `Overview.segments` stands out."""
    name = segment_name(portfolio, row["column"], row["segment"])
    if row["kind"] == "worsened":
        return f"{name}: 12-month PD up from {percent(row['pd_before'])} to {percent(row['pd'])}"
    size, risk = ("exposure", "the loss") if priced else ("the book", "the defaults")
    share, of_risk = (percent(row[each], 0) for each in ("share", "share_of_risk"))
    return f"{name}: {share} of {size}, {of_risk} of {risk}"


def strata_summary(result: Strata, portfolio: Portfolio) -> str:
    """The segment that holds the most risk for its size."""
    table = result.table
    size = "the loans" if table["exposure"].isna().all() else "the exposure"
    rate = next((name for name in ("pd", "default_rate") if name in table), None)
    if "share_of_expected_loss" in table and table["expected_loss"].any():
        risk, what = table["share_of_expected_loss"], "the expected loss"
    elif rate and table[rate].any():
        defaults = (table[rate] * table["loans"]).fillna(0)
        risk, what = (
            defaults / defaults.sum(),
            "the expected defaults" if rate == "pd" else "the defaults",
        )
    else:
        risk, what = 2 * table["share"], ""
    place = (risk - table["share"]).fillna(0).idxmax()
    row = table.loc[place]
    name = ", ".join(
        segment_name(portfolio, bands.column, row[each])
        for bands, each in zip(result.bands, result.columns, strict=True)
    )
    if len(table) == 1:
        return f"All the loans in view are in one segment: {name}."
    if not what:
        return f"The largest segment is {name}, with {percent(row['share'], 0)} of {size}."
    return (
        f"Risk is most concentrated in {name}: {percent(row['share'], 0)} of {size}, and "
        f"{percent(risk[place], 0)} of {what}."
    )


def concentration_summary(result: Strata) -> str:
    """How evenly exposure and loss are spread."""
    found = result.concentration
    parts = [f"The segments' Herfindahl index is {found['herfindahl']:.2f}."]
    if not math.isnan(largest := found["exposure_of_ten_largest"]):
        parts.append(f"The ten largest loans hold {percent(largest, 1)} of the exposure.")
    if not math.isnan(riskiest := found["loss_of_riskiest_tenth"]):
        parts.append(f"A tenth of the loans hold {percent(riskiest, 0)} of the expected loss.")
    return " ".join(parts)


def trend_summary(history: pd.DataFrame, portfolio: Portfolio) -> str:
    """The default rate now, a year before and at its peak."""
    rates = history["default_rate"].dropna()
    if len(history) < portfolio.calendar.per_year or not rates.any():
        return "The loans in view have no full year with a default, so there is no trend in it."
    name = portfolio.calendar.name
    last = rates.index[-1]
    text = f"The default rate is {percent(rates[last])} in {name(last)}"
    if (before := last - portfolio.calendar.per_year) in rates.index:
        text += f", against {percent(rates[before])} a year before"
    busy = history["at_risk"][rates.index] >= history["at_risk"].max() / 10
    peak = rates[busy].idxmax() if busy.any() else last
    return f"{text}. It peaked at {percent(rates[peak])} in {name(peak)}."


def lending_summary(table: pd.DataFrame) -> str:
    """The vintage that did worst in its first years."""
    judged = table[table["loans"] >= _LEAST_LOANS_OF_VINTAGE]
    if "early_default_rate" not in judged or not judged["early_default_rate"].any():
        return f"The loans in view were made in {count(len(table), 'year')}."
    worst = judged.loc[judged["early_default_rate"].idxmax()]
    return (
        f"The lending of {worst['vintage']} did worst: {percent(worst['early_default_rate'])} a "
        "year defaulted in its first three years."
    )


def migration_summary(result: Migration) -> str:
    """How many of the opening loans stayed, improved, worsened and left."""
    moves = result.loans.drop(index=NEW, errors="ignore")
    classes = [name for name in moves.columns if name not in EXITS]
    counts = {"stayed where they were": 0, "worsened": 0, "improved": 0}
    for before in moves.index:
        for after in classes:
            step = classes.index(after) - classes.index(before)
            counts[list(counts)[(step > 0) - (step < 0)]] += moves.loc[before, after]
    whole = int(moves.to_numpy().sum())
    start, end = map(result.calendar.name, (result.start, result.end))
    parts = [f"{number:,} {words}" for words, number in counts.items()]
    return (
        f"Of {count(whole, 'loan')} in {start}, by {end}: {', '.join(parts)}, and "
        f"{whole - sum(counts.values()):,} left."
    )


def movement_summary(result: Movement) -> str:
    """The two allowances, and the largest steps between them."""
    start, end = map(result.calendar.name, (result.start, result.end))
    steps = result.steps[result.steps["change"].abs() >= 0.5]
    largest = steps.sort_values("change", key=abs, ascending=False).head(2)
    text = (
        f"The allowance went from {money(result.opening)} in {start} to "
        f"{money(result.closing)} in {end}."
    )
    named = (
        f"{row.step.lower()} ({'+' if row.change > 0 else ''}{money(row.change)})"
        for row in largest.itertuples()
    )
    return f"{text} The largest steps: {listing(named)}." if len(largest) else text


def watchlist_summary(table: pd.DataFrame) -> str:
    """How much of the loss the first loans hold, in whatever order they are."""
    first = min(20, len(table))
    if "expected_loss" not in table or not table["expected_loss"].any():
        return f"{count(len(table), 'loan')} in view."
    share = table["expected_loss"].head(first).sum() / table["expected_loss"].sum()
    return (
        f"The first {first} of {count(len(table), 'loan')} hold {percent(share, 0)} of the "
        "12-month expected loss."
    )
