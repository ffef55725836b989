"""The supervisor's table: stages, allowances, impairment and capital, year by year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.economy import Economy
from riskcore.forecast.capital import Capital, downturn_lgd, long_run_pd, risk_weight
from riskcore.forecast.engine import Flows, Losses, Run, Start
from riskcore.forecast.loss import balance, discount
from riskcore.forecast.projection import Projector
from riskcore.forecast.provisions import Provisions, in_default
from riskcore.forecast.spells import Spells, spells_of
from riskcore.forecast.staging import has_risen, staging_flows
from riskcore.messages import Caution, Note, Unsupported, check_choice, count
from riskcore.models.families.transition import move_counts, state_count
from riskcore.scenarios.scenario import Scenario

BalanceSheet = Literal["run-off", "constant"]
YEARS = 3
STAGE_EXPOSURES = [f"stage_{stage}_exposure" for stage in (1, 2, 3)]
STAGE_ALLOWANCES = [f"stage_{stage}_allowance" for stage in (1, 2, 3)]
_LEAST_DEFAULTS = 30  # from which the history says how many late loans go with a default
_CYCLICALITY = 0.3  # the share of a scenario's change in PD that reaches the PD for capital
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Years:
    """`table` has a row per year from 0, which is today. Flows are those of the year to then."""

    scenario: Scenario
    table: pd.DataFrame
    notes: tuple[Note, ...]


class _Performing(NamedTuple):
    """Today's active loans, run off.

    stocks: by year-end, exposure in stages 1 and 2, their allowances, and risk-weighted assets.
    defaulted, lost: by period, the balance that defaults, and the loss on it.
    """

    stocks: Floats
    defaulted: Floats
    lost: Floats


def by_year(
    projector: Projector,
    scenario: Scenario,
    today: Provisions,
    capital: Capital | None,
    balance_sheet: BalanceSheet = "run-off",
) -> Years:
    """From today's provisions and capital, along a scenario that is known to come true."""
    check_choice("balance sheet", balance_sheet, BalanceSheet)
    if np.isnan(today.modelled):
        raise Unsupported("The table by year needs balances. Give a column the role 'balance'.")
    year = projector.calendar.per_year
    path = projector.path(scenario)
    performing = _performing(projector, path, capital or Capital(pd.DataFrame(), ()))
    spells = spells_of(projector)
    workouts = _Workouts(spells, YEARS * year)
    for lasted, (owed, lost) in _defaulted_today(projector, scenario).iterrows():
        workouts.add(0, owed, lost, lasted)

    stages = today.stages
    overlays = today.ifrs9 - today.modelled
    assets = capital.risk_weighted_assets if capital else np.nan
    rows = [[*stages["exposure"], *stages["allowance"], np.nan, np.nan, assets]]
    size = stages["exposure"].sum()
    loss = projector.loss
    probations = (loss.stage_3_months, max(loss.probation_months, loss.stage_3_months))
    growth = 1.0  # the performing book over what is left of today's
    sound = today.by_loan["exposure"][today.by_loan["state"] != "defaulted"].sum()
    back = 0.0  # cured, and performing again
    for number, stocks in enumerate(performing.stocks):
        start, end = number * year, (number + 1) * year
        for step in range(start, end):
            workouts.add(
                step + 1, growth * performing.defaulted[step], growth * performing.lost[step]
            )
        defaults = growth * performing.defaulted[start:end].sum()
        # Cured loans run off like the others, and carry their stage's coverage.
        kept = stocks[:2].sum() / sound if sound else 0.0
        sound = stocks[:2].sum()
        back = back * kept + (workouts.cured[end] - workouts.cured[start]) * np.sqrt(kept)
        since = [max(end - round(each / projector.calendar.months), 0) for each in probations]
        impaired, recent = np.minimum(workouts.cured[end] - workouts.cured[since], back)
        cured = np.array([back - recent, recent])
        if balance_sheet == "constant" and sound:
            growth = max(size - workouts.owed[end] - back, 0) / sound
        exposures = growth * stocks[:2] + cured
        allowances = stocks[2:4] * exposures / np.where(stocks[:2] > 0, stocks[:2], np.inf)
        assets = stocks[4] * exposures.sum() / (sound or np.inf) if capital else np.nan
        write_offs = workouts.written_off[end] - workouts.written_off[start]
        exposures = np.append(exposures, workouts.owed[end])
        allowances = np.append(allowances, workouts.lost[end] - workouts.written_off[end])
        moved = np.array([0, -1, 1]) * impaired / (exposures[1] or np.inf)
        stocks_now = (each + moved * each[1] for each in (exposures, allowances))
        rows.append([*np.concatenate(list(stocks_now)), defaults, write_offs, assets])
    names = [*STAGE_EXPOSURES, *STAGE_ALLOWANCES, "defaults", "write_offs", "risk_weighted_assets"]
    table = pd.DataFrame(rows, columns=names, dtype=float)
    table.insert(0, "year", range(YEARS + 1))
    table.insert(7, "allowance", table[STAGE_ALLOWANCES].sum(axis=1) + overlays)
    table.insert(10, "impairment", table["allowance"].diff() + table["write_offs"])
    return Years(scenario, table, _assumptions(projector, spells, balance_sheet))


