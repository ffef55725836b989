"""Cohorts read from a file of default rates."""

import re

import numpy as np
import pandas as pd

from riskcore.cohorts.table import COHORT, LOANS, PREPAYMENT_RATE, RATE, SIZE, Cohorts
from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.messages import Caution, Note, Remedy, RiskcoreError, count
from riskcore.readers.formats import Sources, Table, read_tables
from riskcore.readers.formats.cells import as_numbers, as_text, is_numeric
from riskcore.readers.formats.dates import join_year_and_part, read_dates
from riskcore.readers.formats.numbers import number_styles, plain_numbers
from riskcore.readers.loans.roles import LOAN_ROLES, MACRO_ROLES, match_roles
from riskcore.readers.macro.alignment import aligned, build_economy
from riskcore.readers.macro.observed import Observed, from_table
from riskcore.screening.segments import ALL_LOANS

_DEFAULTS = "defaults"
_NAMES = {
    RATE: r"(default|def|npl)_?(rate|ratio|pct)\w*|odr",
    _DEFAULTS: r"(n|num|number)?_?(of_)?defaults",
    LOANS: r"(n|num|number)?_?(of_)?(loans|accounts)|at_risk|count",
}
_COHORT_NAME = re.compile(r"cohort|segment|band")
_HIGHEST_USUAL_RATE = 0.25  # a median above this is a percentage, not a fraction


def holds_rates(table: Table) -> bool:
    """Whether a table names a default rate, or counts of both defaults and loans."""
    named = _outcome_columns(table)
    return RATE in named or {_DEFAULTS, LOANS} <= named.keys()


def read_cohorts(
    source: Sources, macro: Sources = None, definitions: Definitions | None = None
) -> Cohorts:
    """Read a table with a period, and a default rate or counts of defaults and loans.

    Columns of text name the cohorts. Other numbers are covariates, or macro series if they are
    named as such or are the same for all cohorts in each period.
    """
    definitions = definitions or Definitions()
    table = read_tables(source)[0]
    in_percent = {column.name for column in table.frame if as_text(column).str.ends_with("%").any()}
    table = plain_numbers(table, number_styles(table, definitions.decimal_comma))
    table = join_year_and_part(table)
    if not holds_rates(table):
        raise RiskcoreError(
            f"{table.name} needs a column 'default_rate', or columns 'defaults' and 'loans'."
        )
    frame = table.frame
    notes = list(table.notes)
    named = _outcome_columns(table)
    period_column = _period_column(table)
    others = [name for name in frame.columns if name not in (period_column, *named.values())]
    labels = [name for name in others if _names_cohorts(table, name)]
    numbers = [name for name in others if name not in labels]

    rows = pd.DataFrame({name: as_numbers(frame[name]).to_numpy() for name in numbers})
    calendar, rows[c.PERIOD] = _periods(table, period_column, definitions, notes)
    if labels:
        rows[COHORT] = [" / ".join(map(str, row)) for row in frame.select(labels).rows()]
    else:
        rows[COHORT] = ALL_LOANS
    rows[LOANS] = as_numbers(frame[named[LOANS]]).to_numpy() if LOANS in named else np.nan
    if RATE in named:
        rates = pd.Series(as_numbers(frame[named[RATE]]).to_numpy())
    else:
        rates = as_numbers(frame[named[_DEFAULTS]]).to_numpy() / rows[LOANS]
    rows[RATE] = _as_fractions(rates, named.get(RATE), named.get(RATE) in in_percent, notes)
    rows = _usable_rows(rows, table.name, notes)

    series = _macro_columns(rows, numbers)
    found = [Observed(name, rows.groupby(c.PERIOD)[name].mean().to_frame()) for name in series]
    for macro_table in read_tables(macro):
        observed = from_table(macro_table, definitions, notes, numbered=not calendar.dated)
        found += [aligned(each, calendar, definitions.alignment, notes) for each in observed]
    periods = range(rows[c.PERIOD].min(), rows[c.PERIOD].max() + 1)
    economy = build_economy(found, calendar, periods, {}, definitions, notes)

    text = f"Each rate is taken as the share that defaulted in one {calendar.frequency}."
    notes.append(Note(text, "assumption", table.name))
    covariates = tuple(name for name in numbers if name not in series)
    rows = rows.sort_values([COHORT, c.PERIOD])
    return Cohorts(table.name, rows, covariates, economy, calendar, tuple(notes))


def _outcome_columns(table: Table) -> dict[str, str]:
    """The table's own names for the rate, the defaults and the loans, as far as it has them."""
    return {
        meaning: name
        for meaning, pattern in _NAMES.items()
        for name in table.frame.columns
        if re.fullmatch(pattern, plain_name(name))
    }


def _period_column(table: Table) -> str:
    """The one that is named as a period, or else the first."""
    columns = table.frame.columns
    roles = match_roles({"period": LOAN_ROLES["period"]}, columns, {}, lambda *_: True)
    return roles.get("period", columns[0])


def _names_cohorts(table: Table, name: str) -> bool:
    return not is_numeric(table.frame[name]) or bool(_COHORT_NAME.search(plain_name(name)))


def _periods(
    table: Table, column: str, definitions: Definitions, notes: list[Note]
) -> tuple[Calendar, np.ndarray]:
    dates = read_dates(table, column, definitions.day_first)
    calendar = Calendar(dates.frequency or definitions.frequency or "quarter", dates.dated)
    if not dates.dated and not definitions.frequency:
        text = "Periods are numbered, and are taken as quarters. Confirm the frequency."
        notes.append(Caution(text, "assumption", column, Remedy("frequency")))
    return calendar, dates.periods(calendar, table.where(column)).to_numpy()


def _as_fractions(
    rates: pd.Series, column: str | None, percent_sign: bool, notes: list[Note]
) -> pd.Series:
    """`column` is the one that gave the rates; None if they were worked out from counts."""
    unusually_high = column is not None and rates.median() > _HIGHEST_USUAL_RATE
    if percent_sign or rates.max() > 1 or unusually_high:
        notes.append(Note("Default rates are read as percentages.", "reading", column or ""))
        return rates / 100
    if column is not None:
        text = (
            f"Default rates are read as fractions, so the highest is {rates.max():.2%}. "
            "If they are percentages, write them with a % sign."
        )
        notes.append(Note(text, "reading", column))
    return rates


def _usable_rows(rows: pd.DataFrame, file: str, notes: list[Note]) -> pd.DataFrame:
    usable = rows[RATE].between(0, 1) & rows[c.PERIOD].notna()
    if not usable.all():
        left_out = count(int((~usable).sum()), "row")
        text = f"Left out: {left_out} with no period or no rate from 0 to 1."
        notes.append(Note(text, "left out", file))
    rows = rows.assign(**{SIZE: rows[LOANS].fillna(1), PREPAYMENT_RATE: 0.0})
    rows = rows[usable].astype({c.PERIOD: int})
    if rows.empty or rows.duplicated([COHORT, c.PERIOD]).any():
        raise RiskcoreError(
            f"{file} needs one row with a rate for each cohort and period. Add a column "
            "of cohort names."
        )
    return rows


def _macro_columns(rows: pd.DataFrame, numbers: list[str]) -> list[str]:
    """Those that all cohorts share in each period, and those named as macro series."""
    shared = []
    if rows[COHORT].nunique() > 1:
        by_period = rows.groupby(c.PERIOD)
        shared = [name for name in numbers if by_period[name].nunique().max() == 1]
    named = match_roles(MACRO_ROLES, numbers, {}, lambda *_: True).values()
    return list(dict.fromkeys([*shared, *named]))
