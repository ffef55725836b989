"""The portfolio's record by calendar period."""

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import sum_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Unsupported


def history(portfolio: Portfolio) -> pd.DataFrame:
    """Per period: loans at risk, exits, closing exposure, and yearly rates over the past year."""
    active = ~(pl.col(c.DEFAULT) | pl.col(c.PREPAID) | pl.col(c.CLOSED))
    table = portfolio.totals(
        [pl.col(c.PERIOD)],
        at_risk=pl.col(c.DRAW).is_not_null(),
        defaults=pl.col(c.DEFAULT),
        prepayments=pl.col(c.PREPAID),
        exposure=pl.col(c.BALANCE).filter(active).clip(0),
    )
    table = table.set_index(c.PERIOD).reindex(portfolio.periods, fill_value=0).rename_axis(None)
    table = table.astype(dict.fromkeys(["at_risk", "defaults", "prepayments"], int))
    per_year = portfolio.calendar.per_year
    year = table.rolling(per_year, min_periods=min(per_year, len(table))).sum()
    for rate, events in (("default_rate", "defaults"), ("prepayment_rate", "prepayments")):
        table[rate] = 1 - (1 - year[events] / year["at_risk"]) ** per_year
    table.insert(0, "period", [portfolio.calendar.label(period) for period in table.index])
    return table


def forward_rates(portfolio: Portfolio, by_balance: bool = False) -> pd.DataFrame:
    """Per period with a year after it: the active loans, and the share that defaulted in that
    year.
    """
    year, periods = portfolio.calendar.per_year, portfolio.periods

    def add(part: Partition) -> list[np.ndarray]:
        index = np.flatnonzero(part.active & (part.period + year <= periods[-1]))
        size = (
            np.nan_to_num(part.numbers(c.BALANCE)[index]).clip(0)
            if by_balance
            else np.ones(len(index))
        )
        place = part.period[index] - periods[0]
        return [
            np.bincount(place, w, len(periods))
            for w in (size * part.within("default", index, year), size)
        ]

    defaulted, size = sum_parts(add, portfolio.partitions)
    table = pd.DataFrame({"size": size, "rate": defaulted / np.where(size > 0, size, 1)}, periods)
    return table[size > 0]


def long_run_default_rate(portfolio: Portfolio) -> float:
    """The mean of the yearly default rates, leaving out periods with very few loans."""
    table = forward_rates(portfolio)
    if table.empty:
        raise Unsupported("A long-run default rate needs more than a year of history. Load more.")
    return float(table["rate"][table["size"] >= table["size"].max() / 10].mean())