def already_provided(scenario: Scenario, weighted: Sequence[Scenario]) -> list[Note]:
    """A warning if today's allowance mostly assumes the stress, whose cost is then not charged."""
    own = sum(each.weight for each in weighted if each.canonical == scenario.canonical)
    share = own / sum(each.weight for each in weighted)
    if share <= 0.5 or scenario.canonical == Scenario().canonical:
        return []
    text = (
        f"Today's allowance already weighs '{scenario.name}' at {share:.0%}, so much of its cost "
        "is in year 0 and not in the impairment. For a stress test, give the baseline the weight."
    )
    return [Caution(text, "assumption", scenario.name)]


def mean_table(results: Sequence[Years]) -> pd.DataFrame:
    """The scenarios' tables, averaged by their weights."""
    total = sum(each.scenario.weight for each in results)
    mean: pd.DataFrame = sum(each.table * (each.scenario.weight / total) for each in results)
    return mean.assign(year=results[0].table["year"])


class _Workouts:
    """Loans in default, by period from today: what they owe, and running totals of the rest."""

    def __init__(self, spells: Spells, periods: int) -> None:
        self.spells = spells
        self.owed, self.cured, self.lost, self.written_off = np.zeros((4, periods + 1))

    def add(self, step: int, owed: float, loss: float, lasted: int = 0) -> None:
        """Loans that are in default at the end of that period, with their expected loss."""
        cured, gone, realised = self.spells.ahead(lasted, len(self.owed) - step - 1)
        self.owed[step:] += owed * np.append(1, 1 - cured - gone)
        self.cured[step + 1 :] += owed * cured
        self.lost[step:] += loss
        self.written_off[step + 1 :] += loss * realised


def _defaulted_today(projector: Projector, scenario: Scenario) -> pd.DataFrame:
    """By periods in default: the balance, and the loss expected under the scenario."""
    book = projector.whole_book.defaulted
    lasted = book.map(lambda part: part.numbers(c.IN_DEFAULT)[part.ends].astype(int))
    tables = [
        table.assign(lasted=each)
        for table, each in zip(in_default(projector, scenario), lasted, strict=True)
    ]
    columns = ["exposure", "allowance"]
    return (
        pd.concat(tables).groupby("lasted")[columns].sum()
        if tables
        else pd.DataFrame(columns=columns)
    )


def _performing(projector: Projector, path: Economy, capital: Capital) -> _Performing:
    year = projector.calendar.per_year
    periods = YEARS * year
    late_per_default = _late_per_default(projector)

    def add(run: Run) -> _Performing:
        losses = run.losses(projector.lgd, projector.loss)
        ends = [end for end in range(year, periods + 1, year) if end < len(losses.lost)]
        stocks = np.zeros((YEARS, 5))
        if ends:
            found = _at_year_ends(projector, run, losses, ends, late_per_default, capital)
            stocks[: len(ends)] = found
        by_step = (each[:periods].sum(axis=1, dtype=float) for each in losses[:2])
        return _Performing(stocks, *(np.pad(each, (0, periods - len(each))) for each in by_step))

    blocks = projector.roll(path, projector.steps, add)
    return _Performing(*(np.sum(each, axis=0) for each in zip(*blocks, strict=True)))


