"""Reading a column of dates or period numbers, however they are written."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import lru_cache

import polars as pl

from riskcore.data.calendar import MONTHS, Calendar, Frequency
from riskcore.data.files.tables import Table
from riskcore.data.values import as_text, plain_name
from riskcore.messages import RiskcoreError

_MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR = r"(?P<y>(?:19|20|21)\d\d)"
_ANY_YEAR = r"(?P<y>(?:19|20|21)?\d\d)"
_CLOCK = re.compile(r"[t ]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_NO_DATE = r"^(9999-?12-?31|1900-?01-?01|0000-00-00|\d\d[/.]\d\d[/.](9999|1900))\b"
_EXCEL_EPOCH = date(1899, 12, 30)


@dataclass(frozen=True)
class _Day:
    month: int  # counted from the start of year 0
    day: int = 1
    step: int = 1  # months between neighbours, where the spelling tells


_Reader = Callable[[str], _Day | None]


def _pattern(*patterns: str) -> _Reader:
    compiled = [re.compile(pattern) for pattern in patterns]

    def read(text: str) -> _Day | None:
        match = next(filter(None, (pattern.fullmatch(text) for pattern in compiled)), None)
        if match is None:
            return None
        part = match.groupdict()
        year = int(part["y"])
        if year < 100:
            year += 1900 if year >= 70 else 2000
        if "q" in part:
            return _Day(year * 12 + 3 * int(part["q"]) - 3, step=3)
        if "m" not in part:
            return _Day(year * 12, step=12)
        name = part["m"][:3]
        month = _MONTH_NAMES.index(name) + 1 if name in _MONTH_NAMES else part["m"]
        try:
            day = date(year, int(month), int(part.get("d") or 1))
        except ValueError:
            return None
        return _Day(year * 12 + day.month - 1, day.day)

    return read


def _excel_serial(text: str) -> _Day | None:
    if not re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):
        return None
    day = _EXCEL_EPOCH + timedelta(int(float(text)))
    return _Day(day.year * 12 + day.month - 1, day.day)


_PLAIN = (
    rf"{_YEAR}[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
    rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
    rf"{_YEAR}(?:[-/: ]|[-: ]?m)(?P<m>\d\d?)",
    rf"(?P<m>\d\d?)[-/]{_YEAR}",
    rf"{_YEAR}[-/: ]?q(?P<q>[1-4])",
    rf"q(?P<q>[1-4])[-/ ]?{_ANY_YEAR}",
    rf"(?P<q>[1-4])q[-/ ]?{_ANY_YEAR}",
    rf"(?P<d>\d\d?)\.?[-/ ]?(?P<m>[a-z]{{3,9}})\.?[-/ ,]*{_ANY_YEAR}",
    rf"(?P<m>[a-z]{{3,9}})\.? (?P<d>\d\d?),? {_YEAR}",
    rf"(?P<m>[a-z]{{3,9}})\.?[-/ ]?{_ANY_YEAR}",
    rf"{_YEAR}[-/ ](?P<m>[a-z]{{3,9}})(?:[-/ ](?P<d>\d\d?))?",
)
_DAY_FIRST = _pattern(*_PLAIN, rf"(?P<d>\d\d?)[-/.](?P<m>\d\d?)[-/.]{_ANY_YEAR}")
_MONTH_FIRST = _pattern(*_PLAIN, rf"(?P<m>\d\d?)[-/.](?P<d>\d\d?)[-/.]{_ANY_YEAR}")
_COLON_QUARTER = _pattern(rf"{_YEAR}:(?P<q>[1-4])")
_YEARS = _pattern(_YEAR)
_COMPACT: tuple[_Reader, ...] = (
    _pattern(rf"{_YEAR}(?P<m>\d\d)"),
    _pattern(rf"(?P<m>\d\d?){_YEAR}"),
    _pattern(rf"(?P<m>\d\d?)\.{_YEAR}"),
    _pattern(rf"{_YEAR}(?P<q>[1-4])"),
    _excel_serial,
)


@dataclass(frozen=True)
class Dates:
    """A column read as months since year 0, or as plain period numbers if not `dated`."""

    values: pl.Series
    dated: bool
    step: int
    rolled: int = 0  # distinct dates that were moved to the neighbouring month

    @property
    def frequency(self) -> Frequency | None:
        """The spacing of the dates; numbers do not tell."""
        if not self.dated:
            return None
        months = self.values.drop_nulls().unique().sort()
        step = math.gcd(*months.diff().drop_nulls()) or self.step
        return next(name for name in reversed(MONTHS) if step % MONTHS[name] == 0)

    def periods(self, calendar: Calendar, where: str) -> pl.Series:
        if self.dated != calendar.dated and self.values.count():
            kinds = ("period numbers", "dates")
            raise RiskcoreError(
                f"{where} holds {kinds[self.dated]}, but the loan file's periods are "
                f"{kinds[calendar.dated]}. Write both the same way."
            )
        return self.values // calendar.months if self.dated else self.values


def read_dates(
    table: Table,
    name: str,
    day_first: bool | None = None,
    numbered: bool = False,
    reporting: bool = False,
) -> Dates:
    """Read a column by one rule for all its values. `numbered` keeps whole numbers as numbers.

    `reporting` dates may have been moved off a weekend into the neighbouring month.
    """
    column, where = table.frame[name], table.where(name)
    if column.dtype.is_temporal():
        column = column.set(~column.dt.year().is_between(1901, 2199).fill_null(True), None)
        months = column.dt.year().cast(pl.Int64) * 12 + column.dt.month() - 1
        distinct = column.drop_nulls().unique().dt.date().unique().to_list() if reporting else []
        shifts = _unrolled([_Day(each.year * 12 + each.month - 1, each.day) for each in distinct])
        if any(shifts):
            months += column.dt.date().replace_strict(distinct, shifts, default=0)
        return Dates(months, True, 1, sum(map(bool, shifts)))
    text = as_text(column)
    text = text.set(text.str.contains(_NO_DATE).fill_null(False), None)
    spellings = text.drop_nulls().unique(maintain_order=True).to_list()
    clean = [re.sub(r"\.0+$", "", _CLOCK.sub("", value.lower())) for value in spellings]
    whole = all(re.fullmatch(r"-?\d{1,9}", value) for value in clean)
    days = None if whole and numbered else _read_all(clean, where, day_first)
    if days is None and not whole:
        bad = _odd_one_out(spellings, clean)
        raise RiskcoreError(
            f"{table.locate(name, text == bad)}: '{bad[:40]}' is not a date or a period number, or "
            "is not written like the others. Write periods one way throughout, such as "
            "2013-01-31, 2013Q1 or 1, 2, 3."
        )
    read = days or [_Day(int(value)) for value in clean]
    shifts = _unrolled(read) if reporting else [0] * len(read)

    def spread(values: list[int]) -> pl.Series:
        return text.replace_strict(spellings, values, default=None, return_dtype=pl.Int64)

    return Dates(
        spread([day.month + shift for day, shift in zip(read, shifts, strict=True)]),
        dated=bool(days),
        step=min((day.step for day in read), default=1),
        rolled=sum(map(bool, shifts)),
    )


def _unrolled(days: list[_Day]) -> list[int]:
    """Months to add to each date, where all lie around the turn of a month but a few fall on the
    far side of it, as when 31 March is a Sunday and is written as 1 April.
    """
    distinct, unmoved = set(days), [0] * len(days)
    early, late = (
        {day for day in distinct if day.day in span} for span in (range(6), range(25, 32))
    )
    if not (early and late) or len(early | late) < len(distinct):
        return unmoved
    strays, shift = (early, -1) if len(early) < len(late) else (late, 1)
    months = {day.month + shift * (day in strays) for day in distinct}
    # Moving them must leave one date in each month, which two payment days in a month would not.
    return [shift * (day in strays) for day in days] if len(months) == len(distinct) else unmoved


@lru_cache(maxsize=4096)
def read_period(value: str | int, calendar: Calendar, where: str) -> int:
    """One period as a user typed it."""
    try:
        cell = Table(where, pl.DataFrame({"period": [str(value)]}))
        period = read_dates(cell, "period", numbered=not calendar.dated).periods(calendar, where)[0]
    except RiskcoreError:
        period = None
    if period is None:
        example = calendar.label(2013 * calendar.per_year if calendar.dated else 12)
        raise RiskcoreError(f"{where}: '{value}' is not a period. Write one such as {example}.")
    return int(period)


def _read_all(texts: list[str], where: str, day_first: bool | None) -> list[_Day] | None:
    def attempt(reader: _Reader) -> list[_Day] | None:
        days = []
        for text in texts:
            if (day := reader(text)) is None:
                return None
            days.append(day)
        return days

    for reader in (_YEARS, _COLON_QUARTER, *_COMPACT):
        if days := attempt(reader):
            return days
    european, american = attempt(_DAY_FIRST), attempt(_MONTH_FIRST)
    if not european or not american or european == american:
        return european or american
    if day_first is None:
        # Reporting dates share their day of the month, which tells the two orders apart.
        steady = [len({day.day for day in days}) == 1 for days in (european, american)]
        if all(steady):
            steady = [days[0].day == 1 for days in (european, american)]
        if steady[0] == steady[1]:
            example = next(t for t, a, b in zip(texts, european, american, strict=True) if a != b)
            raise RiskcoreError(
                f"{where} has dates such as {example}, which could be day first or month first. "
                "Say which under 'Date order' (--day-first or --month-first)."
            )
        day_first = steady[0]
    return european if day_first else american


def _odd_one_out(spellings: list[str], clean: list[str]) -> str:
    def number(value: str) -> _Day | None:
        return _Day(0) if re.fullmatch(r"-?\d{1,9}", value) else None

    readers = (number, _DAY_FIRST, _MONTH_FIRST, *_COMPACT)
    best = max(readers, key=lambda reader: sum(reader(value) is not None for value in clean[:2000]))
    return next((s for s, c in zip(spellings, clean, strict=True) if not best(c)), spellings[0])


def unit_in_name(column: str) -> Frequency | None:
    return next((unit for unit in MONTHS if unit in plain_name(column)), None)


def join_year_and_part(table: Table) -> Table:
    """A year column beside a quarter or month column becomes one period column."""
    frame = table.frame
    plain = {plain_name(name): name for name in frame.columns}
    year = plain.get("year") or plain.get("yr")
    for word, mark in (("quarter", "Q"), ("qtr", "Q"), ("month", "-")):
        part = plain.get(word)
        if year and part and as_text(frame[part]).str.contains(r"^[Qq]?(0?\d|1[0-2])$").all():
            period = as_text(frame[year]) + mark + as_text(frame[part]).str.strip_chars("Qq")
            return replace(table, frame=frame.drop(year).with_columns(period.alias(part)))
    return table
