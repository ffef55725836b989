"""Optional covariates that are worked out from a portfolio's roles."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.calendar import Calendar
from riskcore.messages import RiskcoreError, match_name


@dataclass(frozen=True)
class Derivation:
    """`needs` lists roles; of those joined by 'or', one is enough."""

    meaning: str
    needs: tuple[str, ...]


_TERM, _BALANCE = "maturity or term or remaining", "balance or original_balance"
_ARREARS = "delinquency or event"
DERIVATIONS = {
    c.NEGATIVE_EQUITY: Derivation(
        "the chance that the house is worth less than the loan",
        ("ltv or original_ltv", "house_prices"),
    ),
    c.ORIGINATION_SPREAD: Derivation(
        "the first rate less the market rate at origination", ("rate", "market_rate")
    ),
    c.INSTALMENT: Derivation("the level payment per period", (_BALANCE, "rate", _TERM)),
    c.ARREARS_RATIO: Derivation(
        "missed instalments as a percentage of the original balance",
        (_ARREARS, "original_balance", "rate", _TERM),
    ),
    c.PERIODS_IN_ARREARS: Derivation("a running count of periods in arrears", (_ARREARS,)),
    c.REMAINING_TERM: Derivation("periods to maturity", (_TERM,)),
    c.REAL_BALANCE: Derivation("the balance in the first period's prices", (_BALANCE, "inflation")),
    c.REAL_ORIGINAL_BALANCE: Derivation(
        "the amount lent, in the first period's prices", ("original_balance", "inflation")
    ),
}


def unmet_needs(name: str, roles: Collection[str]) -> list[str]:
    return [need for need in DERIVATIONS[name].needs if not set(need.split(" or ")) & set(roles)]


def derived_names(chosen: Collection[str]) -> list[str]:
    return [match_name("derived covariate", name, DERIVATIONS) for name in chosen]


def check_needs(names: Collection[str], roles: Collection[str]) -> None:
    for name in names:
        if unmet := unmet_needs(name, roles):
            raise RiskcoreError(
                f"'{name}' needs a column or series with the role {', and '.join(unmet)}. "
                "Give the role, or do not derive it."
            )


def with_stored_covariates(
    frame: pl.DataFrame, names: Collection[str], roles: Mapping[str, str], calendar: Calendar
) -> pl.DataFrame:
    """Add those that rest on a loan's own past. The rest are derived as rows are read."""
    late = pl.col(c.DAYS_LATE) // 30
    added = {}
    if c.PERIODS_IN_ARREARS in names:
        added[c.PERIODS_IN_ARREARS] = (
            (late.fill_null(0) > 0).cum_sum().over(c.LOAN).cast(pl.Float64)
        )
    if {c.INSTALMENT, c.ARREARS_RATIO} & set(names):
        rate, left = (
            frame[c.RATE].to_numpy() / 100 / calendar.per_year,
            frame[c.REMAINING].clip(1).to_numpy(),
        )
        share = pl.Series(np.asarray(1 + rate - share_outstanding(rate, left, 1))).fill_nan(None)
        instalment = pl.col(c.BALANCE) * share
        added[c.INSTALMENT] = instalment
        if "original_balance" in roles:
            lent = pl.col(roles["original_balance"])
            added[c.ARREARS_RATIO] = pl.when(lent > 0).then(
                100 * late * instalment / calendar.months / lent
            )
    return frame.with_columns(**{name: value for name, value in added.items() if name in names})
