"""From the chance of default to discounted expected loss."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, RiskcoreError, count

ASSUMED_LGD = 0.35
_LEAST_RESOLVED = 10


@dataclass(frozen=True, kw_only=True)
class LossAssumptions:
    """Both are fractions.

    lgd: the share of exposure lost on default; None takes it from resolved defaults.
    discount_rate: a year; None discounts each loan at its own interest rate.
    """

    lgd: float | None = None
    discount_rate: float | None = None

    def __post_init__(self) -> None:
        for name, value in (("LGD", self.lgd), ("discount rate", self.discount_rate)):
            if value is not None and not 0 <= value <= 1:
                raise RiskcoreError(
                    f"The {name} is {value}. Give a fraction from 0 to 1, such as 0.05 for 5%."
                )


def loss_given_default(portfolio: Portfolio, assumptions: LossAssumptions) -> tuple[float, str]:
    """The LGD, and a note on where it comes from."""
    if assumptions.lgd is not None:
        return assumptions.lgd, f"LGD is set to {assumptions.lgd:.1%}."
    resolved = pl.col(c.LGD).is_finite()
    sums = portfolio.totals([pl.col(c.DEFAULT)], cases=resolved, lgd=pl.col(c.LGD).filter(resolved))
    cases = int(sums["cases"].sum())
    if cases < _LEAST_RESOLVED:
        return ASSUMED_LGD, Caution(
            f"The data has {count(cases, 'resolved default')}, too few to estimate LGD, so "
            f"{ASSUMED_LGD:.0%} is assumed. Set your own figure (--lgd)."
        )
    lgd = float(sums["lgd"].sum() / cases)
    if not 0 <= lgd <= 1.5:
        return ASSUMED_LGD, Caution(
            f"Realised losses average {lgd:.0%} of exposure, which suggests another unit or sign, "
            f"so an LGD of {ASSUMED_LGD:.0%} is assumed. Give LGD as a fraction and losses as "
            "positive amounts, or set your own figure (--lgd)."
        )
    return lgd, (
        f"LGD is {lgd:.1%} in every scenario: the mean of {count(cases, 'resolved default')}, "
        f"cures included, leaving out {portfolio.defaults - cases:,} not yet resolved."
    )


def exposure(rows: Rows) -> Floats:
    """The scheduled balance at the start of each step: a defaulter misses that step's payment."""
    balance = np.maximum(np.nan_to_num(rows.own(c.BALANCE)), 0)
    opening = np.concatenate([np.ones_like(rows.outstanding[:1]), rows.outstanding[:-1]])
    return balance * opening


def discount(rows: Rows, assumptions: LossAssumptions) -> Floats:
    """By time ahead, to the end of each step."""
    rate = rows.periodic_rate
    if assumptions.discount_rate is not None:
        rate = np.array(assumptions.discount_rate / rows.portfolio.calendar.per_year)
    return np.exp(-np.log1p(rate) * rows.ahead)
