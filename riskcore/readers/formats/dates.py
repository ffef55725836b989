"""Reading a column of dates or period numbers, however they are written."""

import math
from dataclasses import dataclass, replace

import polars as pl

from riskcore.data.calendar import MONTHS, Calendar, Frequency
from riskcore.data.columns import plain_name
from riskcore.data.dates import (
    Day,
    bare_date,
    is_whole_number,
    odd_one_out,
    read_days,
)
from riskcore.messages import RiskcoreError
from riskcore.readers.formats.cells import as_text
from riskcore.readers.formats.tables import Table

_NO_DATE = r"^(9999-?12-?31|1900-?01-?01|0000-00-00|\d\d[/.]\d\d[/.](9999|1900))\b"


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
        shifts = _unrolled([Day(each.year * 12 + each.month - 1, each.day) for each in distinct])
        if any(shifts):
            months += column.dt.date().replace_strict(distinct, shifts, default=0)
        return Dates(months, True, 1, sum(map(bool, shifts)))
    text = as_text(column)
    text = text.set(text.str.contains(_NO_DATE).fill_null(False), None)
    spellings = text.drop_nulls().unique(maintain_order=True).to_list()
    clean = [bare_date(value) for value in spellings]
    whole = all(map(is_whole_number, clean))
    days = None if whole and numbered else read_days(clean, where, day_first)
    if days is None and not whole:
        bad = odd_one_out(spellings, clean)
        raise RiskcoreError(
            f"{table.locate(name, text == bad)}: '{bad[:40]}' is not a date or a period number, or "
            "is not written like the others. Write periods one way throughout, such as "
            "2013-01-31, 2013Q1 or 1, 2, 3."
        )
    read = days or [Day(int(value)) for value in clean]
    shifts = _unrolled(read) if reporting else [0] * len(read)

    def spread(values: list[int]) -> pl.Series:
        return text.replace_strict(spellings, values, default=None, return_dtype=pl.Int64)

    return Dates(
        spread([day.month + shift for day, shift in zip(read, shifts, strict=True)]),
        dated=bool(days),
        step=min((day.step for day in read), default=1),
        rolled=sum(map(bool, shifts)),
    )


def _unrolled(days: list[Day]) -> list[int]:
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
