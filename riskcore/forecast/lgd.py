"""Loss given default: a constant, from the collateral, or fitted to the file's defaults.

The automatic LGD is a fitted one whose cases begin with a few that lose the collateral's shortfall.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr

from riskcore.compute import Floats, Ints
from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.workouts import discount_to_default
from riskcore.forecast.collateral import (
    ASSUMED_LTV,
    downturn_cut,
    ltv_at_default,
    ltv_name,
    ltv_of,
    price_change,
)
from riskcore.forecast.lgd_curves import (
    AUTOMATIC_SLOPE,
    FITTED_SLOPE,
    Driver,
    Slope,
    Waiting,
    by_time_in_default,
    cure_curve,
    severity_curve,
)
from riskcore.forecast.loss import LgdMethod, LossAssumptions, discount_rate
from riskcore.forecast.resolved import LEAST_CASES, Resolved, driver_values
from riskcore.messages import Caution, Note, Remedy, Unsupported, listing

ASSUMED_LGD = 0.35
COLLATERAL_FIELDS = ("haircut", "costs", "months_to_sale", "insurance", "cure_rate")
_LEAST_LTV = 1e-3  # keeps the logarithm of a repaid loan's LTV finite
_LEAST_SLOPE = 0.01  # of the loss on ln LTV, for LTV to count as mattering
# The assumed cases: their LTVs, and how far one house's log price strays from the index.
_ASSUMED_LTVS = (0.6, 0.8, 1.0, 1.2, 1.4)
_PRICE_SPREAD = 0.2
_ASSUMED_RATE = 0.05  # at which their sales are discounted, unless one is set
_TINY = 1e-6
_LARGELY_ASSUMED = 0.25
_CERTAIN = 40.0  # log odds


class Curve(NamedTuple):
    """Log odds as a straight line in ln LTV, with an intercept for each loan."""

    intercept: Floats
    slope: float


@dataclass(frozen=True)
class Lgd:
    """A fitted LGD is (1 - the chance of a cure) times the loss without one; a constant, `level`.

    That loss is `level` times a logistic `curve` (intercept and slope) in ln LTV at the sale, and
    `cure` is such a curve in ln LTV at default; each may have other drivers. `waiting` says how
    both change with the time in default, and when the sale comes. `note` is a Note that says where
    the LGD comes from; it is annotated as text so that a saved one can be validated.

    `assumed` is the share of the losses' weight that rests on assumptions, and `mean` the mean LGD
    of the file's ended cases, if there are enough.
    """

    method: LgdMethod
    assumptions: LossAssumptions
    level: float
    note: str
    curve: tuple[float, float] = (0.0, 0.0)
    drivers: tuple[Driver, ...] = ()
    cure: tuple[float, float] | None = None
    cure_drivers: tuple[Driver, ...] = ()
    waiting: tuple[Waiting, ...] = ()
    assumed: float = 0.0
    mean: float | None = None

    def of(self, rows: Rows, fall: float = 0.0) -> Floats:
        """For a default in each period, discounted to it, in a downturn of that `fall`."""
        if self.method == "constant":
            return np.full(1, self.level)
        ltv = _known(ltv_at_default(rows))
        wait = self.periods_to_sale(rows.portfolio.calendar)
        until_sale = price_change(rows, wait)
        sale_ltv = ltv / until_sale
        if fall:
            so_far = price_change(replace(rows, ahead=0), int(np.max(rows.ahead)))
            ltv = ltv / downturn_cut(so_far, fall)
            sale_ltv = sale_ltv / downturn_cut(so_far * until_sale, fall)
        if self.method == "collateral":
            return self._shortfall(rows, sale_ltv, wait)
        return self._fitted(rows, ltv, sale_ltv)

    def in_default(self, rows: Rows, gross_up: Floats) -> Floats:
        """Today's value of the loss on loans in default, by their time in it and their collateral.

        `gross_up` is the balance before any write-offs over today's; the loss is a share of it.
        """
        calendar = rows.portfolio.calendar
        lasted = rows.own(c.IN_DEFAULT)
        months = lasted * calendar.months
        ltv = _known(ltv_of(rows)) * gross_up
        if self.method == "collateral":
            wait = np.maximum(self.periods_to_sale(calendar) - lasted, 1).astype(int)
            return self._shortfall(rows, ltv / price_change(rows, wait), wait)
        times, *columns = np.array(self.waiting or [Waiting(0, 0, 1, 0)]).T
        shift, factor, months_left = (np.interp(months, times, each) for each in columns)
        if self.waiting:  # these losses were discounted to the default, which is past
            factor = factor / discount_to_default(rows.portfolio.roles, rows.periodic_rate, lasted)
        if self.method == "constant":
            return self.level * factor
        wait = np.maximum(np.round(months_left / calendar.months), 1).astype(int)
        sale_ltv = ltv / price_change(rows, wait)
        return self._fitted(rows, sale_ltv, sale_ltv, shift) * factor

    def periods_to_sale(self, calendar: Calendar) -> int:
        """From default: as assumed for the collateral, and as observed for a fitted LGD."""
        if self.method == "collateral":
            return round(self.assumptions.months_to_sale / calendar.months)
        return round(self.waiting[0].months_left / calendar.months) if self.waiting else 0

    def as_curves(self, rows: Rows) -> tuple[float, Curve, Curve]:
        """A fitted or constant LGD's level, and the loans' own curves of loss and of cure."""

        def own(curve: tuple[float, float], drivers: tuple[Driver, ...]) -> Curve:
            effects = (each.effect(driver_values(rows, each.name)) for each in drivers)
            return Curve(curve[0] + sum(effects, np.zeros(1)), curve[1])

        loss = (_CERTAIN, 0.0) if self.method == "constant" else self.curve
        cure = self.cure or (-_CERTAIN, 0.0)
        return self.level, own(loss, self.drivers), own(cure, self.cure_drivers)

    def _fitted(
        self, rows: Rows, cure_ltv: Floats, sale_ltv: Floats, shift: Floats | float = 0.0
    ) -> Floats:
        level, loss, cure = self.as_curves(rows)
        cured = expit(cure.intercept + shift + cure.slope * np.log(cure_ltv))
        return (1 - cured) * level * expit(loss.intercept + loss.slope * np.log(sale_ltv))

    def _shortfall(self, rows: Rows, sale_ltv: Floats, wait: Ints | int) -> Floats:
        """What a forced sale leaves unpaid, as a share of exposure."""
        terms = self.assumptions
        proceeds = (1 - terms.haircut) / sale_ltv / (1 + discount_rate(rows, terms)) ** wait
        return (1 - terms.cure_rate) * np.maximum(1 + terms.costs - terms.insurance - proceeds, 0)


def _known(ltv: Floats) -> Floats:
    if np.isnan(ltv).any():
        ltv = np.where(np.isnan(ltv), ASSUMED_LTV, ltv)
    return np.clip(ltv, _LEAST_LTV, np.inf)


def fit_lgd(portfolio: Portfolio, assumptions: LossAssumptions) -> Lgd:
    """The LGD by the method that was asked for."""
    resolved = Resolved.of(portfolio)
    method = assumptions.lgd_method
    if method == "collateral":
        lgd = _collateral(portfolio, assumptions)
    elif method == "constant" or (method == "auto" and assumptions.lgd is not None):
        lgd = _constant(resolved, assumptions)
    elif method == "fitted":
        lgd = _fitted_alone(resolved, assumptions)
    else:
        lgd = _automatic(portfolio, resolved, assumptions)
    return replace(lgd, mean=resolved.mean if resolved.usable else None)


def _automatic(portfolio: Portfolio, resolved: Resolved, terms: LossAssumptions) -> Lgd:
    """Fitted to the file's ended cases and to assumed ones together."""
    ended = resolved.table if resolved.credible else resolved.table[:0]
    assumed = _assumed_cases(resolved, terms, bool(ltv_name(portfolio)))
    table = pd.concat([ended, assumed] if len(ended) else [assumed], ignore_index=True)
    drivers = resolved.drivers[: len(ended)].reset_index(drop=True).reindex(table.index)
    cases = replace(resolved, table=table, drivers=drivers)
    losing = table["weight"] * ~table["cured"]
    share = float(losing[len(ended) :].sum() / losing.sum())

    start = f"an assumed {ASSUMED_LGD:.0%}, the same in every scenario,"
    if ltv_name(portfolio):
        start = f"the collateral's shortfall ({_sale(terms)}),"
        lgd = _fit_curves(cases, terms, AUTOMATIC_SLOPE)
    else:
        lgd = Lgd("constant", terms, cases.mean, "", waiting=_mean_by_time(cases))
    text = f"LGD starts from {start} and "
    if len(ended):
        text += f"moves to {resolved.description}. That start still weighs {share:.0%}."
    else:
        text += f"stays there. {resolved.why_unusable}"
    text += _also_depends(lgd)
    note = Note(text, "method", "lgd")
    if share > _LARGELY_ASSUMED:
        note = Caution(text, "assumption", "lgd", Remedy("lgd"))
    return replace(lgd, note=note, assumed=share)


