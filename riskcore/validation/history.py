"""The portfolio's record by calendar period."""

import pandas as pd
import polars as pl

from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio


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
