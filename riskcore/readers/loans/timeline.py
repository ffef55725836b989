"""Placing a table's rows in time: its calendar, and each role's dates and spans."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import polars as pl

from riskcore.data.calendar import MONTHS, Calendar, Frequency
from riskcore.data.dates import read_period
from riskcore.data.definitions import Definitions
from riskcore.messages import Caution, Note, Remedy, RiskcoreError
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers
from riskcore.readers.formats.dates import Dates, read_dates, unit_in_name
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.roles import LOAN_ROLES, detect_roles, match_roles
from riskcore.readers.loans.roles.table import ROWS_JUDGED
from riskcore.readers.loans.shapes import END_ROLES, Shape, loans_repeat

_TYPICAL_TERM_YEARS = 27
_LONGEST_TERM_IN_YEARS = 35
_SURELY_MONTHS_ABOVE = 200  # no term has so many quarters
_MOST_PERIODS = 2400
# The first of these roles that a file has sets its calendar.
_DATE_ROLES = ("period", "event_date", "default_date", "prepaid_date", "entry", "origination")
_ADDED_PERIOD = "Reporting period"


def finest(frequencies: Iterable[Frequency]) -> Frequency:
    """The one with the shortest periods."""
    return min(frequencies, key=lambda frequency: MONTHS[frequency])


def unit_of_term(longest: float, written: Calendar) -> Frequency:
    """The unit of an original term whose name gives none, from the longest in the file."""
    if longest <= _LONGEST_TERM_IN_YEARS:
        return "year"
    return "month" if longest > _SURELY_MONTHS_ABOVE or written.dated else written.frequency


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

    def __init__(
        self,
        table: Table,
        roles: Mapping[str, str],
        shape: Shape,
        definitions: Definitions,
        memo: Memo,
    ) -> None:
        self.table = table
        self.roles = roles
        self.shape = shape
        self.definitions = definitions
        self.memo = memo
        self._read: dict[str, Dates] = {}
        self._date_roles = [role for role in _DATE_ROLES if role in roles]
        self.written = memo.once("calendar", self._written_calendar)
        self.calendar = replace(self.written, dated=True) if definitions.starts else self.written
        if definitions.starts and self.written.dated:
            text = "The periods are dated, so the given first date is not used."
            memo.notes.append(Caution(text, "no effect"))

    def periods(self, role: str) -> pl.Series:
        """The period of each row's date in a role; null if no column has the role."""
        if role not in self.roles:
            return pl.repeat(None, self.table.frame.height, dtype=pl.Int64, eager=True)
        periods = self._written_periods(role)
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
        unit = self.memo.once(("span unit", role), lambda: self._span_unit(role, values))
        return (values * (MONTHS[unit] / self.calendar.months)).round()

    def _span_unit(self, role: str, values: pl.Series) -> Frequency:
        """The name gives it. Failing that, a term's size does, and other spans are in periods."""
        if named := self._unit_in_name(role):
            return named
        if role != "term":
            return self.calendar.frequency
        name = self.roles[role]
        longest = values.drop_nulls().sort()[-1] if values.count() else 0
        unit = unit_of_term(longest, self.written)
        text = f"'{name}' is read in {unit}s. If that is wrong, put the unit in its name."
        severity = Note if longest > _SURELY_MONTHS_ABOVE else Caution
        self.memo.notes.append(severity(text, "reading", name))
        return unit

    def _unit_in_name(self, role: str) -> Frequency | None:
        return unit_in_name(self.roles.get(role, ""))

    def _written_periods(self, role: str) -> pl.Series:
        where = self.table.where(self.roles[role])
        periods = self._dates(role, numbered=not self.written.dated).periods(self.written, where)
        known = periods.drop_nulls().unique().sort()
        if len(known) and role != "maturity" and known[-1] - known[0] > _MOST_PERIODS:
            raise RiskcoreError(
                f"{where} runs from {self.written.label(known[0])} to "
                f"{self.written.label(known[-1])}, which no loan history does. Correct the stray "
                "value, or write periods as dates."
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
    start = read_dates(table, roles["origination"], definitions.day_first)
    age = as_numbers(table.frame[roles["age"]]).round().cast(pl.Int64, strict=False)
    source = f"'{roles['origination']}' plus '{roles['age']}'"
    if start.dated:
        unit = _unit_of_age(roles["age"], start)
        period = _month_labels(start.values + age * MONTHS[unit])
        source += f" in {unit}s"
    else:
        period = start.values + age
    text = f"There is no period column, so '{_ADDED_PERIOD}' is {source}."
    return replace(
        table,
        frame=table.frame.with_columns(period.alias(_ADDED_PERIOD)),
        notes=(*table.notes, Note(text, "reading", _ADDED_PERIOD)),
    )


def _roles_if_dated_by_age(table: Table, definitions: Definitions) -> dict[str, str] | None:
    # Saved roles may name the column that is yet to be added.
    given = {role: name for role, name in definitions.roles.items() if name != _ADDED_PERIOD}
    if match_roles({"period": LOAN_ROLES["period"]}, table.frame.columns, given):
        return None
    head = replace(table, frame=table.frame.head(ROWS_JUDGED))
    try:
        roles = detect_roles(head, replace(definitions, roles=given))
    except RiskcoreError:  # the roles are judged again later, on the whole table
        return None
    dated_otherwise = roles.keys() & {"period", "entry", *END_ROLES}
    if dated_otherwise or not {"id", "age", "origination"} <= roles.keys():
        return None
    return roles if loans_repeat(table.frame[roles["id"]]) else None


def _unit_of_age(name: str, origination: Dates) -> Frequency:
    """The name gives it, or else it is the unit in which origination is written."""
    return unit_in_name(name) or next(unit for unit in MONTHS if MONTHS[unit] == origination.step)


def _month_labels(months: pl.Series) -> pl.Series:
    """Months counted from the start of year 0, written as 2013-01."""
    year = (months // 12).cast(pl.String)
    month = (months % 12 + 1).cast(pl.String).str.zfill(2)
    return year + "-" + month
