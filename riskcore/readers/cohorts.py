"""Cohorts read from a file of default rates."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import polars as pl

from riskcore.cohorts.table import COHORT, LOANS, PREPAYMENT_RATE, RATE, SIZE, Cohorts
from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.reading import Decided, Line, Reading
from riskcore.messages import Caution, Note, Remedy, RiskcoreError, count, listing, match_name
from riskcore.readers.formats import Sources, Table, read_tables
from riskcore.readers.formats.cells import as_numbers, as_text, examples_of, is_numeric
from riskcore.readers.formats.dates import read_dates, unit_in_name
from riskcore.readers.formats.missing import without_missing
from riskcore.readers.formats.numbers import plain_cells
from riskcore.readers.formats.ratios import (
    PERCENT_IN,
    SIZES,
    unit_of_ratio,
)
from riskcore.readers.formats.workbooks import chosen_sheets
from riskcore.readers.loans.roles import MACRO_ROLES, match_roles
from riskcore.readers.macro.alignment import aligned, build_economy
from riskcore.readers.macro.observed import Observed, from_tables, period_column
from riskcore.readers.macro.transposed import upright
from riskcore.readers.statements import asking_at_once, check_statements
from riskcore.screening.segments import ALL_LOANS

_DEFAULTS = "defaults"
_NAMES = {
    RATE: r"(default|def|npl)_?(rate|ratio|pct)\w*|odr",
    _DEFAULTS: r"(n|num|number)?_?(of_)?defaults",
    LOANS: r"(n|num|number)?_?(of_)?(loans|accounts)|at_risk|count",
}
_RATE_ROLE = "default_rate"
_ACROSS = "Rates by period"  # the name given to cells that lay under a header of periods
_MEANINGS = {RATE: _RATE_ROLE, _DEFAULTS: "defaults", LOANS: "loans"}
_SURELY_A_FLOW = r"(default|def)_?(rate|ratio|pct)\w*|odr"
_STOCK = (
    "A share of loans that are delinquent or non-performing is a stock, not a default rate: it "
    "counts a loan in every period that it stays so, and overstates PDs many times."
)
_COHORT_NAME = re.compile(r"cohort|segment|band")


def holds_rates(table: Table, definitions: Definitions | None = None) -> bool:
    """Whether a table has a default rate or counts of defaults and loans, or is said to."""
    definitions = definitions or Definitions()
    stated = not definitions.roles.keys().isdisjoint(_MEANINGS.values())
    return stated or _give_rates(_outcome_columns(_as_long(table), definitions))


def _give_rates(named: dict[str, str]) -> bool:
    return RATE in named or {_DEFAULTS, LOANS} <= named.keys()


def read_cohorts(
    source: Sources, macro: Sources = None, definitions: Definitions | None = None
) -> Cohorts:
    """Read a table with a period, and a default rate or counts of defaults and loans.

    Columns of text name the cohorts. Other numbers are covariates, or macro series if they are
    named as such or are the same for all cohorts in each period. Columns of other names take the
    roles "default_rate", "defaults", "loans" and "period". Periods may also run across the columns.
    """
    read = partial(_cohorts, read_tables(source), read_tables(macro))
    return asking_at_once(read, definitions or Definitions())


def _cohorts(tables: list[Table], macro: list[Table], definitions: Definitions) -> Cohorts:
    tables, lines = chosen_sheets(tables, definitions.select, "rates")
    table = without_missing(_as_long(tables[0]), definitions)
    table = plain_cells(table, definitions)
    named = _outcome_columns(table, definitions)
    if not _give_rates(named):
        numeric = [name for name in table.frame.columns[1:] if is_numeric(table.frame[name])]
        raise RiskcoreError(
            f"{table.name} has no column named 'default_rate', nor 'defaults' and 'loans'. "
            f"{_STOCK} If one of {listing(numeric, 10)} is a default rate, give it the role. "
            "Columns of counts take the roles 'defaults' and 'loans'.",
            Remedy("role", f"{_RATE_ROLE}={numeric[0] if len(numeric) == 1 else 'COLUMN'}"),
        )
    frame = table.frame
    notes = list(table.notes)
    if RATE in named and not re.fullmatch(_SURELY_A_FLOW, plain_name(named[RATE])):
        notes.append(Caution(f"'{named[RATE]}' is taken as a default rate. {_STOCK}", "reading"))
    period = period_column(table, definitions.roles.get("period"))
    others = [name for name in frame.columns if name not in (period, *named.values())]
    labels = [name for name in others if _names_cohorts(table, name)]
    numbers = [name for name in others if name not in labels]

    rows = pd.DataFrame({name: as_numbers(frame[name]).to_numpy() for name in numbers})
    calendar, rows[c.PERIOD] = _periods(table, period, definitions, notes)
    if labels:
        rows[COHORT] = [" / ".join(map(str, row)) for row in frame.select(labels).rows()]
    else:
        rows[COHORT] = ALL_LOANS
    rows[LOANS] = as_numbers(frame[named[LOANS]]).to_numpy() if LOANS in named else np.nan
    if RATE in named:
        name = named[RATE]
        rates = as_numbers(frame[name]).to_numpy()
        unit, doubts = unit_of_ratio(rates, SIZES[_RATE_ROLE], name, name in table.signed)
        if stated := definitions.unit_of(name):
            unit, doubts = (
                Decided(match_name(f"unit of '{name}'", stated, PERCENT_IN), "stated"),
                [],
            )
        notes += doubts
        rows[RATE] = rates / (100 / PERCENT_IN[unit.value])
    else:
        unit = Decided("", "certain")
        rows[RATE] = as_numbers(frame[named[_DEFAULTS]]).to_numpy() / rows[LOANS]
    rows = _usable_rows(rows, table.name, notes)

    series = _macro_columns(rows, numbers)
    found = [
        Observed(name, rows.groupby(c.PERIOD)[name].mean().to_frame(), source=table.name)
        for name in series
    ]
    meanings = (
        {period: "period"} | dict.fromkeys(labels, "cohort") | dict.fromkeys(numbers, "covariate")
    )
    meanings = {name: meaning for name, meaning in meanings.items() if name not in series}
    meanings |= {name: _MEANINGS[role] for role, name in named.items()}
    lines += _lines(table, meanings, unit)
    observed = from_tables(macro, definitions, notes, lines, numbered=not calendar.dated)
    found += [aligned(each, calendar, definitions.alignment, notes) for each in observed]
    periods = range(rows[c.PERIOD].min(), rows[c.PERIOD].max() + 1)
    economy = build_economy(found, calendar, periods, {}, definitions, notes, lines)
    reading = Reading.of(lines)
    notes += check_statements(definitions, reading, macro)

    text = f"Each rate is taken as the share that defaulted in one {calendar.frequency}."
    notes.append(Note(text, "assumption", table.name))
    covariates = tuple(name for name in numbers if name not in series)
    rows = rows.sort_values([COHORT, c.PERIOD])
    return Cohorts(table.name, rows, covariates, economy, calendar, tuple(notes), reading)


def _as_long(table: Table) -> Table:
    """If periods run across the columns, the cells are rates, and the first columns name them."""
    long = upright(table)
    if long is table:
        return table
    labels = [name for name in long.frame.columns if name not in ("time_period", "value")]
    # Names serve better than the codes beside them, so the first column that tells rows apart.
    rows = long.frame.n_unique(labels)
    telling = next(([name] for name in labels if long.frame[name].n_unique() == rows), labels)
    cohort = pl.concat_str(telling, separator=" / ", ignore_nulls=True)
    frame = long.frame.select(cohort=cohort, period="time_period", **{_ACROSS: "value"})
    return replace(long, frame=frame.filter(as_text(frame[_ACROSS]).is_not_null()))


def _outcome_columns(table: Table, definitions: Definitions) -> dict[str, str]:
    """The table's own names for the rate, the defaults and the loans, as far as it has them."""
    columns = table.frame.columns
    named = {
        meaning: name
        for meaning, pattern in _NAMES.items()
        for name in columns
        if re.fullmatch(pattern, plain_name(name))
    }
    if _ACROSS in columns:
        named[RATE] = _ACROSS
    for meaning, role in _MEANINGS.items():
        if stated := definitions.roles.get(role):
            named[meaning] = match_name(f"column of {table.name}", stated, columns)
    # A flag's role, given to a column of decimals, can only mean that it is the rate.
    flag = definitions.roles.get("default", "")
    if flag in columns and (as_numbers(table.frame[flag]) % 1 != 0).any():
        named[RATE] = flag
    return named


