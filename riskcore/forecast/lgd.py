"""Loss given default: a constant, from the collateral, or fitted to resolved defaults."""

from dataclasses import dataclass, replace

import numpy as np

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.loss import LgdMethod, LossAssumptions, discount_rate
from riskcore.messages import Caution, Unsupported, count, listing
from riskcore.models.estimation.solver import Chunk, solve

ASSUMED_LGD = 0.35
COLLATERAL_FIELDS = ("haircut", "costs", "months_to_sale", "insurance", "cure_rate")
_ASSUMED_LTV = 0.8
_LEAST_FOR_A_MEAN, _LEAST_FOR_A_FIT = 10, 50


def ltv_name(portfolio: Portfolio) -> str | None:
    kinds = ("ltv", "indexed ltv")
    return next((name for name, each in portfolio.covariates.items() if each.kind in kinds), None)


def ltv_of(rows: Rows) -> Floats:
    """As a fraction; NaN where it is unknown."""
    name = ltv_name(rows.portfolio)
    return rows.values(name) * (1 / rows.portfolio.ltv_unit) if name else np.full(1, np.nan)


@dataclass(frozen=True)
class Lgd:
    """A fitted LGD is `level` times a logistic curve in ln LTV; a constant one is `level`."""

    method: LgdMethod
    assumptions: LossAssumptions
    level: float
    note: str
    curve: tuple[float, float] = (0.0, 0.0)

    def of(self, rows: Rows, fall: float = 0.0) -> Floats:
        """For a default in each period, with house prices lower by `fall`."""
        if self.method == "constant":
            return np.full(1, self.level)
        ltv = ltv_of(rows)
        if np.isnan(ltv).any():
            ltv = np.where(np.isnan(ltv), _ASSUMED_LTV, ltv)
        ltv = np.maximum(ltv, 1e-3)
        if self.method == "fitted":
            intercept, slope = self.curve
            return self.level / (
                1 + np.exp(slope * np.log1p(-fall) - intercept - slope * np.log(ltv))
            )
        a, prices = self.assumptions, rows.economy.roles.get("house_prices")
        wait = round(a.months_to_sale / rows.portfolio.calendar.months)
        proceeds = (1 - a.haircut) * (1 - fall) / ltv / (1 + discount_rate(rows, a)) ** wait
        if prices:
            end = rows.economy.series[prices].end
            then, now = (
                rows.macro(prices, np.minimum(rows.period + lag, end)) for lag in (wait, 0)
            )
            proceeds = proceeds * np.nan_to_num(then / now, nan=1.0)
        return (1 - a.cure_rate) * np.maximum(1 + a.costs - a.insurance - proceeds, 0)


def fit_lgd(portfolio: Portfolio, assumptions: LossAssumptions) -> Lgd:
    def resolved(part: Partition) -> Floats:
        rows = Rows.history(portfolio, part, np.flatnonzero(np.isfinite(part.numbers(c.LGD))))
        return np.array([rows.own(c.LGD), np.broadcast_to(ltv_of(rows), rows.shape)])

    losses, ltv = np.concatenate(portfolio.map(resolved), axis=1)
    method, mean = assumptions.lgd_method, float(losses.mean()) if len(losses) else 0.0
    usable = len(losses) >= _LEAST_FOR_A_MEAN and 0 <= mean <= 1.5
    source = (
        f"{count(len(losses), 'resolved default')} with a mean LGD of {mean:.1%}, cures included, "
        f"leaving out {portfolio.defaults - len(losses):,} not yet resolved"
    )
    if method == "auto" and assumptions.lgd is not None:
        method = "constant"
    if method in ("auto", "fitted"):
        if usable and (fitted := _fit_curve(losses[ltv > 0], ltv[ltv > 0])):
            return Lgd(
                "fitted",
                assumptions,
                fitted[0],
                f"LGD rises with LTV, as fitted to {source}.",
                fitted[1],
            )
        if method == "fitted":
            raise Unsupported(
                f"A fitted LGD needs {_LEAST_FOR_A_FIT} resolved defaults whose loss "
                f"rises with LTV. The data has {source}. Choose a constant or collateral-based LGD."
            )
        method = "collateral" if ltv_name(portfolio) and not usable else "constant"
    constant = Lgd(
        "constant", assumptions, mean, f"LGD is the same in every scenario, from {source}."
    )
    odd = f" The data's losses average {mean:.0%} of exposure, which suggests another unit or sign."
    lack = (
        odd
        if len(losses) >= _LEAST_FOR_A_MEAN
        else " The data has too few resolved losses to estimate it."
    )
    if method == "collateral":
        note = _collateral_note(portfolio, assumptions)
        note = Caution(note + lack) if assumptions.lgd_method == "auto" else note
        return replace(constant, method=method, note=note)
    if assumptions.lgd is not None:
        return replace(
            constant, level=assumptions.lgd, note=f"LGD is set to {assumptions.lgd:.1%}."
        )
    assumed = Caution(f"An LGD of {ASSUMED_LGD:.0%} is assumed.{lack} Set your own figure (--lgd).")
    return constant if usable else replace(constant, level=ASSUMED_LGD, note=assumed)


def unused_assumptions(assumptions: LossAssumptions, lgd: Lgd) -> list[str]:
    """A warning if settings were changed that the LGD in use does not read."""
    usual, own = LossAssumptions(), {"constant": ("lgd",), "collateral": COLLATERAL_FIELDS}
    unused = [
        name
        for method, names in own.items()
        for name in names
        if method != lgd.method and getattr(assumptions, name) != getattr(usual, name)
    ]
    note = (
        f"The LGD method is '{lgd.method}', so these settings have no effect: {listing(unused)}. "
        "To use them, choose the method they belong to (--lgd-method)."
    )
    return [Caution(note)] if unused else []


def _collateral_note(portfolio: Portfolio, a: LossAssumptions) -> str:
    if not ltv_name(portfolio):
        raise Unsupported(
            "A collateral-based LGD needs a column with the role 'ltv' or 'original_ltv'."
        )
    return (
        f"LGD assumes a sale after {a.months_to_sale} months at {a.haircut:.0%} below value, costs "
        f"of {a.costs:.0%}, insurance of {a.insurance:.0%} and {a.cure_rate:.0%} cures. A missing "
        f"LTV counts as {_ASSUMED_LTV:.0%}."
    )


def _fit_curve(losses: Floats, ltv: Floats) -> tuple[float, tuple[float, float]] | None:
    """A fractional logit, scaled so that losses beyond 0 and 1 keep their part in the mean."""
    shares = losses.clip(0, 1)
    if len(losses) < _LEAST_FOR_A_FIT or not 0 < shares.mean() < 1:
        return None
    x = np.tile([np.ones(len(ltv)), np.log(ltv)], 2)
    fit = solve([Chunk(x, np.arange(2 * len(ltv)) < len(ltv), np.append(shares, 1 - shares))])
    intercept, slope = fit.estimates.tolist()
    return (float(losses.mean() / shares.mean()), (intercept, slope)) if slope > 0 else None
