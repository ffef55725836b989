"""A simulated portfolio as the data frame that an analyst's own script would start from."""

import pandas as pd
import polars as pl

from riskcore import Portfolio
from riskcore.data import columns as c

COVARIATES = [
    "credit_score",
    "property_age",
    "original_ltv",
    "interest_rate",
    "occupancy",
    "purpose",
    "channel",
    "unemployment_rate",
]


def rows_at_risk(portfolio: Portfolio) -> pd.DataFrame:
    own = {
        c.LOAN: "loan",
        c.PERIOD: "period",
        c.DEFAULT: "default",
        c.PREPAID: "prepaid",
        c.REMAINING: "remaining",
    }
    frames = (
        part.table([*own, *COVARIATES[:-1]]).with_columns(
            pl.selectors.enum().cast(pl.String), active=part.active
        )
        for part in portfolio.partitions
    )
    rows = pl.concat(frames, how="vertical_relaxed").rename(own).to_pandas()
    rows = rows.astype(
        {"default": int, "prepaid": int}
        | dict.fromkeys(["loan", "occupancy", "purpose", "channel"], "category")
    )
    rows["loan"] = rows["loan"].cat.codes
    rows["unemployment_rate"] = portfolio.economy.series["unemployment_rate"].at(
        rows["period"].to_numpy()
    )
    return rows
