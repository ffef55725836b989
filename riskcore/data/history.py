"""The portfolio's record by calendar period."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Floats, Ints, map_parts, sum_parts
from riskcore.data import columns as c
from riskcore.data.book import ARREARS_BUCKETS, arrears_of, beyond_risk, never_defaulted
from riskcore.data.calendar import Calendar
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Unsupported

_THIN_PERIOD = 10  # a period with this many times fewer loans than the fullest is left out

Rate = TypeVar("Rate", float, pd.Series)
Chosen = Callable[[Partition, Ints], Flags]
"""Tells which of some rows of a partition are in view."""
ARREARS_SHARES = ("1_month_late", "2_months_late", "3_months_late", "in_default")


def history(portfolio: Portfolio) -> pd.DataFrame:
    """Per period: loans at risk, exits, closing exposure, and yearly rates over the past year.

    A yearly rate is 1 - (1 - h)^n, with h the past year's events per loan-period at risk and n
    the periods in a year.
    """
    (table,) = histories(portfolio, lambda part: np.zeros(len(part), np.int8), 1)
    return table.drop(columns=["loans", *ARREARS_SHARES], errors="ignore")


def histories(
    portfolio: Portfolio, segment_of: Callable[[Partition], Ints], segments: int
) -> list[pd.DataFrame]:
    """`history` for each segment, with its loans and their shares by arrears, weighted by balance.

    `segment_of` gives each row's segment as its period ends, or -1 for none. An exit belongs to
    the segment in which the loan began the period, which its outcome cannot have changed.
    """
    periods = portfolio.periods
    cells = segments * len(periods)
    buckets = len(ARREARS_BUCKETS)

    def cell_of(part: Partition, segment: Ints, index: Ints) -> Ints:
        return segment[index].astype(int) * len(periods) + part.period[index] - periods[0]

    def on_book(part: Partition, segment: Ints, owing: Flags) -> list[np.ndarray]:
        index = np.flatnonzero(owing & (segment >= 0) & (part.period >= periods[0]))
        cell = cell_of(part, segment, index) * buckets + arrears_of(part, index, portfolio.calendar)
        owed = np.nan_to_num(part.numbers(c.BALANCE)[index]).clip(0)
        return [np.bincount(cell, weights, cells * buckets) for weights in (None, owed)]

    def at_risk(part: Partition) -> list[np.ndarray]:
        segment = segment_of(part)
        opening = np.roll(segment, 1)
        opening[part.starts] = segment[part.starts]
        index = np.flatnonzero(opening >= 0)
        cell = cell_of(part, opening, index)
        events = (slice(None), part.default[index], part.prepaid[index])
        counts = [np.bincount(cell[each], minlength=cells) for each in events]
        return [*counts, *on_book(part, segment, never_defaulted(portfolio, part))]

    *counts, loans, owed = sum_parts(at_risk, portfolio.partitions)
    for more in map_parts(
        lambda part: on_book(part, segment_of(part), beyond_risk(part)), portfolio.workouts
    ):
        loans, owed = loans + more[0], owed + more[1]
    return [
        _table(portfolio, *each)
        for each in zip(
            np.reshape(counts, (3, segments, -1)).swapaxes(0, 1),
            loans.reshape(segments, -1, buckets),
            owed.reshape(segments, -1, buckets),
            strict=True,
        )
    ]


def _table(portfolio: Portfolio, counts: Ints, loans: Ints, owed: Floats) -> pd.DataFrame:
    """From counts by kind and period, and from loans and balances by period and bucket."""
    table = pd.DataFrame(counts.T, portfolio.periods, ["at_risk", "defaults", "prepayments"])
    table["exposure"] = owed.sum(axis=1)
    for rate, events in (("default_rate", "defaults"), ("prepayment_rate", "prepayments")):
        table[rate] = trailing_rate(table, events, portfolio.calendar)
    table.insert(0, "period", [portfolio.calendar.label(period) for period in table.index])
    table["loans"] = loans.sum(axis=1)
    size = owed if owed.any() else loans
    whole = size.sum(axis=1)
    for name, part in zip(ARREARS_SHARES, size.T[1:], strict=True):
        if portfolio.has_arrears or name == "in_default":
            table[name] = part / np.where(whole > 0, whole, np.nan)
    return table


def trailing_rate(counts: pd.DataFrame, events: str, calendar: Calendar) -> pd.Series:
    """The past year's rate of a column of events, from that and `at_risk` by period."""
    per_year = calendar.per_year
    year = counts[[events, "at_risk"]].rolling(per_year, min(per_year, len(counts))).sum()
    return _yearly(year[events] / year["at_risk"], per_year)


def past_default_rate(portfolio: Portfolio, period: int, chosen: Chosen) -> float:
    """One period's default rate, as `histories` gives it, from the past year's rows alone."""
    per_year = portfolio.calendar.per_year

    def counts(part: Partition) -> list[np.ndarray]:
        index = np.flatnonzero((part.period > period - per_year) & (part.period <= period))
        opening = np.maximum(index - 1, part.first_row[index])
        index = index[chosen(part, opening)] if len(index) else index
        return [np.array([part.default[index].sum(), len(index)])]

    ((defaults, at_risk),) = sum_parts(counts, portfolio.partitions)
    return float(_yearly(defaults / (at_risk or np.nan), per_year))


def _yearly(hazard: Rate, per_year: int) -> Rate:
    return 1 - (1 - hazard) ** per_year


def forward_rates(
    portfolio: Portfolio, by_balance: bool = False, chosen: Chosen | None = None
) -> pd.DataFrame:
    """Per period with a full year after it, the share of active loans that default in that year.

    `size` is their number, or their balance if `by_balance`; `rate` is the share of it.
    """
    year = portfolio.calendar.per_year
    periods = portfolio.periods

    def add(part: Partition) -> list[np.ndarray]:
        index = np.flatnonzero(part.active & (part.period + year <= periods[-1]))
        if chosen:
            index = index[chosen(part, index)]
        size = (
            np.nan_to_num(part.numbers(c.BALANCE)[index]).clip(0)
            if by_balance
            else np.ones(len(index))
        )
        place = part.period[index] - periods[0]
        defaulted = size * part.within("default", index, year)
        return [np.bincount(place, weights, len(periods)) for weights in (defaulted, size)]

    defaulted, size = sum_parts(add, portfolio.partitions)
    table = pd.DataFrame({"size": size, "rate": defaulted / np.where(size > 0, size, 1)}, periods)
    return table[size > 0]


def long_run_default_rate(portfolio: Portfolio) -> float:
    """The mean of the yearly default rates, leaving out periods with very few loans."""
    table = forward_rates(portfolio)
    if table.empty:
        raise Unsupported("A long-run default rate needs more than a year of history. Load more.")
    full_enough = table["size"] >= table["size"].max() / _THIN_PERIOD
    return float(table["rate"][full_enough].mean())
