"""From the chance of default to discounted expected loss."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.amortisation import principal_share
from riskcore.data.rows import Rows
from riskcore.messages import RiskcoreError, check_choice, parse_number

LgdMethod = Literal["auto", "constant", "collateral", "fitted"]
StageRule = Literal["lifetime", "12-month"]
Exposure = Literal["level", "interest-only", "instalments"]

_FRACTIONS = (
    "lgd",
    "haircut",
    "costs",
    "insurance",
    "cure_rate",
    "discount_rate",
    "stage_rise",
    "downturn_fall",
)
_MOST_MONTHS_TO_SALE = 120


@dataclass(frozen=True, kw_only=True)
class LossAssumptions:
    """Shares and rates are fractions.

    lgd_method: "auto" is constant if `lgd` is given. Otherwise it starts from the collateral's
        shortfall, and moves to the file's losses as cases accumulate.
    lgd: the constant; None takes the mean of resolved defaults.
    haircut, costs, months_to_sale, insurance, cure_rate: for that shortfall. The haircut is
        on the house's value; costs and insurance are shares of exposure.
    exposure: "level" follows each loan's contract, which is level payments unless the file says
        otherwise; "interest-only" lets no loan repay; "instalments" sums those still due.
    discount_rate: a year; None discounts each loan at its own interest rate.
    stage_rule: whether stage 2 compares the "lifetime" or the "12-month" PD with that expected at
        origination.
    stage_ratio, stage_rise: it needs that PD to be so many times, and so much above, the expected.
    probation_months: for which a cured loan stays in stage 2.
    stage_3_months: the first of those, which it spends in stage 3. European rules ask for 3.
    downturn_fall: the fall in house prices behind downturn LGD.
    """

    lgd_method: LgdMethod = "auto"
    lgd: float | None = None
    haircut: float = 0.25
    costs: float = 0.1
    months_to_sale: int = 18
    insurance: float = 0.0
    cure_rate: float = 0.0
    exposure: Exposure = "level"
    discount_rate: float | None = None
    stage_rule: StageRule = "lifetime"
    probation_months: int = 12
    stage_ratio: float = 2.5
    stage_rise: float = 0.005
    downturn_fall: float = 0.25
    stage_3_months: int = 0

    def __post_init__(self) -> None:
        check_choice("LGD method", self.lgd_method, LgdMethod)
        check_choice("kind of exposure", self.exposure, Exposure)
        check_choice("test of a significant increase in credit risk", self.stage_rule, StageRule)
        if min(self.probation_months, self.stage_3_months) < 0:
            raise RiskcoreError("Probation cannot be shorter than 0 months; 12 is usual.")
        for name in _FRACTIONS:
            if (value := getattr(self, name)) is not None and not 0 <= value <= 1:
                raise RiskcoreError(
                    f"'{name}' is {value}. Give a fraction from 0 to 1, such as 0.05 for 5%."
                )
        if (
            not 0 <= self.months_to_sale <= _MOST_MONTHS_TO_SALE
            or not self.stage_ratio >= 1
            or self.downturn_fall == 1
        ):
            raise RiskcoreError(
                f"The time to sale must be 0 to {_MOST_MONTHS_TO_SALE} months, the stage ratio at "
                "least 1, and the downturn's fall below 1."
            )

    def without_staging(self) -> "LossAssumptions":
        """With the defaults for what only allowances and capital read."""
        usual = LossAssumptions()
        names = ("stage_rule", "probation_months", "stage_ratio", "stage_rise", "downturn_fall")
        return replace(self, stage_3_months=0, **{name: getattr(usual, name) for name in names})


def balance(rows: Rows) -> Floats:
    """Each loan's reported balance, with zero for a missing or negative one."""
    return np.maximum(np.nan_to_num(rows.own(c.BALANCE)), 0)


def exposure(rows: Rows, assumptions: LossAssumptions) -> Floats:
    """At the start of each step, since a defaulter misses that step's payment."""
    if assumptions.exposure == "instalments":
        rate = rows.periodic_rate
        left = rows.periods_left
        instalment = balance(rows) * (rate + principal_share(rate, left))
        return instalment * np.maximum(left + 1 - rows.ahead, 0)
    owed = np.empty(rows.shape)
    owed[0] = balance(rows)
    np.multiply(rows.outstanding[:-1], owed[0], out=owed[1:])
    return owed


def discount_rate(rows: Rows, assumptions: LossAssumptions) -> Floats:
    """A fraction per period: each loan's own rate, unless one is set for all."""
    if assumptions.discount_rate is None:
        return rows.periodic_rate
    return np.array(assumptions.discount_rate / rows.portfolio.calendar.per_year)


def discount(rows: Rows, assumptions: LossAssumptions) -> Floats:
    """The factor 1 / (1 + r)^k, from the end of step k back to today."""
    return np.exp(-np.log1p(discount_rate(rows, assumptions)) * rows.ahead)


@dataclass(frozen=True)
class Overlay:
    """An addition to the modelled allowance: an `amount`, or a share of it if `relative`."""

    reason: str
    amount: float
    relative: bool = False

    def __post_init__(self) -> None:
        if not self.reason.strip() or not math.isfinite(self.amount):
            raise RiskcoreError("An overlay needs a reason and an amount.")

    @classmethod
    def parse(cls, text: str) -> "Overlay":
        """From REASON=AMOUNT, where an amount that ends in % is relative."""
        reason, _, amount = text.strip().rpartition("=")
        number = parse_number(
            amount.removesuffix("%"), f"The overlay '{text}' (write REASON=AMOUNT)"
        )
        relative = amount.endswith("%")
        return cls(reason.strip(), number / 100 if relative else number, relative)

    def __str__(self) -> str:
        amount = f"{100 * self.amount:g}%" if self.relative else f"{self.amount:.15g}"
        return f"{self.reason}={amount}"
