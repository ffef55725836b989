"""The inputs of the borrower's option, and a real loan's values for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.single_loans import what_if
from riskcore.forecast.collateral import ltv_of
from riskcore.messages import RiskcoreError

RANGES = {
    "ltv": (0.01, 3),
    "rate": (0, 0.5),
    "months": (1, 600),
    "market_rate": (0, 0.5),
    "long_run_rate": (0, 0.5),
    "reversion": (0.02, 2),
    "rate_volatility": (0.001, 0.05),
    "growth": (-0.2, 0.2),
    "volatility": (0.02, 0.5),
    "correlation": (-0.9, 0.9),
    "default_cost": (0, 100),
    "refinancing_cost": (0, 100),
    "refinancing_share": (0, 100),
    "trigger": (0, 1),
    "refinement": (1, 16),
}


@dataclass(frozen=True, kw_only=True)
class OptionTerms:
    """A level-payment loan and its surroundings. Rates are fractions a year.

    The market rate reverts to `long_run_rate`, and is also the borrower's discount rate. If None,
    it is the loan's rate, for good. `default_cost` and `refinancing_cost` are shares of today's
    house value, and `refinancing_share` is a share of the balance. `trigger` is the yearly chance
    of an event that forces the loan to end. `refinement` is nodes per monthly standard deviation.
    """

    ltv: float = 0.8
    rate: float = 0.06
    months: int = 360
    market_rate: float | None = None
    long_run_rate: float | None = None
    reversion: float = 0.15
    rate_volatility: float = 0.01
    growth: float = 0.03
    volatility: float = 0.1
    correlation: float = 0.0
    default_cost: float = 0.1
    refinancing_cost: float = 0.005
    refinancing_share: float = 0.02
    trigger: float = 0.05
    refinement: int = 2

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise RiskcoreError(
                    f"'{name}' is {value:g}. Give {low:g} to {high:g}; shares are fractions."
                )


def terms_of_loan(portfolio: Portfolio, loan: str | None = None) -> OptionTerms:
    """An active loan's, or the median loan's, as far as the data has them and RANGES allows."""
    single = what_if(portfolio, [{}], loan)
    rows = Rows.history(single, single.partitions[0], single.partitions[0].ends)
    found = {"ltv": ltv_of(rows)[0], "rate": rows.own(c.RATE)[0] / 100}
    if not portfolio.timed and np.isnan(found["ltv"]):
        at_first = rows.optional(portfolio.roles.get("original_ltv", ""))[0]
        found["ltv"] = at_first / portfolio.original_ltv_unit
    if c.RATE_INCENTIVE in portfolio.covariates:
        found["market_rate"] = found["rate"] - rows.values(c.RATE_INCENTIVE)[0] / 100
    known: dict[str, Any] = {
        name: float(np.clip(value, *RANGES[name]))
        for name, value in found.items()
        if not np.isnan(value)
    }
    _, most_months = RANGES["months"]
    months = int(min(rows.periods_left[0] * portfolio.calendar.months, most_months))
    return OptionTerms(months=months, **known)
