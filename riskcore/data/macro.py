"""Building an Economy from macro files and from macro columns of the loan file."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl

from riskcore.data.calendar import MONTHS, Calendar
from riskcore.data.columns import PERIOD
from riskcore.data.dates import read_dates
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy, Series
from riskcore.data.roles import LOAN_ROLES, MACRO_ROLES, match_roles
from riskcore.data.tables import Table
from riskcore.data.values import as_numbers, is_numeric, plain_name
from riskcore.messages import Caution, RiskcoreError, count, listing, unknown

_NOT_AN_INDEX = re.compile(r"growth|change|rate|yield|pct|percent|inflation|volatility|vix|yoy")


@dataclass(frozen=True, eq=False)
class Observed:
    """One series as found: a row per period, and a column per region or a single one."""

    name: str
    values: pd.DataFrame
    regional: bool = False


def macro_columns(frame: pl.DataFrame, candidates: Iterable[str]) -> list[Observed]:
    """Columns that are equal for all loans in each period, and move over time."""
    names = [name for name in candidates if frame[name].dtype.is_float()]
    if not names or frame.height < 2 * frame[PERIOD].n_unique():
        return []
    filled = frame.select(PERIOD, *names).fill_nan(None)
    by_period = filled.group_by(PERIOD)
    low, high = by_period.min().sort(PERIOD), by_period.max().sort(PERIOD)
    return [
        Observed(name, low.select(PERIOD, name).to_pandas().set_index(PERIOD))
        for name in names
        if filled[name].count() > frame.height / 2
        and low[name].drop_nulls().n_unique() > 1
        and (low[name] == high[name]).all()
    ]


def macro_file(
    table: Table, calendar: Calendar, definitions: Definitions, notes: list[str]
) -> list[Observed]:
    """The series of a table with a period column and a column per series."""
    frame = table.frame
    found = match_roles({"period": LOAN_ROLES["period"]}, frame.columns, {}, lambda *_: True)
    key = found.get("period", frame.columns[0])
    where = table.where(key)
    dates = read_dates(frame[key], where, definitions.day_first, numbered=not calendar.dated)
    periods = dates.periods(calendar, where)
    names = [name for name in frame.columns if name != key and is_numeric(frame[name])]
    if not names:
        raise RiskcoreError(
            f"{table.name} has no column of numbers beside '{key}'. "
            "A macro file needs a period column and a column per series."
        )
    # A slower series is known only when its own period is over.
    span = MONTHS[dates.frequency or calendar.frequency] // calendar.months
    if span > 1:
        periods = periods // span * span + span - 1
        notes.append(
            f"{table.name} has a value per {dates.frequency}. Each is used from the end of its "
            f"{dates.frequency} until the next is known."
        )
    values = pd.DataFrame({name: as_numbers(frame[name]).to_numpy() for name in names})
    means = values.groupby(periods.to_numpy()).mean()
    if len(means) < len(values):
        notes.append(f"{table.name} has several rows per {calendar.frequency}; they are averaged.")
    means.index = means.index.astype(int)
    if span > 1:
        every = range(means.index[0], means.index[-1] + span)
        means = means.reindex(every).ffill(limit=span - 1)
    return [Observed(name, means[[name]]) for name in names if means[name].count()]


def build_economy(
    found: Sequence[Observed],
    calendar: Calendar,
    periods: range,
    chosen_roles: Mapping[str, str],
    notes: list[str],
) -> Economy:
    """Gaps and late ends are filled with the last known value, never with a later one."""
    series: dict[str, Series] = {}
    for observed in found:
        if observed.name in series:
            raise RiskcoreError(
                f"The macro series '{observed.name}' is given twice. Rename or remove one."
            )
        series[observed.name] = _series(observed, calendar, periods, notes)
    for role, name in chosen_roles.items():
        if role in MACRO_ROLES and name and name not in series:
            raise unknown("macro series", name, series)
    roles = match_roles(
        MACRO_ROLES,
        series,
        chosen_roles,
        lambda role, name: role != "house_prices" or series[name].compounding,
    )
    if name := roles.get("house_prices", ""):
        prices = series[name]
        if np.nanmin(prices.values) <= 0:
            raise RiskcoreError(
                f"'{name}' has values of zero or less, so it is no house price index. "
                "Give the role to a series of price levels."
            )
        series[name] = Series(prices.start, prices.values, True, prices.regions)
    return Economy(series, roles)


def _series(observed: Observed, calendar: Calendar, loans: range, notes: list[str]) -> Series:
    name, values = observed.name, observed.values.dropna(how="all").sort_index()
    first, last = int(values.index[0]), int(values.index[-1])
    covers = f"'{name}' covers {calendar.name(first)} to {calendar.name(last)}"
    if first > loans[-1] or last < loans[0]:
        raise RiskcoreError(
            f"The macro series {covers}, but the loans run from {calendar.name(loans[0])} to "
            f"{calendar.name(loans[-1])}. Load macro data for the loans' periods."
        )
    if first > loans[0]:
        notes.append(Caution(f"{covers}; in earlier periods it counts as missing."))
    if last < loans[-1]:
        short = calendar.span(loans[-1] - last)
        notes.append(Caution(f"{covers}; its last value is held for the remaining {short}."))
    gaps = sorted(set(range(max(first, loans[0]), min(last, loans[-1]))) - set(values.index))
    if gaps:
        notes.append(
            f"'{name}' has no value in {count(len(gaps), 'period')} "
            f"({listing(map(calendar.label, gaps), 3)}); the last known value is held."
        )
    filled = values.reindex(range(first, max(last, loans[-1]) + 1)).ffill()
    return Series(first, filled.to_numpy(float).T, _compounds(name, values))


def _compounds(name: str, values: pd.DataFrame) -> bool:
    plain = plain_name(name)
    if _NOT_AN_INDEX.search(plain) or values.min().min() <= 0:
        return False
    return bool(values.iloc[0].mean() > 30 or re.search(r"hpi|price|index|level", plain))