def _assumed_cases(resolved: Resolved, terms: LossAssumptions, secured: bool) -> pd.DataFrame:
    """A few of the usual size, and the open ones for which no ended case stands."""
    still_open = resolved.unaccounted[resolved.unaccounted["weight"] > 0]
    usual = np.ones(len(_ASSUMED_LTVS))
    size = resolved.table["weight"].median() if len(resolved.table) else np.nan
    size = np.nan_to_num(size, nan=still_open["weight"].median() if len(still_open) else 1.0)

    def column(name: str, of_usual: ArrayLike) -> Floats:
        return np.append(usual * np.asarray(of_usual), still_open[name].to_numpy(float))

    sale_ltv = _known(column("sale_ltv", _ASSUMED_LTVS))
    weight = column("weight", size)
    sold = pd.DataFrame(
        {
            "lgd": _mean_shortfall(sale_ltv, terms) if secured else ASSUMED_LGD,
            "cured": False,
            "months": np.maximum(column("months", 0) + 1, terms.months_to_sale),
            "ltv": _known(column("ltv", _ASSUMED_LTVS)),
            "sale_ltv": sale_ltv,
            "weight": weight * max(1 - terms.cure_rate, _TINY),
        }
    )
    cured = sold.assign(lgd=0.0, cured=True, months=1.0, weight=weight * terms.cure_rate)
    return pd.concat([sold, cured]) if terms.cure_rate else sold


