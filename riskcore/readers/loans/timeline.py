"""Placing a table's rows in time: its calendar, and each role's dates and spans."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import polars as pl

from riskcore.data.calendar import MONTHS, Calendar, Frequency
from riskcore.data.columns import plain_name
from riskcore.data.dates import read_period
from riskcore.data.definitions import Definitions
from riskcore.data.reading import Decided
from riskcore.messages import Caution, Note, Remedy, RiskcoreError, count
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers, as_text, holds_numbers
from riskcore.readers.formats.dates import Dates, read_dates, unit_in_name
from riskcore.readers.formats.missing import without_missing
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.plan import Plan
from riskcore.readers.loans.roles import LOAN_ROLES, detect_roles, match_roles
from riskcore.readers.loans.roles.table import ROWS_JUDGED
from riskcore.readers.loans.shapes import END_ROLES, Shape, loans_repeat
from riskcore.readers.loans.units import MONTHS_IN, stated_units

_TYPICAL_TERM_YEARS = 27
_LONGEST_TERM_IN_YEARS = 35
_SURELY_MONTHS_ABOVE = 200  # no term has so many quarters
_MOST_PERIODS = 2400
LONGEST_LIFE_YEARS = 75
# The first of these roles that a file has sets its calendar.
_DATE_ROLES = ("period", "event_date", "default_date", "prepaid_date", "entry", "origination")
_ADDED_PERIOD = "Reporting period"


def finest(frequencies: Iterable[Frequency]) -> Frequency:
    """The one with the shortest periods."""
    return min(frequencies, key=lambda frequency: MONTHS[frequency])


def unit_of_term(terms: pl.Series, written: Calendar, shape: Shape) -> Frequency:
    """The unit of an original term whose name gives none, from the terms in the file."""
    distinct = set(terms.drop_nulls().unique())
    longest = max(distinct, default=0)
    if longest <= _LONGEST_TERM_IN_YEARS:
        half_years = all(term % 6 == 0 for term in distinct) and bool(distinct - {30})
        return "month" if half_years else "year"
    counts_periods = not written.dated and shape != "cross-section"
    return written.frequency if counts_periods and longest <= _SURELY_MONTHS_ABOVE else "month"


def frequency_of_term(periods: float) -> Frequency:
    """The length of period at which a term of so many is nearest, by ratio, to a mortgage's."""

    def distance(frequency: Frequency) -> float:
        years = periods * MONTHS[frequency] / 12
        return abs(math.log(years / _TYPICAL_TERM_YEARS))

    return min(MONTHS, key=distance)


