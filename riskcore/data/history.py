"""The portfolio's record by calendar period."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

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


class Fate(NamedTuple):
    """What became of some loans within a horizon, and for how many of its periods each was seen.

    A loan is `censored` if it left the file before the horizon's end with no exit.
    """

    defaulted: Flags
    prepaid: Flags
    censored: Flags
    followed: Ints

    def counts(
        self, horizon: int, weights: Floats | None, group: Ints | int = 0, groups: int = 1
    ) -> Floats:
        """All loans, defaults and prepayments, by group and by the periods followed."""
        cell = group * (horizon + 1) + self.followed.astype(int)
        size = np.ones(len(cell)) if weights is None else weights
        sizes = (size, size * self.defaulted, size * (self.prepaid & ~self.defaulted))
        counts = [np.bincount(cell, each, groups * (horizon + 1)) for each in sizes]
        return np.reshape(counts, (3, groups, -1))


def fate_of(part: Partition, index: Ints, horizon: int) -> Fate:
    """Of the loans of these rows. One that runs to its maturity is followed throughout."""
    to_default, to_prepayment = (part.wait(event, index) for event in ("default", "prepaid"))
    to_exit = np.minimum(to_default, to_prepayment)
    last = part.ends[np.searchsorted(part.ends, index)]
    to_last = part.period[last] - part.period[index]
    censored = (to_last < horizon) & (to_exit > horizon) & ~(part.numbers(c.REMAINING)[last] <= 1)
    followed = np.where(censored, to_last, np.minimum(to_exit, horizon)).astype(np.int16)
    return Fate(to_default <= horizon, to_prepayment <= horizon, censored, followed)


def incidence(counts: Floats) -> tuple[Floats, Floats]:
    """By group, the shares that default and prepay, from `Fate.counts` (Aalen and Johansen).

    A censored loan is taken to fare as those that stayed, as a forecast takes it.
    """
    ended, *exits = counts
    at_risk = ended[:, ::-1].cumsum(axis=1)[:, ::-1]
    hazards = exits / np.where(at_risk > 0, at_risk, np.inf)
    alive = np.cumprod(1 - hazards.sum(axis=0), axis=1)
    defaulted, prepaid = (hazards[..., 1:] * alive[:, :-1]).sum(axis=-1)
    return defaulted, prepaid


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
        size = np.nan_to_num(part.numbers(c.BALANCE)[index]).clip(0) if by_balance else None
        place = part.period[index] - periods[0]
        return [fate_of(part, index, year).counts(year, size, place, len(periods))]

    (counts,) = sum_parts(add, portfolio.partitions)
    table = pd.DataFrame({"size": counts[0].sum(axis=1), "rate": incidence(counts)[0]}, periods)
    return table[table["size"] > 0]


def long_run_default_rate(portfolio: Portfolio) -> float:
    """The mean of the yearly default rates, leaving out periods with very few loans."""
    table = forward_rates(portfolio)
    if table.empty:
        raise Unsupported("A long-run default rate needs more than a year of history. Load more.")
    full_enough = table["size"] >= table["size"].max() / _THIN_PERIOD
    return float(table["rate"][full_enough].mean())