def _lines(table: Table, meanings: dict[str, str], unit: Decided) -> list[Line]:
    lines = []
    for name, meaning in meanings.items():
        own = unit if meaning == _RATE_ROLE else Decided("", "certain")
        lines.append(
            Line(
                file=table.name,
                source="rates",
                part="column",
                name=name,
                meaning=meaning,
                unit=own.value,
                basis=own.basis,
                examples=examples_of(table.frame[name]),
            )
        )
    return lines


def _names_cohorts(table: Table, name: str) -> bool:
    return not is_numeric(table.frame[name]) or bool(_COHORT_NAME.search(plain_name(name)))


def _periods(
    table: Table, column: str, definitions: Definitions, notes: list[Note]
) -> tuple[Calendar, np.ndarray]:
    dates = read_dates(table, column, definitions.day_first)
    frequency = dates.frequency or definitions.frequency or unit_in_name(column)
    calendar = Calendar(frequency or "quarter", dates.dated)
    if not dates.dated and not definitions.frequency:
        text = (
            f"Periods are numbered, and are taken as {calendar.frequency}s. Confirm the frequency."
        )
        notes.append(Caution(text, "assumption", column, Remedy("frequency")))
    return calendar, dates.periods(calendar, table.where(column)).to_numpy()


def _usable_rows(rows: pd.DataFrame, file: str, notes: list[Note]) -> pd.DataFrame:
    usable = rows[RATE].between(0, 1) & rows[c.PERIOD].notna()
    if not usable.all():
        left_out = count(int((~usable).sum()), "row")
        text = f"Left out: {left_out} with no period or no rate from 0 to 1."
        notes.append(Caution(text, "left out", file))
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
