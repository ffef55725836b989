"""The units that a loan file's columns can have, and putting stated ones into effect."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import polars as pl

from riskcore.data.calendar import Calendar
from riskcore.data.dates import COMPACT, Day, read_span
from riskcore.data.definitions import Definitions
from riskcore.data.reading import Decided
from riskcore.messages import Caution, Note, Remedy, RiskcoreError
from riskcore.readers.formats.cells import as_numbers, as_text, is_numeric
from riskcore.readers.formats.ratios import PERCENT_IN
from riskcore.readers.formats.tables import Table
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.losses import BOOKINGS

# Each kind of unit, with the size of each in the kind's usual one.
MONTHS_IN = {"months": 1, "days": 12 / 365.25, "quarters": 3, "years": 12}
DAYS_IN = {"days": 1, "months": 30}
MONEY_IN = {"units": 1, "cents": 0.01, "thousands": 1e3, "millions": 1e6}
_DAY_ZERO = {"sas days": date(1960, 1, 1), "excel days": date(1899, 12, 30)}

_SIZES: dict[str, Mapping[str, float]] = {
    "delinquency": DAYS_IN,
    "event": DAYS_IN,
    **dict.fromkeys(["term", "remaining", "age", "duration", "entry"], MONTHS_IN),
    **dict.fromkeys(["first_reset", "reset_every", "interest_only"], MONTHS_IN),
    **dict.fromkeys(["rate", "ltv", "original_ltv", "lgd", "origination_pd", "pd"], PERCENT_IN),
    **dict.fromkeys(["original_rate", "margin", "rate_cap", "rate_floor", "reset_cap"], PERCENT_IN),
    **dict.fromkeys(["balance", "original_balance", "loss", "recovery", "balloon"], MONEY_IN),
}
_ANY_NUMBER = (PERCENT_IN, MONTHS_IN, MONEY_IN)
DATE_ROLES = (
    "period", "origination", "maturity", "entry", "event_date", "default_date", "prepaid_date",
    "resolved",
)  # fmt: skip
_OF_SERIES = ("index", "level", "growth")  # for a column that turns out to be a macro series
_YEARS_OF_LOANS = range(1960, 2080)
_SAS_DAYS = (3653, 27_000)  # 1970 to 2033 as SAS and Stata count days; before 1974 as Excel does
_LATEST_SAS_MATURITY = 42_000
_FIRST_EXCEL_MATURITY = 33_000  # 1990


def units_for(role: str | None) -> tuple[str, ...]:
    """Those that can be stated for a column in a role, or for numbers with none."""
    if role is None:
        return tuple(unit for sizes in _ANY_NUMBER for unit in sizes)
    more = BOOKINGS if role in ("loss", "recovery") else ()
    return (*_SIZES.get(role, ()), *(_DAY_ZERO if role in DATE_ROLES else more))


def stated_units(table: Table, name: str, role: str | None, text: str) -> dict[str | None, str]:
    """From "fraction until 2015-06, percent": each unit by its last date, and None for the last."""
    offered = units_for(role)
    spellings = {unit.removesuffix("s"): unit for unit in offered}
    units: dict[str | None, str] = {}
    for part in text.split(","):
        unit, _, until = part.strip().partition(" until ")
        if unit.removesuffix("s") not in spellings:
            choice = f"Choose from: {', '.join(offered)}" if offered else "Its role has none"
            raise RiskcoreError(f"{table.where(name)} cannot have the unit '{unit}'. {choice}.")
        units[until or None] = spellings[unit.removesuffix("s")]
    if list(units)[-1] is not None or len(units) < len(text.split(",")):
        raise RiskcoreError(
            f"{table.where(name)}: '{text}' does not say when each unit ends. Write, say, "
            "'fraction until 2015-06, percent'."
        )
    return units


def with_day_counts_as_dates(
    table: Table, roles: Mapping[str, str], definitions: Definitions, memo: Memo
) -> Table:
    """Columns that count days from SAS's or Excel's day zero become dates."""
    dates = []
    for role in DATE_ROLES:
        if role not in roles:
            continue
        column = table.frame[roles[role]]
        if text := definitions.unit_of(column.name):
            unit = stated_units(table, column.name, role, text)[None]
            memo.units[column.name] = Decided(unit, "stated")
        elif memo.once(("sas days", column.name), partial(_counts_sas_days, column, role, memo)):
            memo.units[column.name] = Decided("sas days", "guessed", "by the size of the numbers")
        if column.name in memo.units and memo.units[column.name].value in _DAY_ZERO:
            days = pl.duration(days=pl.lit(as_numbers(column).cast(pl.Int32, strict=False)))
            dates.append(
                (pl.lit(_DAY_ZERO[memo.units[column.name].value]) + days).alias(column.name)
            )
    return replace(table, frame=table.frame.with_columns(dates))


def _counts_sas_days(column: pl.Series, role: str, memo: Memo) -> bool:
    if column.dtype.is_temporal() or not is_numeric(column, share=1):
        return False
    days = as_numbers(column).drop_nulls().unique().sort()
    if days.is_empty():
        return False
    first, last = _SAS_DAYS
    if role == "maturity":
        fits = first <= days[0] < _FIRST_EXCEL_MATURITY and days[-1] < _LATEST_SAS_MATURITY
    else:
        fits = first <= days[0] and days[-1] < last
    texts = as_text(days).to_list()
    # The last compact spelling is Excel's count. The others, such as 20061 for 2006Q1, come first.
    if not fits or any(_all_recent(map(spelling, texts)) for spelling in COMPACT[:-1]):
        return False
    years = [(_DAY_ZERO["sas days"] + timedelta(days[end])).year for end in (0, -1)]
    text = (
        f"'{column.name}' is read as days since 1960, as SAS and Stata count them, so it runs from "
        f"{years[0]} to {years[1]}. If it is something else, state its unit or its role."
    )
    memo.notes.append(Caution(text, "reading", column.name, Remedy("unit", f"{column.name}=UNIT")))
    return True


def _all_recent(days: Iterable[Day | None]) -> bool:
    return all(day and day.month // 12 in _YEARS_OF_LOANS for day in days)


def with_stated_units(
    table: Table,
    roles: Mapping[str, str],
    definitions: Definitions,
    memo: Memo,
    periods: Callable[[], tuple[pl.Series, Calendar]],
) -> Table:
    """Each column of numbers in the last unit stated for it, and money in whole units.

    `periods` gives the period in which each row was reported, for a unit that changes.
    """
    role_of = {name: role for role, name in roles.items()}
    converted = []
    for column in table.frame:
        name = column.name
        if not (text := definitions.unit_of(name)):
            continue
        role = role_of.get(name)
        if role is None and text in _OF_SERIES:
            continue
        units = stated_units(table, name, role, text)
        last = units.pop(None)
        memo.units[name] = Decided(last, "stated")
        if last in _DAY_ZERO or not (units or last in MONEY_IN):
            continue
        sizes = _SIZES.get(role or "") or next(each for each in _ANY_NUMBER if last in each)
        if not set(units.values()) <= sizes.keys():
            raise RiskcoreError(f"{table.where(name)}: '{text}' mixes kinds of unit. Keep to one.")
        target = "units" if sizes is MONEY_IN else last
        size = pl.lit(sizes[last], pl.Float64)
        for end, unit in _by_last_period(units, periods, table.where(name)):
            size = pl.when(periods()[0] <= end).then(sizes[unit]).otherwise(size)
        converted.append(_scaled(column, size / sizes[target]))
        wording = f"'{name}' is converted to {target}, from {text}."
        memo.notes.append(Note(wording, "changed", name))
    return replace(table, frame=table.frame.with_columns(converted))


def _by_last_period(
    units: Mapping[str | None, str], periods: Callable[[], tuple[pl.Series, Calendar]], where: str
) -> list[tuple[int, str]]:
    """The latest first."""
    ends = [(read_span(until, periods()[1], where)[-1], unit) for until, unit in units.items()]
    return sorted(ends, reverse=True)


def _scaled(column: pl.Series, factor: pl.Expr) -> pl.Expr:
    """Words among the numbers stay, to be read as statuses or reported."""
    numbers = pl.lit(as_numbers(column)) * factor
    if column.dtype.is_numeric():
        return numbers.alias(column.name)
    return numbers.cast(pl.String).fill_null(as_text(column)).alias(column.name)


def change_of_unit(role: str, jump: float, last_before: str | int) -> str:
    """The statement that would undo a jump by this factor, or a pattern for one."""
    sizes = _SIZES[role]
    for before in sizes:
        for after in sizes:
            if 0.8 < jump * sizes[after] / sizes[before] < 1.25:
                return f"{before} until {last_before}, {after}"
    return f"UNIT until {last_before}, UNIT"
