"""A layout: named columns as expressions over an agency file's fields, by position from 1.

An expression reads a field as text from the column 'field N', or as a number from 'number N'.
`unknown` are the values that an agency writes for a missing one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from riskcore.messages import Note

LOAN = "loan_id"
PERIOD = "month"

_REAL_YEARS = (1900, 2200)


def raw(position: int) -> pl.Expr:
    """A field's text as it stands."""
    return pl.col(f"field {position}")


def text(position: int, *unknown: str) -> pl.Expr:
    """Trimmed, and null where blank or unknown."""
    cell = raw(position).str.strip_chars()
    return pl.when(~cell.is_in(["", *unknown])).then(cell)


def code(position: int, *unknown: str) -> pl.Expr:
    """A field with few distinct values, as a category."""
    cell = raw(position).cast(pl.Categorical)
    return pl.when(~cell.is_in(list(unknown))).then(cell) if unknown else cell


def number(position: int, *unknown: float) -> pl.Expr:
    """In double precision, as amounts and rates need."""
    value = pl.col(f"number {position}")
    return pl.when(~value.is_in(list(map(float, unknown)))).then(value) if unknown else value


def whole(position: int, *unknown: float) -> pl.Expr:
    """In single precision, which is exact for counts, scores and whole percentages."""
    return number(position, *unknown).cast(pl.Float32)


def flag(position: int, *yes: str) -> pl.Expr:
    """True where the field is one of `yes`; a blank is False."""
    return raw(position).is_in(yes).fill_null(False)


def total(*positions: int) -> pl.Expr:
    """The sum of some fields, with blanks as 0."""
    return pl.sum_horizontal(map(number, positions))


def month(position: int, year_first: bool = False) -> pl.Expr:
    """Months since year 0, from MMYYYY, MM/YYYY, MM/DD/YYYY or YYYYMM."""
    cell = raw(position).str
    if year_first:
        year = cell.head(4)
        within = cell.slice(4, 2)
    else:
        year = cell.tail(4)
        within = cell.head(-4).str.head(2).str.strip_chars_end("/")
    return _month_of(year.cast(pl.Int32, strict=False), within.cast(pl.Int32, strict=False))


def plain_month(position: int) -> pl.Expr:
    """As `month`, and three times as fast, where it can only be MMYYYY."""
    digits = raw(position).cast(pl.Int32, strict=False)
    return _month_of(digits % 10_000, digits // 10_000)


def _month_of(year: pl.Expr, month: pl.Expr) -> pl.Expr:
    return pl.when(month.is_between(1, 12) & year.is_between(*_REAL_YEARS)).then(
        year * 12 + month - 1
    )


@dataclass(frozen=True, eq=False)
class Layout:
    """`columns` turn a file's fields into named columns, row by row.

    A `paired` layout has originations and months in separate files. `notes` hold for the layout,
    and `cautions` for the one file.
    """

    name: str
    title: str
    columns: Mapping[str, pl.Expr]
    paired: bool = True
    notes: tuple[Note, ...] = ()
    cautions: tuple[Note, ...] = ()