def _mean_shortfall(ltv: Floats, terms: LossAssumptions) -> Floats:
    """Over houses whose prices are log-normal about the index: Black and Scholes' put."""
    rate = _ASSUMED_RATE if terms.discount_rate is None else terms.discount_rate
    owed = max(1 + terms.costs - terms.insurance, _TINY)
    proceeds = max(1 - terms.haircut, _TINY) / ltv / (1 + rate) ** (terms.months_to_sale / 12)
    distance = np.log(owed / proceeds) / _PRICE_SPREAD + _PRICE_SPREAD / 2
    return owed * ndtr(distance) - proceeds * ndtr(distance - _PRICE_SPREAD)


def _sale(terms: LossAssumptions) -> str:
    return (
        f"a sale after {terms.months_to_sale} months at {terms.haircut:.0%} below value, costs of "
        f"{terms.costs:.0%}, insurance of {terms.insurance:.0%} and {terms.cure_rate:.0%} cures"
    )


def _constant(resolved: Resolved, assumptions: LossAssumptions) -> Lgd:
    if assumptions.lgd is not None:
        note = Note(f"LGD is set to {assumptions.lgd:.1%}.", "assumption", "lgd")
        return Lgd("constant", assumptions, assumptions.lgd, note)
    if resolved.usable:
        text = f"LGD is the same in every scenario, from {resolved.description}."
        note = Note(text, "method", "lgd")
        return Lgd("constant", assumptions, resolved.mean, note, waiting=_mean_by_time(resolved))
    text = f"An LGD of {ASSUMED_LGD:.0%} is assumed. {resolved.why_unusable} Set your own figure."
    note = Caution(text, "assumption", "lgd", Remedy("lgd"))
    return Lgd("constant", assumptions, ASSUMED_LGD, note, assumed=1.0)