class Timeline:
    """Reads one batch's dates and lengths of time as periods of one calendar.

    `written` is the file's own calendar, and `calendar` that of the periods returned. They differ
    where periods are numbered and the date of the first is given.
    """

    def __init__(self, table: Table, plan: Plan, memo: Memo) -> None:
        self.table = table
        self.roles = roles = plan.roles
        self.shape = plan.shape
        self.definitions = definitions = plan.definitions
        self.memo = memo
        self._read: dict[str, Dates] = {}
        self._periods: dict[str, pl.Series] = {}
        self._entry_is_age = memo.once("entry is an age", self._is_entry_an_age)
        self._date_roles = [role for role in _DATE_ROLES if role in roles]
        if self._entry_is_age:
            self._date_roles.remove("entry")
        self.written = memo.once("calendar", self._written_calendar)
        self.calendar = replace(self.written, dated=True) if definitions.starts else self.written
        if definitions.starts and self.written.dated and plan.has_outcome:
            text = "The periods are dated, so the given first date is not used."
            memo.notes.append(Caution(text, "no effect"))

    def periods(self, role: str) -> pl.Series:
        """The period of each row's date in a role; null if no column has the role."""
        if role not in self.roles:
            return pl.repeat(None, self.table.frame.height, dtype=pl.Int64, eager=True)
        if role == "entry" and self._entry_is_age:
            return self.periods("origination").fill_null(0) + self.span(role).cast(pl.Int64)
        if role not in self._periods:
            self._periods[role] = self._written_periods(role)
        periods = self._periods[role]
        if self.written.dated or not self.definitions.starts:
            return periods
        leading = self._date_roles[0]
        first = self.memo.once("first period", lambda: self._written_periods(leading).min())
        start = read_period(self.definitions.starts, self.calendar, "The first period's date")
        return periods - first + start

    def span(self, role: str) -> pl.Series:
        """A length of time in whole periods; null if no column has the role."""
        if role not in self.roles:
            return pl.repeat(None, self.table.frame.height, dtype=pl.Float64, eager=True)
        values = as_numbers(self.table.frame[self.roles[role]])
        unit = self.memo.unit(self.roles[role], lambda: self._span_unit(role, values))
        if role in ("age", "duration", "entry") and self.shape != "cross-section":
            self._check_life(role, values, unit)
        return (values * (MONTHS_IN[unit] / self.calendar.months)).round()

    def _span_unit(self, role: str, values: pl.Series) -> Decided:
        """The name gives it. Failing that, a term's size does, and other spans are in periods."""
        name = self.roles[role]
        if named := unit_in_name(name):
            return Decided(f"{named}s", "certain", "by its name")
        if "days" in plain_name(name):
            return Decided("days", "certain", "by its name")
        if role in ("first_reset", "reset_every", "interest_only") and self.written.dated:
            return Decided("months", "guessed", "as contracts are usually written")
        if role != "term":
            return Decided(f"{self.calendar.frequency}s", "guessed", "as the file's periods")
        unit = f"{unit_of_term(values, self.written, self.shape)}s"
        sure = (values > _SURELY_MONTHS_ABOVE).any()
        text = f"'{name}' is read in {unit}. If that is wrong, state its unit."
        severity = Note if sure else Caution
        remedy = Remedy("unit", f"{name}=months|quarters|years|days")
        self.memo.notes.append(severity(text, "reading", name, remedy))
        return Decided(unit, "certain" if sure else "guessed", "by the longest term")

    def _check_life(self, role: str, values: pl.Series, unit: str) -> None:
        """Before any row is spread over so many periods, or any table made for so many ages."""
        too_long = (values.abs() * MONTHS_IN[unit] > 12 * LONGEST_LIFE_YEARS).fill_null(False)
        if too_long.any():
            name = self.roles[role]
            found = values.filter(too_long)
            commonest = f"{found.mode().sort()[-1]:.15g}"
            raise RiskcoreError(
                f"{self.table.locate(name, too_long)}: {found[0]:.15g} {unit} is beyond the "
                f"{LONGEST_LIFE_YEARS} years that a loan may last "
                f"({count(len(found), 'row')} in all). If the column is not in {unit}, state its "
                f"unit. If {commonest} stands for a loan that is open, or for missing, say so.",
                Remedy("missing", f"{name}={commonest}"),
            )

    def _is_entry_an_age(self) -> bool:
        """So it is if its unit or name says so, or it holds small numbers beside dates."""
        if not (name := self.roles.get("entry")):
            return False
        if name in self.memo.units:
            return self.memo.units[name].value in MONTHS_IN
        if "origination" not in self.roles or not holds_numbers(self.table.frame[name]):
            return False
        if self._dates("origination").dated:
            return bool(as_numbers(self.table.frame[name]).lt(12 * LONGEST_LIFE_YEARS).any())
        return "age" in plain_name(name).split("_")

    def _unit_in_name(self, role: str) -> Frequency | None:
        """Or as it was stated, if that is the length of a period."""
        name = self.roles.get(role, "")
        if name in self.memo.units:
            return next(
                (unit for unit in MONTHS if self.memo.units[name].value == f"{unit}s"), None
            )
        return unit_in_name(name)

    def _written_periods(self, role: str) -> pl.Series:
        where = self.table.where(self.roles[role])
        periods = self._dates(role, numbered=not self.written.dated).periods(self.written, where)
        known = periods.drop_nulls().unique().sort()
        if (
            len(known)
            and role not in ("maturity", "interest_only", "first_reset")
            and known[-1] - known[0] > _MOST_PERIODS
        ):
            middle = known[len(known) // 2]
            stray = known[-1] if known[-1] - middle > middle - known[0] else known[0]
            cell = as_text(self.table.frame[self.roles[role]].filter(periods == stray))[0]
            raise RiskcoreError(
                f"{where} runs from {self.written.label(known[0])} to "
                f"{self.written.label(known[-1])}, which no loan history does. Correct the stray "
                "value, or say that it stands for missing.",
                Remedy("missing", f"{self.roles[role]}={cell}"),
            )
        return periods

    def _dates(self, role: str, numbered: bool = False) -> Dates:
        if role not in self._read:
            name = self.roles[role]
            day_first = self.definitions.day_first
            reporting = role == "period" and self.shape == "panel"
            self._read[role] = read_dates(self.table, name, day_first, numbered, reporting)
            if self._read[role].rolled:
                text = (
                    f"Some dates in '{name}' fall just across the turn of a month from the others, "
                    "as after a weekend. They count for the month that would otherwise have none."
                )
                self.memo.notes.append(Note(text, "changed", name))
        return self._read[role]

    def _written_calendar(self) -> Calendar:
        chosen = self.definitions.frequency
        if not self._date_roles:
            return Calendar(chosen or self._frequency_without_dates(), dated=False)
        leading = self._date_roles[0]
        dates = self._dates(leading)
        if leading == "period" and not dates.values.count():
            raise RiskcoreError(
                f"{self.table.where(self.roles['period'])} is empty. "
                "Give the role 'period' to another column.",
                Remedy("role", "period=COLUMN"),
            )
        if dates.frequency is None:
            frequency = chosen or self._unit_in_name(leading) or self._guess_frequency()
            return Calendar(frequency, dated=False)
        if leading == "period":
            return Calendar(self._reporting_frequency(dates.frequency), dated=True)
        # Event dates fall on any day, so only the finest spacing of all the dates is safe.
        spacings = [self._dates(role).frequency or dates.frequency for role in self._date_roles]
        return Calendar(chosen or finest(spacings), dated=True)

    def _frequency_without_dates(self) -> Frequency:
        if named := self._unit_in_name("duration"):
            return named
        return "year" if self.shape == "cross-section" else self._guess_frequency()

    def _reporting_frequency(self, spacing: Frequency) -> Frequency:
        """For dated periods `spacing` apart. Aggregating to a longer, chosen one comes later."""
        chosen = self.definitions.frequency
        if chosen and self._dates("period").values.n_unique() == 1:
            return chosen
        if chosen and MONTHS[chosen] < MONTHS[spacing] and self.shape == "panel":
            raise RiskcoreError(
                f"{self.table.where(self.roles['period'])} has dates a {spacing} apart, but the "
                f"frequency is set to {chosen}. Set it to {spacing}, or leave it to be detected.",
                Remedy("frequency", spacing),
            )
        frequencies = [spacing, chosen or spacing]
        if self.shape == "time-varying" and "event_date" in self.roles:
            frequencies.append(self._dates("event_date").frequency or spacing)
        return finest(frequencies)

    def _guess_frequency(self) -> Frequency:
        """For numbered periods: by the length of a typical loan, or else months."""
        if term := self._typical_term():
            guess = frequency_of_term(term)
            reason = f"a typical loan runs for {term:.0f} of them"
        else:
            guess = "month"
            reason = "nothing says how long one is"
        if self.shape != "cross-section":
            text = (
                f"Periods are numbered and {reason}, so they are taken as {guess}s. "
                "Confirm the frequency: every yearly figure depends on it."
            )
            name = self.roles.get("period", "")
            self.memo.notes.append(Caution(text, "assumption", name, Remedy("frequency")))
        return guess

    def _typical_term(self) -> float | None:
        if not {"origination", "maturity"} <= self.roles.keys():
            return None
        start = as_numbers(self.table.frame[self.roles["origination"]])
        end = as_numbers(self.table.frame[self.roles["maturity"]])
        term = (end - start).median()
        return term if isinstance(term, float) and term > 0 else None


def with_period_from_age(table: Table, definitions: Definitions) -> Table:
    """With a column for origination plus age, if loans repeat and nothing else dates the rows."""
    roles = _roles_if_dated_by_age(table, definitions)
    if roles is None:
        return table
    known = without_missing(table, definitions)
    start = read_dates(known, roles["origination"], definitions.day_first)
    age = as_numbers(known.frame[roles["age"]]).round().cast(pl.Int64, strict=False)
    source = f"'{roles['origination']}' plus '{roles['age']}'"
    if start.dated:
        unit = _unit_of_age(table, roles["age"], start, definitions)
        period = _month_labels(start.values + (age * MONTHS_IN[unit]).round().cast(pl.Int64))
        source += f" in {unit}"
    else:
        period = start.values + age
    text = f"There is no period column, so '{_ADDED_PERIOD}' is {source}."
    return replace(
        table,
        frame=table.frame.with_columns(period.alias(_ADDED_PERIOD)),
        notes=(*table.notes, Note(text, "reading", _ADDED_PERIOD)),
    )


def on_one_date(
    table: Table, plan: Plan, history_roles: Mapping[str, str], today: Callable[[], int]
) -> Callable[[Table], Table]:
    """What gives a period to loans that are only to be scored, such as applications.

    It is the date stated, or else their latest origination, or else the month `today`. New loans
    get their original balance and LTV as current ones, under the names in `history_roles`.
    """
    definitions = plan.definitions
    label = definitions.starts
    if name := plan.roles.get("origination"):
        made = read_dates(without_missing(table, definitions), name, definitions.day_first)
        latest = made.values.drop_nulls().sort().tail(1)
        if len(latest) and not (label and made.dated):
            label = _month_labels(latest)[0] if made.dated else str(latest[0])
    label = label or _month_labels(pl.Series([today()]))[0]
    text = f"With no period column, loans are scored as at {label}. Another date can be given."
    note = (Note if definitions.starts else Caution)(
        text, "assumption", table.name, Remedy("starts")
    )

    new = plan.roles.keys().isdisjoint({"origination", "age"})
    as_lent = {
        name: pl.col(plan.roles[f"original_{role}"])
        for role, name in history_roles.items()
        if new and role in ("balance", "ltv") and name not in table.frame.columns
        if role not in plan.roles and f"original_{role}" in plan.roles
    }

    def dated(batch: Table) -> Table:
        frame = batch.frame.with_columns(pl.lit(label).alias(_ADDED_PERIOD), **as_lent)
        return replace(batch, frame=frame, notes=(*batch.notes, note))

    return dated


def _roles_if_dated_by_age(table: Table, definitions: Definitions) -> dict[str, str] | None:
    # Saved roles may name the column that is yet to be added.
    given = {role: name for role, name in definitions.roles.items() if name != _ADDED_PERIOD}
    if match_roles({"period": LOAN_ROLES["period"]}, table.frame.columns, given):
        return None
    head = without_missing(replace(table, frame=table.frame.head(ROWS_JUDGED)), definitions)
    try:
        roles = detect_roles(head, replace(definitions, roles=given))
    except RiskcoreError:  # the roles are judged again later, on the whole table
        return None
    dated_otherwise = roles.keys() & {"period", "entry", *END_ROLES}
    if dated_otherwise or not {"id", "age", "origination"} <= roles.keys():
        return None
    return roles if loans_repeat(table.frame[roles["id"]]) else None


def _unit_of_age(table: Table, name: str, origination: Dates, definitions: Definitions) -> str:
    """The user or the name gives it, or else it is the unit in which origination is written."""
    if text := definitions.unit_of(name):
        return stated_units(table, name, "age", text)[None]
    as_written = next(unit for unit in MONTHS if MONTHS[unit] == origination.step)
    return f"{unit_in_name(name) or as_written}s"


def _month_labels(months: pl.Series) -> pl.Series:
    """Months counted from the start of year 0, written as 2013-01."""
    year = (months // 12).cast(pl.String)
    month = (months % 12 + 1).cast(pl.String).str.zfill(2)
    return year + "-" + month
