"""Cohorts by period, added up from loans or read from a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, RiskcoreError, count, match_name
from riskcore.readers.formats import Sources, Table, read_tables
from riskcore.readers.formats.cells import as_numbers, as_text, is_numeric
from riskcore.readers.formats.dates import join_year_and_part, read_dates
from riskcore.readers.formats.numbers import number_styles, plain_numbers
from riskcore.readers.loans.roles import LOAN_ROLES, MACRO_ROLES, match_roles
from riskcore.readers.macro.alignment import aligned, build_economy
from riskcore.readers.macro.observed import Observed, from_table
from riskcore.screening.segments import ALL_LOANS, segmenter

COHORT, LOANS, SIZE, RATE, PREPAYMENT_RATE = (
    "__cohort",
    "__loans",
    "__size",
    "__rate",
    "__prepayment",
)
_LEAST_LOANS = 20
_NAMES = {
    RATE: r"(default|def|npl)_?(rate|ratio|pct)\w*|odr",
    "defaults": r"(n|num|number)?_?(of_)?defaults",
    LOANS: r"(n|num|number)?_?(of_)?(loans|accounts)|at_risk|count",
}


@dataclass(frozen=True, eq=False)
class Cohorts:
    """`table` has a row per cohort and period, with the period's default rate and `covariates`."""

    name: str
    table: pd.DataFrame
    covariates: tuple[str, ...]
    economy: Economy
    calendar: Calendar
    notes: tuple[str, ...]

    @property
    def periods(self) -> range:
        return range(int(self.table[c.PERIOD].min()), int(self.table[c.PERIOD].max()) + 1)

    def until(self, period: int) -> "Cohorts":
        return replace(
            self,
            table=self.table[self.table[c.PERIOD] <= period],
            economy=self.economy.until(period),
        )


def from_loans(
    portfolio: Portfolio,
    grid: Sequence[str] = (),
    covariates: Sequence[str] = (),
    by_balance: bool = False,
) -> Cohorts:
    """Loans join a cohort by their first row. Covariates are means weighted by balance."""
    portfolio.require_history("Cohorts")
    numeric = [
        n for n, each in portfolio.covariates.items() if not each.categorical and not each.is_macro
    ]
    names = [match_name("numeric loan covariate", name, numeric) for name in covariates]
    cuts = [segmenter(portfolio, name, lambda part: part.starts) for name in grid]

    def add(part: Partition) -> pd.DataFrame:
        rows = Rows.history(portfolio, part)
        weight = np.nan_to_num(rows.own(c.BALANCE), nan=1).clip(1e-9)
        size = weight if by_balance else np.ones(len(part))
        found = [cut(part, part.starts) for cut in cuts]
        labels = [
            " / ".join(each)
            for each in zip(*(np.array(names_)[codes] for codes, names_ in found), strict=True)
        ]
        cohort = pd.Categorical(labels or [ALL_LOANS] * len(part.starts)).repeat(
            part.ends - part.starts + 1
        )
        sums = {
            LOANS: 1,
            SIZE: size,
            RATE: size * part.default,
            PREPAYMENT_RATE: size * part.prepaid,
        }
        for name in names:
            values = rows.values(name)
            sums |= {name: weight * values, c.PREFIX + name: weight * ~np.isnan(values)}
        return (
            pd.DataFrame({COHORT: cohort, c.PERIOD: part.period} | sums)
            .groupby([COHORT, c.PERIOD], observed=True)
            .sum()
        )

    table = (
        pd.concat(portfolio.map(add))
        .groupby(level=[0, 1], observed=True)
        .sum()
        .reset_index()
        .astype({COHORT: str})
    )
    table[[RATE, PREPAYMENT_RATE]] = table[[RATE, PREPAYMENT_RATE]].div(table[SIZE], axis=0)
    for name in names:
        table[name] /= table.pop(c.PREFIX + name)
    small = table[LOANS] < _LEAST_LOANS
    if small.all():
        raise RiskcoreError(
            f"No cohort has {_LEAST_LOANS} loans in any period. Choose a coarser grid."
        )
    notes = [
        f"Left out: {count(int(small.sum()), 'cohort-period')} with under {_LEAST_LOANS} loans."
    ] * bool(small.any())
    return Cohorts(
        portfolio.name,
        table[~small],
        tuple(names),
        portfolio.economy.national(),
        portfolio.calendar,
        tuple(notes),
    )


