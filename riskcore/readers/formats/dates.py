"""Reading a column of dates or period numbers, however they are written."""

import math
from dataclasses import dataclass, replace

import polars as pl

from riskcore.data.calendar import MONTHS, Calendar, Frequency
from riskcore.data.columns import plain_name
from riskcore.data.dates import (
    COMPACT,
    DAY_FIRST,
    MONTH_FIRST,
    Day,
    bare_date,
    is_whole_number,
    read_days,
    spelling_of,
)
from riskcore.data.definitions import Definitions
from riskcore.messages import Question, Remedy, RiskcoreError
from riskcore.readers.formats.cells import as_text, distinct, looked_up
from riskcore.readers.formats.missing import without_missing
from riskcore.readers.formats.tables import Table

_NO_DATE = r"^(9999-?12-?31|1900-?01-?01|0000-00-00|\d\d[/.]\d\d[/.](9999|1900))\b"
_REAL_YEARS = (1901, 2199)  # dates outside them stand for no date
_START_OF_MONTH = range(1, 6)
_END_OF_MONTH = range(25, 32)
_VALUES_TRIED = 2000
_SIX_DIGITS = ("%y%m%d", "%d%m%y", "%m%d%y")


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
        """The values as periods of a calendar. `where` names the column in an error."""
        if self.dated != calendar.dated and self.values.count():
            own = "dates" if self.dated else "period numbers"
            loans = "dates" if calendar.dated else "period numbers"
            raise RiskcoreError(
                f"{where} holds {own}, but the loan file's periods are {loans}. "
                "Write both the same way."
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
    column = table.frame[name]
    if column.dtype.is_temporal():
        return _from_temporal(column, reporting)
    if not (column.dtype.is_integer() or column.dtype == pl.String):
        column = as_text(column)
    cells = distinct(column).drop_nulls()
    text = as_text(cells)
    is_date = ~text.str.contains(_NO_DATE).fill_null(True)
    spellings = text.filter(is_date).to_list()
    clean = [bare_date(value) for value in spellings]
    whole = all(map(is_whole_number, clean))
    days = None if whole and numbered else read_days(clean, table.where(name), day_first)
    if days is None and not whole:
        raise _unreadable(table, name, spellings, clean)
    if days is None and not numbered:
        days = _six_digits(table, name, clean)
    read = days or [Day(int(value)) for value in clean]
    shifts = _weekend_shifts(read) if reporting else [0] * len(read)
    months = [day.month + shift for day, shift in zip(read, shifts, strict=True)]
    return Dates(
        looked_up(column, cells.filter(is_date), pl.Series(months, dtype=pl.Int64)),
        dated=bool(days),
        step=min((day.step for day in read), default=1),
        rolled=len(shifts) - shifts.count(0),
    )


def _from_temporal(column: pl.Series, reporting: bool) -> Dates:
    """From a column that its file holds as dates already."""
    column = column.set(~column.dt.year().is_between(*_REAL_YEARS).fill_null(True), None)
    months = column.dt.year().cast(pl.Int64) * 12 + column.dt.month() - 1
    days = distinct(column).drop_nulls().dt.date().unique().to_list() if reporting else []
    shifts = _weekend_shifts([Day.of(each) for each in days])
    if any(shifts):
        months += column.dt.date().replace_strict(days, shifts, default=0)
    return Dates(months, dated=True, step=1, rolled=len(shifts) - shifts.count(0))


def _six_digits(table: Table, name: str, cells: list[str]) -> list[Day] | None:
    """Days such as 930705, unless most cells are a year and a month, among which one is a slip."""
    months = sum(COMPACT[0](cell) is not None for cell in cells[:_VALUES_TRIED])
    if max(map(len, cells), default=0) != 6 or months > len(cells[:_VALUES_TRIED]) / 2:
        return None
    fitting = [form for form in _SIX_DIGITS if all(map(spelling_of(form), cells))]
    if len(fitting) > 1:
        text = f"{table.where(name)} has dates such as {cells[0]}. Say how they are written."
        raise Question(text, name, fitting, "date-format")
    return list(filter(None, map(spelling_of(fitting[0]), cells))) if fitting else None


def _unreadable(table: Table, name: str, written: list[str], clean: list[str]) -> RiskcoreError:
    """Names the first cell that the column's commonest spelling does not fit."""
    commonest = max(
        (is_whole_number, DAY_FIRST, MONTH_FIRST, *COMPACT),
        key=lambda spelling: sum(bool(spelling(cell)) for cell in clean[:_VALUES_TRIED]),
    )
    odd = [cell for cell, bare in zip(written, clean, strict=True) if not commonest(bare)]
    bad = (odd or written)[0]
    place = f"{table.locate(name, as_text(table.frame[name]) == bad)}: '{bad[:40]}'"
    if 0 < len(odd) < len(written):
        return RiskcoreError(
            f"{place} is not a date or a period number like the others. Correct it, or say that it "
            "stands for missing.",
            Remedy("missing", f"{name}={bad}"),
        )
    return RiskcoreError(
        f"{place} is not a date or a period number. If it is a date, state its format, with %Y or "
        "%y for the year, %q for the quarter, %m or %b for the month and %d for the day.",
        Remedy("date-format", f"{name}=FORMAT"),
    )


def with_stated_dates(table: Table, definitions: Definitions) -> Table:
    """Each column whose format is stated, rewritten as in 2013-01-31, 2013Q1 or 2013."""
    forms = {name.casefold(): form for name, form in definitions.date_formats.items()}
    for column in table.frame:
        if column.dtype.is_temporal() or not (form := forms.get(column.name.casefold())):
            continue
        spelling = spelling_of(form)
        text = as_text(column)
        known = without_missing(replace(table, frame=text.to_frame()), definitions).frame[:, 0]
        rewritten = {}
        for cell in known.filter(~known.str.contains(_NO_DATE)).unique(maintain_order=True):
            if not (day := spelling(cell.lower()) or spelling(bare_date(cell))):
                raise RiskcoreError(
                    f"{table.locate(column.name, text == cell)}: '{cell[:40]}' is no date in the "
                    f"format {form}. Correct either, or say that it stands for missing.",
                    Remedy("missing", f"{column.name}={cell}"),
                )
            year, month = divmod(day.month, 12)
            coarse = {12: f"{year}", 3: f"{year}Q{month // 3 + 1}"}
            rewritten[cell] = coarse.get(day.step, f"{year}-{month + 1:02}-{day.day:02}")
        table = replace(table, frame=table.frame.with_columns(text.replace(rewritten)))
    return table


def _weekend_shifts(days: list[Day]) -> list[int]:
    """Months to add to each date, to bring back those that were moved off a weekend.

    That is when all lie around the turn of a month but a few fall on the far side of it, as when
    31 March is a Sunday and is written as 1 April.
    """
    distinct = set(days)
    unmoved = [0] * len(days)
    early = {day for day in distinct if day.day in _START_OF_MONTH}
    late = {day for day in distinct if day.day in _END_OF_MONTH}
    if not (early and late) or len(early | late) < len(distinct):
        return unmoved
    shifts = dict.fromkeys(early, -1) if len(early) < len(late) else dict.fromkeys(late, 1)
    months = {day.month + shifts.get(day, 0) for day in distinct}
    # Moving them must leave one date in each month, which two payment days in a month would not.
    return [shifts.get(day, 0) for day in days] if len(months) == len(distinct) else unmoved


def unit_in_name(column: str) -> Frequency | None:
    """The unit of time that a name such as 'term_months' mentions, if any."""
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
