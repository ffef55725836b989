"""The data's defaults as evidence on LGD, with an allowance for those that are still open."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Floats, map_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.workouts import COLUMNS, cases, discount_to_default
from riskcore.forecast.collateral import ltv_of, price_change
from riskcore.messages import count

LEAST_CASES = 10
LOG_BALANCE = "ln balance"
_HIGHEST_CREDIBLE_MEAN = 1.5
_LEAST_CREDIBLE_LOSS = 0.01
_MOST_WEIGHT = 5  # that one case may carry for those still open
_NEARLY_ALL = 0.95


@dataclass(frozen=True, eq=False)
class Resolved:
    """`table` has a row per resolved case.

    lgd: its loss, discounted to the default, over its balance then. cured: whether that is none.
    months: from default to resolution. ltv, sale_ltv: at those two dates, as fractions.
    weight: its balance, raised for the longer cases that are still open.
    `drivers` has its values of the covariates that were known before the default.
    `unaccounted` has the open cases, each with the weight that no ended case has taken over.
    """

    table: pd.DataFrame
    drivers: pd.DataFrame
    unresolved: int
    unaccounted: pd.DataFrame

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Resolved":
        """As they were known in the portfolio's last period."""
        parts = map_parts(lambda part: _cases(portfolio, part), portfolio.workouts)
        if not parts or not portfolio.roles.keys() & {"loss", "lgd"}:
            empty = pd.DataFrame(columns=["lgd", "cured", "months", "ltv", "sale_ltv", "weight"])
            return cls(empty, pd.DataFrame(), portfolio.defaults, empty)
        table, drivers, changed = (
            pd.concat(each, ignore_index=True) for each in zip(*parts, strict=True)
        )
        done = ~table.pop("open")
        stands_for = censoring_weights(table["months"].to_numpy(), done.to_numpy())
        left_over = 1 - (stands_for - 1)[done].sum() / max((~done).sum(), 1)
        unaccounted = table.assign(weight=table["weight"] * max(left_over, 0))[~done]
        steady = [name for name in drivers if changed[name].mean() < 1 - _NEARLY_ALL]
        usable = done & table["lgd"].notna()
        ended = table.assign(weight=table["weight"] * stands_for)[usable]
        return cls(ended, drivers.loc[usable, steady], len(unaccounted), unaccounted)

    @property
    def mean(self) -> float:
        """The LGD of the average unit of defaulted balance."""
        table = self.table
        return float(np.average(table["lgd"], weights=table["weight"])) if len(table) else 0.0

    @property
    def usable(self) -> bool:
        """Whether there are enough losses, of a credible size. Cures alone tell nothing of them."""
        enough = len(self.table) >= LEAST_CASES and not self.table["cured"].all()
        return enough and self.credible

    @property
    def credible(self) -> bool:
        """Small losses are common, but not if none of them comes to 1% of its loan."""
        tiny = 0 < self.table["lgd"].abs().max() < _LEAST_CREDIBLE_LOSS
        return 0 <= self.mean <= _HIGHEST_CREDIBLE_MEAN and not tiny

    @property
    def description(self) -> str:
        """As it reads in a note."""
        table = self.table
        cures = np.average(table["cured"], weights=table["weight"]) if len(table) else 0
        return (
            f"{count(len(table), 'resolved default')}, weighted by balance and to allow for "
            f"{self.unresolved:,} with no recorded end: {cures:.0%} cure, and the mean LGD is "
            f"{self.mean:.1%}"
        )

    @property
    def why_unusable(self) -> str:
        """A sentence."""
        if self.credible or len(self.table) < LEAST_CASES:
            return "The data has too few resolved losses to estimate it."
        return (
            f"The data's losses average {self.mean:.2%} of exposure, which suggests another unit "
            "or sign. State their unit."
        )


def censoring_weights(durations: Floats, resolved: Flags) -> Floats:
    """One over the chance that a case of that length was followed to its end (Kaplan-Meier).

    Recent defaults that are resolved are the quick ones. These weights hand each open case's
    share to the cases that took longer than it has so far.
    """
    times, place = np.unique(durations, return_inverse=True)
    ended = np.bincount(place, resolved, len(times))
    cut_off = np.bincount(place, ~resolved, len(times))
    still_open = np.cumsum((ended + cut_off)[::-1])[::-1] - ended
    followed = np.cumprod(1 - cut_off / np.maximum(still_open, 1))
    return 1 / np.maximum(np.append(1, followed[:-1]), 1 / _MOST_WEIGHT)[place]


def driver_values(rows: Rows, name: str) -> Floats:
    """A value per loan, held as it is in the rows themselves; NaN if the data lacks it."""
    if name == LOG_BALANCE:
        owed = rows.own(c.BALANCE)
        return np.log(np.where(owed > 0, owed, np.nan))
    known = rows.portfolio.covariates.get(name)
    return rows.optional(name if known and not known.categorical else "")


def _cases(
    portfolio: Portfolio, part: Partition
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The counted cases, their candidate drivers, and whether each has changed in its loan."""
    found = cases(part.table(COLUMNS), portfolio.roles, portfolio.periods[-1]).filter("counted")
    index = found["row"].to_numpy().astype(int)
    rows = Rows.history(portfolio, part, index)
    lasted = np.maximum(found["ended"].to_numpy() - part.period[index], 0).astype(int)
    owed = found["owed"].to_numpy()
    discount = discount_to_default(portfolio.roles, rows.periodic_rate, lasted)
    ltv = np.broadcast_to(ltv_of(rows), index.shape)
    # A balance or an LTV of zero on the row of an exit is none.
    before = Rows.history(portfolio, part, np.maximum(index - 1, part.first_row[index]))
    ltv = np.where(ltv > 0, ltv, ltv_of(before))
    table = {
        "lgd": found["loss"].to_numpy() / owed * discount,
        "cured": (found["outcome"] == "cured").to_numpy(),
        "open": (found["outcome"] == "open").to_numpy(),
        "months": lasted * portfolio.calendar.months,
        "ltv": ltv,
        "sale_ltv": ltv / price_change(rows, lasted),
        "weight": owed,
    }
    first = Rows.history(portfolio, part, part.first_row[index])
    names = [
        name
        for name, each in portfolio.covariates.items()
        if each.kind == "recorded" and not each.categorical
    ]
    drivers = pd.DataFrame({LOG_BALANCE: np.log(owed)} | {name: rows.own(name) for name in names})
    at_first = drivers.assign(**{name: first.own(name) for name in names})
    changed = (drivers != at_first) & (drivers.notna() | at_first.notna())
    return pd.DataFrame(table), drivers, changed