def _mean_by_time(resolved: Resolved) -> tuple[Waiting, ...]:
    """With no curve for cures, they count as losses of nothing."""
    as_losses = replace(resolved, table=resolved.table.assign(cured=False))
    cases = len(resolved.table)
    return by_time_in_default(as_losses, np.zeros(cases), np.full(cases, resolved.mean))


def _collateral(portfolio: Portfolio, terms: LossAssumptions) -> Lgd:
    if not ltv_name(portfolio):
        raise Unsupported(
            "A collateral-based LGD needs a column with the role 'ltv' or 'original_ltv'."
        )
    text = f"LGD assumes {_sale(terms)}. A missing LTV counts as {ASSUMED_LTV:.0%}."
    return Lgd("collateral", terms, 0.0, Note(text, "assumption", "lgd"), assumed=1.0)


def _fitted_alone(resolved: Resolved, assumptions: LossAssumptions) -> Lgd:
    """To the ended cases and nothing else."""
    if resolved.usable and (resolved.table["ltv"] > 0).any():
        lgd = _fit_curves(resolved, assumptions, FITTED_SLOPE)
        if lgd.curve[1] >= _LEAST_SLOPE:
            text = f"LGD rises with LTV, as fitted to {resolved.description}.{_also_depends(lgd)}"
            return replace(lgd, note=Note(text, "method", "lgd"))
    raise Unsupported(
        f"A fitted LGD needs {LEAST_CASES} resolved defaults whose loss rises with LTV. "
        f"The data has {resolved.description}. Choose the automatic LGD."
    )


def _fit_curves(cases: Resolved, assumptions: LossAssumptions, slope: Slope) -> Lgd:
    severity, scale = severity_curve(cases, slope)
    cure = cure_curve(cases)
    lost = ~cases.table["cured"].to_numpy(bool)
    losses = np.zeros(len(lost))
    losses[lost] = scale * expit(severity.fitted)
    return Lgd(
        "fitted",
        assumptions,
        scale,
        "",
        curve=(severity.intercept, severity.slope),
        drivers=severity.drivers,
        cure=(cure.intercept, cure.slope) if cure else None,
        cure_drivers=cure.drivers if cure else (),
        waiting=by_time_in_default(
            cases, expit(cure.fitted) if cure else np.zeros(len(lost)), losses
        ),
    )


def _also_depends(lgd: Lgd) -> str:
    others = dict.fromkeys(each.name for each in (*lgd.drivers, *lgd.cure_drivers))
    return f" It depends on {listing(others)} too." if others else ""


def unread_settings(assumptions: LossAssumptions, lgd: Lgd) -> list[str]:
    """The fields of the assumptions that the LGD in use does not read."""
    settings = {"constant": ("lgd",), "collateral": COLLATERAL_FIELDS}
    starts_from_collateral = assumptions.lgd_method == "auto" and lgd.method == "fitted"
    read = "collateral" if starts_from_collateral else lgd.method
    return [name for method, names in settings.items() for name in names if method != read]


def unused_assumptions(assumptions: LossAssumptions, lgd: Lgd) -> list[Note]:
    """A warning if any of those were changed."""
    usual = LossAssumptions()
    unread = unread_settings(assumptions, lgd)
    unused = [name for name in unread if getattr(assumptions, name) != getattr(usual, name)]
    if not unused:
        return []
    text = (
        f"The LGD method is '{lgd.method}', so these settings have no effect: {listing(unused)}. "
        "To use them, choose the method they belong to."
    )
    return [Caution(text, "no effect", ", ".join(unused), Remedy("lgd-method"))]
