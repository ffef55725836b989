"""Scenarios in plain words, and the answers that follow from a stress."""

import math
from collections.abc import Iterator

from riskcore.analysis import Analysis, Peak
from riskcore.data.calendar import Calendar
from riskcore.data.economy import SERIES_TITLES, Economy
from riskcore.forecast.limits import RATIO_NAMES, Limits
from riskcore.forecast.years import YEARS, Years
from riskcore.messages import count, listing
from riskcore.report.formats import money, percent
from riskcore.scenarios.scenario import Scenario, Shock, series_name


def unit_of(economy: Economy, peak: Peak) -> str:
    """The percent sign, unless nothing says what the series measures."""
    return "%" if peak.is_index or economy.role_of(peak.series) else ""


def lever(economy: Economy, calendar: Calendar, peak: Peak) -> str:
    """The words before a peak's value, as in "Unemployment peaks at"."""
    title = economy.title(peak.series)
    if not peak.shaped:
        change = ", change" if peak.is_index else ""
        return f"{title}{change} in {_months(calendar, peak.step)}"
    if peak.is_index:
        return f"{title}, {'trough' if peak.value < 0 else 'peak'} from today"
    words = "{} fall{} to" if peak.value < peak.today else "{} peak{} at"
    return words.format(title, _ending(title))


def description(analysis: Analysis, scenario: Scenario) -> str:
    """What the economy does in a scenario."""
    economy = analysis.portfolio.economy
    calendar = analysis.portfolio.calendar
    scenario = analysis.from_date(scenario)
    national = [each.series for each in scenario.shocks if each.change and not each.where]
    changed = {series_name(economy, name) for name in (*scenario.paths, *national)}
    peaks = analysis.peaks(scenario).values()
    told = [each for each in peaks if each.series in changed or scenario.follow or not changed]
    moves = "; ".join(_lowered(_move(economy, calendar, each)) for each in told)
    sentences = [f"{moves[:1].upper()}{moves[1:]}."] if moves else []
    sentences += [
        f"{shock_words(each, calendar, economy)}."
        for each in scenario.shocks
        if each.change and each.where
    ]
    return " ".join([*sentences, *_switches(scenario)]) or "No macro series moves the result."


def as_given(scenario: Scenario, calendar: Calendar | None) -> list[str]:
    """A scenario's own parts, a sentence each, where there is no economy to lay them on."""
    unit = calendar.frequency if calendar else "period"
    paths = (
        f"{name} follows a path of {count(len(path), unit)}, between {min(path):.4g} and "
        f"{max(path):.4g}."
        for name, path in scenario.paths.items()
        if path
    )
    shocks = (f"{shock_words(each, calendar)}." for each in scenario.shocks if each.change)
    return [*paths, *shocks, *_switches(scenario)]


def shock_words(shock: Shock, calendar: Calendar | None, economy: Economy | None = None) -> str:
    """As in "House prices: 20% lower for region = North, reached over 12 months and for good"."""
    title = shock.series
    size = f"{abs(shock.change):g}"
    if economy:
        name = series_name(economy, shock.series)
        title = economy.title(name)
        size = f"{abs(shock.change) / economy.point(name):g} points"
    if shock.relative:
        size = f"{100 * abs(shock.change):.3g}%"

    def span(periods: int) -> str:
        return calendar.span(periods) if calendar else count(periods, "period")

    whom = f" for {shock.where.words}" if shock.where else ""
    then = "for good"
    if shock.hold is not None:
        then = f"held for {span(shock.hold)}, and gone over {span(shock.fade)}"
    side = "higher" if shock.change > 0 else "lower"
    return f"{title}: {size} {side}{whom}, reached over {span(shock.ramp)}, {then}"


def _move(economy: Economy, calendar: Calendar, peak: Peak) -> str:
    title = economy.title(peak.series)
    verb = ("fall" if peak.value < peak.today else "rise") + _ending(title)
    when = _months(calendar, peak.step)
    if peak.is_index:
        size = abs(peak.value)
        return f"{title} {verb} {size:.{0 if size >= 1 else 1}f}% in {when}"
    today, value = (f"{each:.1f}{unit_of(economy, peak)}" for each in (peak.today, peak.value))
    if today == value:
        return f"{title} stay{_ending(title)} near {today}"
    return f"{title} {verb} from {today} to {value} in {when}"


def _ending(title: str) -> str:
    """Of the verb that follows it."""
    return "" if title.endswith((" prices", " rates")) else "s"


def _lowered(text: str) -> str:
    """For the middle of a sentence. GDP, and a file's own names, keep their letters."""
    ours = text.startswith(tuple(title for pair in SERIES_TITLES.values() for title in pair))
    return text[0].lower() + text[1:] if ours and text[1].islower() else text


def _months(calendar: Calendar, periods: int) -> str:
    return count(periods * calendar.months, "month")


def _switches(scenario: Scenario) -> Iterator[str]:
    if scenario.changed_from:
        yield f"It is changed from '{scenario.changed_from}'."
    if scenario.follow:
        yield "Other series follow, as they have in the past."
    if scenario.policies:
        states = (f"{name} {'on' if on else 'off'}" for name, on in scenario.policies.items())
        yield f"Interventions: {listing(states)}."


def years_summary(result: Years) -> str:
    """Three years' impairment, and where stages and capital go."""
    table = result.table
    today = table.iloc[0]
    exposure = table.filter(like="_exposure").sum(axis=1)
    impaired = 1 - table["stage_1_exposure"] / exposure
    text = (
        f"Under '{result.scenario.name}', impairment over {YEARS} years is "
        f"{money(table['impairment'].sum())}, or "
        f"{percent(table['impairment'].sum() / exposure[0])} of today's exposure. Stages 2 and 3 "
        f"go from {percent(impaired[0], 1)} of the book to {percent(impaired.iloc[-1], 1)}"
    )
    if math.isnan(today["risk_weighted_assets"]):
        return f"{text}."
    assets = table["risk_weighted_assets"]
    if assets.idxmax() == 0:
        return f"{text}. Risk-weighted assets never exceed today's {money(assets[0])}."
    return f"{text}. Risk-weighted assets rise from {money(assets[0])} to {money(assets.max())}."


def limits_summary(result: Limits) -> str:
    """What the limit's own cap costs, and what it saves under stress."""
    limit = result.limit
    row = result.at_cap
    none = result.table.iloc[0]
    since = "" if limit.since is None else f" since {limit.since}"
    cap = f"A cap of {limit.cap:g}% on {RATIO_NAMES[limit.on]}{since}"
    if not row["lending_lost"] and row["loans_over"]:
        over = count(int(row["loans_over"]), "loan")
        return f"{cap} would have cost nothing: the {over} over it fit within the exempt share."
    if not row["lending_lost"]:
        return f"{cap} would have bound none of today's active loans."
    return (
        f"{cap} would have cost {money(row['lending_lost'])} of today's lending "
        f"({percent(row['share_lost'], 1)}), and cut lifetime loss under '{result.stress}' from "
        f"{money(none['stress_loss'])} to {money(row['stress_loss'])}: "
        f"{100 * row['stress_avoided_per_unit']:.1f} for each 100 not lent."
    )
