"""A loan's LTV, today and when its house is sold."""

from dataclasses import replace

import numpy as np

from riskcore.compute import Floats, Ints
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows

ASSUMED_LTV = 0.8  # in an LGD, where a loan has none


def ltv_name(portfolio: Portfolio) -> str | None:
    """The covariate that holds the current LTV, reported or indexed, if there is one."""
    kinds = ("ltv", "indexed ltv")
    return next((name for name, each in portfolio.covariates.items() if each.kind in kinds), None)


def ltv_of(rows: Rows) -> Floats:
    """As a fraction; NaN where it is unknown."""
    name = ltv_name(rows.portfolio)
    return rows.values(name) * (1 / rows.portfolio.ltv_unit) if name else np.full(1, np.nan)


def price_change(rows: Rows, periods: Ints | int) -> Floats:
    """House prices so many periods after each row, over those in it; 1 where that is unknown."""
    prices = rows.economy.roles.get("house_prices")
    if prices is None or not np.any(periods):
        return np.ones(1)
    end = rows.economy.series[prices].end
    later, now = (np.minimum(rows.period + each, end) for each in (periods, 0))
    return rows.between(prices, later, now, lambda one, other: np.nan_to_num(one / other, nan=1.0))


def ltv_at_default(rows: Rows) -> Floats:
    """A loan that defaults misses that period's payment, so it owes what it did at the start."""
    if not np.ndim(rows.ahead):
        return ltv_of(rows)
    opening = replace(rows, ahead=rows.ahead - 1)
    return ltv_of(opening) / price_change(opening, 1)


def downturn_cut(prices: Floats, fall: float) -> Floats:
    """The factor that takes prices, given as a share of today's, down to those of a downturn.

    What they have fallen already counts towards its `fall`.
    """
    return np.minimum(1, (1 - fall) * np.maximum(prices, 1) / prices)