def _at_year_ends(
    projector: Projector,
    run: Run,
    losses: Losses,
    ends: list[int],
    late_per_default: float,
    capital: Capital,
) -> Floats:
    """`_Performing.stocks` for a block. Each loan is staged on its PDs from that date on."""
    loss = projector.loss
    year = projector.calendar.per_year
    rows, flows = run.rows, run.flows
    now, at_first = staging_flows(projector, run)
    calm = run.again(Start(projector.baseline, projector.adjustments), ends[-1] + year).flows
    window = None if loss.stage_rule == "lifetime" else year
    months_cured = rows.optional(c.SINCE_CURE) * projector.calendar.months
    # Late loans' defaults come before a current loan can have any.
    soon = (
        (state_count(projector.portfolio) - 1) // projector.calendar.months
        if late_per_default
        else 0
    )

    def chance(of: Flows, end: int, periods: int | None) -> Floats:
        return of.default[end:][:periods].sum(axis=0) / np.maximum(of.survival[end - 1], _TINY)

    stocks = []
    for end in ends:
        then = replace(rows, ahead=np.array([[end]]))
        owed = balance(rows) * (end < rows.periods_left)
        owed = owed * flows.survival[end - 1] * run.outstanding[end - 1]
        near, yearly, lifetime = (
            losses.discounted[end:][:periods].sum(axis=0) / discount(then, loss)[0]
            for periods in (soon, year, None)
        )
        risen = has_risen(chance(now, end, window), chance(at_first, end, window), loss)
        risen |= months_cured + end * projector.calendar.months < loss.probation_months
        late = np.minimum(late_per_default * chance(flows, end, 1), 1)
        second = np.where(risen, 1, late)
        usual = chance(calm, end, year)
        rated = usual + _CYCLICALITY * (chance(flows, end, year) - usual)
        lgd = np.maximum(downturn_lgd(projector, then)[0], capital.lgd_floor)
        weight = risk_weight(long_run_pd(rated, capital.shift), lgd)
        stocks.append(
            [
                owed * (1 - second),
                owed * second,
                (yearly - near) * (1 - second),
                near + (lifetime - near) * second,
                owed * weight,
            ]
        )
    return np.sum(stocks, axis=-1)


def _late_per_default(projector: Projector) -> float:
    """The number of late loans for each that defaults in the next period; 0 with no arrears."""
    portfolio = projector.portfolio
    if not portfolio.has_arrears:
        return 0.0
    if (
        portfolio.defaults >= _LEAST_DEFAULTS
        and len(portfolio.periods) > portfolio.calendar.per_year
    ):
        return float(move_counts(portfolio)[1:].sum() / portfolio.defaults)
    late = projector.whole_book.states.set_index("state")["loans"]["late"]
    return float(late * projector.calendar.per_year / max(projector.scores()["pd"].sum(), _TINY))


def _assumptions(projector: Projector, spells: Spells, sheet: BalanceSheet) -> tuple[Note, ...]:
    book = "The book runs off: nothing new is lent."
    if sheet == "constant":
        book = (
            "The balance sheet is constant: at each year-end, what has left is replaced by loans "
            "like those that still perform."
        )
    exits = (
        f"Loans leave default by cure or write-off as in the file's {count(spells.exits, 'spell')}"
        ". Cured ones serve their probation in stage 2, and then run off like the others."
    )
    if not spells.exits:
        wait = projector.calendar.span(round(1 / spells.write_off[0]))
        exits = (
            "The file shows too few loans leaving default, so they are assumed to be written off "
            f"after {wait} on average, and never to cure."
        )
    texts = (
        book,
        "Year 0 is today's provisions. From year 1 the scenario is known to come true, so its "
        "whole lifetime loss is provided for as loans reach stage 2. Overlays stay as they are.",
        "Stage 2 holds the loans whose PD has risen, and those expected to be late. Today's "
        "forbearance ends within a year.",
        exits,
        "Impairment is the change in the allowance plus write-offs, with no interest on stage 3.",
        "Loans cure and are written off here. An EBA return allows neither, so this is not one.",
        f"PDs for capital are long-run ones, and take up {_CYCLICALITY:.0%} of the scenario's "
        "change from the baseline. Its fall in house prices counts towards the downturn LGD's.",
    )
    return tuple(Note(text, "assumption") for text in texts)