def _named(table: Table) -> dict[str, str]:
    found = (
        (key, name)
        for key, pattern in _NAMES.items()
        for name in table.frame.columns
        if re.fullmatch(pattern, plain_name(name))
    )
    return dict(found)


def holds_rates(table: Table) -> bool:
    named = _named(table)
    return RATE in named or {"defaults", LOANS} <= named.keys()


def read_cohorts(
    source: Sources, macro: Sources = None, definitions: Definitions | None = None
) -> Cohorts:
    """A period, a default rate or counts of defaults and loans, and any cohort labels and
    covariates.
    """
    definitions, table = definitions or Definitions(), read_tables(source)[0]
    percent = {column.name for column in table.frame if as_text(column).str.ends_with("%").any()}
    table = join_year_and_part(
        plain_numbers(table, number_styles(table, definitions.decimal_comma))
    )
    frame, named, notes = table.frame, _named(table), list(table.notes)
    if not holds_rates(table):
        raise RiskcoreError(
            f"{table.name} needs a column 'default_rate', or columns 'defaults' and 'loans'."
        )
    key = match_roles({"period": LOAN_ROLES["period"]}, frame.columns, {}, lambda *_: True).get(
        "period", frame.columns[0]
    )
    dates = read_dates(table, key, definitions.day_first)
    calendar = Calendar(dates.frequency or definitions.frequency or "quarter", dates.dated)
    if not dates.dated and not definitions.frequency:
        notes.append(
            Caution(
                "Periods are numbered, and are taken as quarters. Confirm the frequency "
                "(--frequency)."
            )
        )
    rest = [name for name in frame.columns if name != key and name not in named.values()]
    text = [
        name
        for name in rest
        if not is_numeric(frame[name]) or re.search(r"cohort|segment|band", plain_name(name))
    ]
    rows = pd.DataFrame(
        {
            name: as_numbers(frame[name]).to_numpy()
            for name in [*rest, *named.values()]
            if name not in text
        }
    )
    rows[c.PERIOD] = dates.periods(calendar, table.where(key)).to_numpy()
    rows[COHORT] = (
        [" / ".join(map(str, each)) for each in frame.select(text).rows()] if text else ALL_LOANS
    )
    rows[LOANS] = rows.pop(named[LOANS]) if LOANS in named else np.nan
    rows[RATE] = (
        rows.pop(named[RATE]) if RATE in named else rows.pop(named["defaults"]) / rows[LOANS]
    )
    if (
        named.get(RATE) in percent
        or rows[RATE].max() > 1
        or (RATE in named and rows[RATE].median() > 0.25)
    ):
        rows[RATE] /= 100
        notes.append("Default rates are read as percentages.")
    elif RATE in named:
        notes.append(
            f"Default rates are read as fractions, so the highest is {rows[RATE].max():.2%}. "
            "If they are percentages, write them with a % sign."
        )
    usable = rows[RATE].between(0, 1) & rows[c.PERIOD].notna()
    notes += [
        f"Left out: {count(int((~usable).sum()), 'row')} with no period or no rate from 0 to 1."
    ] * bool((~usable).any())
    rows = (
        rows[usable]
        .astype({c.PERIOD: int})
        .assign(**{SIZE: rows[LOANS].fillna(1), PREPAYMENT_RATE: 0.0})
    )
    if rows.empty or rows.duplicated([COHORT, c.PERIOD]).any():
        raise RiskcoreError(
            f"{table.name} needs one row with a rate for each cohort and period. Add a column "
            "of cohort names."
        )
    numbers = [name for name in rest if name not in text]
    by_period = rows.groupby(c.PERIOD)
    shared = (
        [n for n in numbers if by_period[n].nunique().max() == 1]
        if rows[COHORT].nunique() > 1
        else []
    )
    series = list(
        dict.fromkeys([*shared, *match_roles(MACRO_ROLES, numbers, {}, lambda *_: True).values()])
    )
    found = [Observed(name, by_period[name].mean().to_frame()) for name in series]
    for each in read_tables(macro):
        observed = from_table(each, definitions, notes, numbered=not calendar.dated)
        found += [aligned(one, calendar, definitions.alignment, notes) for one in observed]
    periods = range(rows[c.PERIOD].min(), rows[c.PERIOD].max() + 1)
    economy = build_economy(found, calendar, periods, {}, definitions, notes)
    notes.append(f"Each rate is taken as the share that defaulted in one {calendar.frequency}.")
    own = tuple(name for name in numbers if name not in series)
    return Cohorts(
        table.name, rows.sort_values([COHORT, c.PERIOD]), own, economy, calendar, tuple(notes)
    )
