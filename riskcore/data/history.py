"""The portfolio's record by calendar period."""

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import map_parts, sum_parts
from riskcore.data import columns as c
from riskcore.data.book import beyond_risk
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Unsupported

_THIN_PERIOD = 10  # a period with this many times fewer loans than the fullest is left out


def history(portfolio: Portfolio) -> pd.DataFrame:
    """Per period: loans at risk, exits, closing exposure, and yearly rates over the past year.

    A yearly rate is 1 - (1 - h)^n, with h the past year's events per loan-period at risk and n
    the periods in a year.
    """
    active = ~(pl.col(c.DEFAULT) | pl.col(c.PREPAID) | pl.col(c.CLOSED))
    if portfolio.workouts and c.PREVIOUSLY_DEFAULTED in portfolio.covariates:
        active &= pl.col(c.PREVIOUSLY_DEFAULTED) == 0  # the others are among the workouts
    table = portfolio.totals(
        [pl.col(c.PERIOD)],
        at_risk=pl.col(c.DRAW).is_not_null(),
        defaults=pl.col(c.DEFAULT),
        prepayments=pl.col(c.PREPAID),
        exposure=pl.col(c.BALANCE).filter(active).clip(0),
    )
    table = table.set_index(c.PERIOD).reindex(portfolio.periods, fill_value=0).rename_axis(None)
    table = table.astype(dict.fromkeys(["at_risk", "defaults", "prepayments"], int))
    table["exposure"] += _exposure_of_workouts(portfolio)
    per_year = portfolio.calendar.per_year
    year = table.rolling(per_year, min_periods=min(per_year, len(table))).sum()
    for rate, events in (("default_rate", "defaults"), ("prepayment_rate", "prepayments")):
        table[rate] = 1 - (1 - year[events] / year["at_risk"]) ** per_year
    table.insert(0, "period", [portfolio.calendar.label(period) for period in table.index])
    return table


def _exposure_of_workouts(portfolio: Portfolio) -> np.ndarray:
    """By period, what is owed on loans that are in default or cured."""
    periods = portfolio.periods

    def add(part: Partition) -> np.ndarray:
        index = np.flatnonzero(beyond_risk(part) & (part.period >= periods[0]))
        owed = np.nan_to_num(part.numbers(c.BALANCE)[index]).clip(0)
        return np.bincount(part.period[index] - periods[0], owed, len(periods))

    return np.sum([np.zeros(len(periods)), *map_parts(add, portfolio.workouts)], axis=0)


def forward_rates(portfolio: Portfolio, by_balance: bool = False) -> pd.DataFrame:
    """Per period with a full year after it, the share of active loans that default in that year.

    `size` is their number, or their balance if `by_balance`; `rate` is the share of it.
    """
    year = portfolio.calendar.per_year
    periods = portfolio.periods

    def add(part: Partition) -> list[np.ndarray]:
        index = np.flatnonzero(part.active & (part.period + year <= periods[-1]))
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
