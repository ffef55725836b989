"""Simulated contracts other than level payments at a fixed rate, and their schedules."""

from typing import NamedTuple

import numpy as np
import polars as pl

from riskcore.compute import Floats

_KINDS = {"Adjustable": 0.4, "Interest only": 0.25, "Level principal": 0.2, "Balloon": 0.15}
_LONGEST_TERM = 360
_MARGIN = 0.5
_MOST_RISE = 5
_MOST_FALL = 2
_BALLOON_SHARE = 0.4


class Schedules(NamedTuple):
    """Loans by months since origination. `shock` is the instalment's rise, in percent."""

    rate: Floats
    share: Floats  # of the original balance
    shock: Floats


def with_contracts(loans: pl.DataFrame, share: float, random: np.random.Generator) -> pl.DataFrame:
    """With columns that give `share` of the loans another contract."""
    size = loans.height
    kinds = random.choice(list(_KINDS), size, p=list(_KINDS.values()))
    kind = pl.lit(pl.Series(np.where(random.random(size) < share, kinds, "Level payment")))
    adjustable = pl.when(kind == "Adjustable")
    rate = pl.col("interest_rate")
    return loans.with_columns(
        repayment_type=kind.replace("Adjustable", "Level payment"),
        interest_only_months=pl.when(kind == "Interest only").then(
            pl.Series(random.choice([60, 120], size))
        ),
        balloon_amount=pl.when(kind == "Balloon").then(_BALLOON_SHARE * pl.col("original_balance")),
        original_rate=rate,
        first_reset_months=adjustable.then(pl.Series(random.choice([24, 36, 60], size))),
        margin=adjustable.then(_MARGIN),
        rate_cap=adjustable.then(rate + _MOST_RISE),
        rate_floor=adjustable.then((rate - _MOST_FALL).clip(0)),
    )


def schedules(loans: pl.DataFrame, market: Floats) -> Schedules:
    """Month by month, as a servicer works them out: interest first, and the rest is principal."""

    def column(name: str, blank: float) -> Floats:
        return loans[name].cast(pl.Float64).fill_null(blank).to_numpy()

    term = column("term_months", 0)
    first_reset = column("first_reset_months", np.inf)
    interest_only = column("interest_only_months", 0)
    balloon = column("balloon_amount", 0) / column("original_balance", 1)
    level_principal = (loans["repayment_type"] == "Level principal").to_numpy()
    born = loans["born"].to_numpy()
    result = Schedules(*np.zeros((3, loans.height, _LONGEST_TERM + 1)))
    first_rate = rate = result.rate[:, 0] = column("interest_rate", 0)
    result.share[:, 0] = 1
    after_change = term - np.where(np.isfinite(first_reset), first_reset, interest_only)
    first_payment = np.where(
        interest_only > 0, first_rate / 1200, _annuity(first_rate, after_change)
    )
    for age in range(1, _LONGEST_TERM + 1):
        index = market[np.minimum(born + age, len(market) - 1)] + column("margin", 0)
        reset = index.clip(column("rate_floor", 0), column("rate_cap", np.inf)).round(3)
        rate = np.where((age >= first_reset) & (age % 12 == 0), reset, rate)
        owed = result.share[:, age - 1]
        left = np.maximum(term - age + 1, 1)
        by_annuity = (owed - balloon) * (_annuity(rate, left) - rate / 1200)
        principal = np.where(level_principal, owed / left, by_annuity) * (age > interest_only)
        result.rate[:, age] = rate
        result.share[:, age] = np.where(age < term, owed - principal, 0)
        payment = np.where(age <= interest_only, rate / 1200, _annuity(rate, after_change))
        result.shock[:, age] = np.maximum(100 * (payment / first_payment - 1), 0)
    return result


def _annuity(rate: Floats, months: Floats) -> Floats:
    monthly = np.maximum(rate, 1e-6) / 1200
    return monthly / (1 - (1 + monthly) ** -months)
