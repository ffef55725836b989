"""Placing a table's rows in time: its calendar, and each role's dates and spans."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import polars as pl

from riskcore.data.calendar import MONTHS, Calendar, Frequency
from riskcore.data.dates import read_period
from riskcore.data.definitions import Definitions
from riskcore.messages import Caution, RiskcoreError
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers
from riskcore.readers.formats.dates import Dates, read_dates, unit_in_name
from riskcore.readers.loans.memo import Memo
from riskcore.readers.loans.roles import LOAN_ROLES, detect_roles, match_roles
from riskcore.readers.loans.shapes import END_ROLES, Shape

_TYPICAL_TERM_YEARS = 27
_MOST_PERIODS = 2400
_CLOCKS = ("period", "event_date", "default_date", "prepaid_date", "entry", "origination")
PERIOD = "Reporting period"


class Timeline:
    def __init__(
        self,
        table: Table,
        roles: Mapping[str, str],
        shape: Shape,
        definitions: Definitions,
        memo: Memo,
    ) -> None:
        self.table, self.roles, self.shape = table, roles, shape
        self.definitions, self.memo = definitions, memo
        self._read: dict[str, Dates] = {}
        self.clock = next((role for role in _CLOCKS if role in roles), None)
        self.written: Calendar = memo.once("calendar", self._calendar)
        if definitions.starts and self.written.dated:
            memo.notes.append(
                Caution("The periods are dated, so the given first date is not used.")
            )

    @cached_property
    def calendar(self) -> Calendar:
        """The calendar of the periods returned: numbered ones are dated if their start is given."""
        return Calendar(self.written.frequency, self.written.dated or bool(self.definitions.starts))

    def periods(self, role: str) -> pl.Series:
        if role not in self.roles:
            return pl.repeat(None, self.table.frame.height, dtype=pl.Int64, eager=True)
        periods = self._written_periods(role)
        if self.calendar == self.written:
            return periods
        assert self.clock and self.definitions.starts
        first = self.memo.once(
            "first period", lambda: self._written_periods(self.clock or "").min()
        )
        start = read_period(self.definitions.starts, self.calendar, "The first period's date")
        return periods - first + start

    def span(self, role: str) -> pl.Series:
        """A length of time in periods. The name gives its unit; else it is the periods' own."""
        if role not in self.roles:
            return pl.repeat(None, self.table.frame.height, dtype=pl.Float64, eager=True)
        values = as_numbers(self.table.frame[self.roles[role]])

        def months_per_unit() -> int:
            named = self._unit_in_name(role)
            longest = values.drop_nulls().sort()[-1] if role == "term" and values.count() else 0
            if named or role != "term":
                return MONTHS[named or self.calendar.frequency]
            in_months = longest > 200 or self.written.dated
            unit: Frequency = (
                "year" if longest <= 35 else "month" if in_months else self.calendar.frequency
            )
            note = (
                f"'{self.roles[role]}' is read in {unit}s. If that is wrong, put the unit "
                "in its name."
            )
            self.memo.notes.append(note if longest > 200 else Caution(note))
            return MONTHS[unit]

        months = self.memo.once(("unit", role), months_per_unit)
        return (values * (months / self.calendar.months)).round()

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
            name, day_first = self.roles[role], self.definitions.day_first
            reporting = role == "period" and self.shape == "panel"
            self._read[role] = read_dates(self.table, name, day_first, numbered, reporting)
            if self._read[role].rolled:
                self.memo.notes.append(
                    f"Some dates in '{name}' fall just across the turn of a month from the others, "
                    "as after a weekend. They count for the month that would otherwise have none."
                )
        return self._read[role]

    def _calendar(self) -> Calendar:
        chosen = self.definitions.frequency
        if self.clock is None:
            untimed: Frequency | None = "year" if self.shape == "cross-section" else None
            return Calendar(
                chosen or self._unit_in_name("duration") or untimed or self._guess(), False
            )
        dates = self._dates(self.clock)
        where = self.table.where(self.roles[self.clock])
        if self.clock == "period" and not dates.values.count():
            raise RiskcoreError(f"{where} is empty. Give the role 'period' to another column.")
        found = dates.frequency
        if found is None:
            return Calendar(chosen or self._unit_in_name(self.clock) or self._guess(), dated=False)
        if self.clock == "period" and chosen and dates.values.n_unique() == 1:
            return Calendar(chosen, dated=True)
        if self.clock != "period":
            # Event dates fall on any day, so only the finest spacing of all the dates is safe.
            spacings = [self._dates(r).frequency or found for r in _CLOCKS if r in self.roles]
            return Calendar(chosen or min(spacings, key=MONTHS.__getitem__), True)
        if chosen and MONTHS[chosen] < MONTHS[found] and self.shape == "panel":
            raise RiskcoreError(
                f"{where} has dates a {found} apart, but the frequency is set to {chosen}. "
                f"Set it to {found}, or leave it to be detected."
            )
        if self.shape == "time-varying" and "event_date" in self.roles:
            found = min(found, self._dates("event_date").frequency or found, key=MONTHS.__getitem__)
        return Calendar(min(found, chosen or found, key=MONTHS.__getitem__), dated=True)

    def _guess(self) -> Frequency:
        guess: Frequency = "month"
        reason = "nothing says how long one is"
        if {"origination", "maturity"} <= self.roles.keys():
            start, end = (
                as_numbers(self.table.frame[self.roles[r]]) for r in ("origination", "maturity")
            )
            term = (end - start).median()
            if isinstance(term, float) and term > 0:
                years = {each: term * months / 12 for each, months in MONTHS.items()}
                guess = min(years, key=lambda f: abs(math.log(years[f] / _TYPICAL_TERM_YEARS)))
                reason = f"a typical loan runs for {term:.0f} of them"
        if self.shape != "cross-section":
            self.memo.notes.append(
                Caution(
                    f"Periods are numbered and {reason}, so they are taken as {guess}s. "
                    "Confirm the frequency (--frequency): every yearly figure depends on it."
                )
            )
        return guess


def with_period_from_age(table: Table, definitions: Definitions) -> Table:
    """With a column for origination plus age, if loans repeat and nothing else dates the rows."""
    given = {role: name for role, name in definitions.roles.items() if name != PERIOD}
    if match_roles({"period": LOAN_ROLES["period"]}, table.frame.columns, given, lambda *_: True):
        return table
    head = replace(table, frame=table.frame.head(50_000))
    try:
        roles = detect_roles(head, replace(definitions, roles=given))
    except RiskcoreError:  # the roles are judged again later, on the whole table
        return table
    placed = roles.keys() & {"period", "entry", *END_ROLES}
    if placed or not {"id", "age", "origination"} <= roles.keys():
        return table
    if table.frame[roles["id"]].n_unique() > 0.9 * table.frame.height:
        return table
    start = read_dates(table, roles["origination"], definitions.day_first)
    age = as_numbers(table.frame[roles["age"]]).round().cast(pl.Int64, strict=False)
    period, note = start.values + age, f"'{roles['origination']}' plus '{roles['age']}'"
    if start.dated:
        unit = unit_in_name(roles["age"]) or next(u for u in MONTHS if MONTHS[u] == start.step)
        month = start.values + age * MONTHS[unit]
        period = (month // 12).cast(pl.String) + "-" + (month % 12 + 1).cast(pl.String).str.zfill(2)
        note += f" in {unit}s"
    return replace(
        table,
        frame=table.frame.with_columns(period.alias(PERIOD)),
        notes=(*table.notes, f"There is no period column, so '{PERIOD}' is {note}."),
    )
