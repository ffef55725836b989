"""Loss given default: a constant, from the collateral, or fitted to resolved defaults."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from riskcore.compute import Floats, Ints
from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.workouts import discount_to_default
from riskcore.forecast.collateral import ltv_name, ltv_of, price_change
from riskcore.forecast.lgd_curves import (
    Driver,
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
_ASSUMED_LTV = 0.8
_LEAST_LTV = 1e-3  # keeps the logarithm of a repaid loan's LTV finite
_FEW_CASES = 50
_LEAST_SLOPE = 0.01  # of the loss on ln LTV, for LTV to count as mattering


@dataclass(frozen=True)
class Lgd:
    """A fitted LGD is (1 - the chance of a cure) times the loss without one; a constant, `level`.

    That loss is `level` times a logistic `curve` (intercept and slope) in ln LTV at the sale, and
    `cure` is such a curve in ln LTV at default; each may have other drivers. `waiting` says how
    both change with the time in default, and when the sale comes. `note` is a Note that says where
    the LGD comes from; it is annotated as text so that a saved one can be validated.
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

    def of(self, rows: Rows, fall: Floats | float = 0.0) -> Floats:
        """For a default in each period, discounted to it, with house prices lower by `fall`."""
        if self.method == "constant":
            return np.full(1, self.level)
        ltv = _known(ltv_of(rows)) / (1 - fall)
        wait = self.periods_to_sale(rows.portfolio.calendar)
        sale_ltv = ltv / price_change(rows, wait)
        if self.method == "collateral":
            return self._shortfall(rows, sale_ltv, wait)
        return (1 - self._cure(rows, ltv)) * self._severity(rows, sale_ltv)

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
        return (1 - self._cure(rows, sale_ltv, shift)) * self._severity(rows, sale_ltv) * factor

    def periods_to_sale(self, calendar: Calendar) -> int:
        """From default: as assumed for the collateral, and as observed for a fitted LGD."""
        if self.method == "collateral":
            return round(self.assumptions.months_to_sale / calendar.months)
        return round(self.waiting[0].months_left / calendar.months) if self.waiting else 0

    def _severity(self, rows: Rows, ltv: Floats) -> Floats:
        return self.level * _logistic(self.curve, self.drivers, rows, ltv)

    def _cure(self, rows: Rows, ltv: Floats, shift: Floats | float = 0.0) -> Floats | float:
        return _logistic(self.cure, self.cure_drivers, rows, ltv, shift) if self.cure else 0.0

    def _shortfall(self, rows: Rows, sale_ltv: Floats, wait: Ints | int) -> Floats:
        """What a forced sale leaves unpaid, as a share of exposure."""
        terms = self.assumptions
        proceeds = (1 - terms.haircut) / sale_ltv / (1 + discount_rate(rows, terms)) ** wait
        return (1 - terms.cure_rate) * np.maximum(1 + terms.costs - terms.insurance - proceeds, 0)


def _known(ltv: Floats) -> Floats:
    if np.isnan(ltv).any():
        ltv = np.where(np.isnan(ltv), _ASSUMED_LTV, ltv)
    return np.clip(ltv, _LEAST_LTV, np.inf)


def _logistic(
    curve: tuple[float, float],
    drivers: tuple[Driver, ...],
    rows: Rows,
    ltv: Floats,
    shift: Floats | float = 0.0,
) -> Floats:
    intercept, slope = curve
    own = intercept + shift + sum(each.effect(driver_values(rows, each.name)) for each in drivers)
    # Over a projection's many steps, single precision is four times as fast.
    precision = np.float32 if np.ndim(rows.ahead) else float
    against = np.log(ltv.astype(precision)) * -slope - np.asarray(own, precision)
    with np.errstate(over="ignore"):  # far down a steep curve, it is zero
        return 1 / (1 + np.exp(against))


def fit_lgd(portfolio: Portfolio, assumptions: LossAssumptions) -> Lgd:
    """The LGD by the method that was asked for. `LossAssumptions` says how "auto" chooses."""
    resolved = Resolved.of(portfolio)
    method = assumptions.lgd_method
    if method == "collateral":
        return _collateral(portfolio, resolved, assumptions)
    if method == "constant" or (method == "auto" and assumptions.lgd is not None):
        return _constant(resolved, assumptions)
    if fitted := _fitted(resolved, assumptions):
        return fitted
    if method == "fitted":
        raise Unsupported(
            f"A fitted LGD needs {LEAST_CASES} resolved defaults whose loss rises with LTV. "
            f"The data has {resolved.description}. Choose a constant or collateral-based LGD."
        )
    if ltv_name(portfolio) and not resolved.usable:
        return _collateral(portfolio, resolved, assumptions)
    return _constant(resolved, assumptions)


def _constant(resolved: Resolved, assumptions: LossAssumptions) -> Lgd:
    if assumptions.lgd is not None:
        level = assumptions.lgd
        note = Note(f"LGD is set to {level:.1%}.", "assumption", "lgd")
    elif resolved.usable:
        level = resolved.mean
        text = f"LGD is the same in every scenario, from {resolved.description}."
        note = Note(text, "method", "lgd")
        return Lgd("constant", assumptions, level, note, waiting=_mean_by_time(resolved))
    else:
        level = ASSUMED_LGD
        text = f"An LGD of {level:.0%} is assumed. {resolved.why_unusable} Set your own figure."
        note = Caution(text, "assumption", "lgd", Remedy("lgd"))
    return Lgd("constant", assumptions, level, note)


def _mean_by_time(resolved: Resolved) -> tuple[Waiting, ...]:
    """With no curve for cures, they count as losses of nothing."""
    as_losses = replace(resolved, table=resolved.table.assign(cured=False))
    cases = len(resolved.table)
    return by_time_in_default(as_losses, np.zeros(cases), np.full(cases, resolved.mean))


def _collateral(portfolio: Portfolio, resolved: Resolved, terms: LossAssumptions) -> Lgd:
    if not ltv_name(portfolio):
        raise Unsupported(
            "A collateral-based LGD needs a column with the role 'ltv' or 'original_ltv'."
        )
    text = (
        f"LGD assumes a sale after {terms.months_to_sale} months at {terms.haircut:.0%} below "
        f"value, costs of {terms.costs:.0%}, insurance of {terms.insurance:.0%} and "
        f"{terms.cure_rate:.0%} cures. A missing LTV counts as {_ASSUMED_LTV:.0%}."
    )
    note = Note(text, "assumption", "lgd")
    if terms.lgd_method == "auto":
        note = Caution(f"{text} {resolved.why_unusable}", "assumption", "lgd")
    return Lgd("collateral", terms, resolved.mean, note)


def _fitted(resolved: Resolved, assumptions: LossAssumptions) -> Lgd | None:
    """None unless the loss rises with LTV."""
    if not resolved.usable or not (resolved.table["ltv"] > 0).any():
        return None
    severity, scale = severity_curve(resolved)
    if severity.slope < _LEAST_SLOPE:
        return None
    cure = cure_curve(resolved)
    lost = ~resolved.table["cured"].to_numpy(bool)
    losses = np.zeros(len(lost))
    losses[lost] = scale * expit(severity.fitted)
    others = dict.fromkeys(
        each.name for each in (*severity.drivers, *(cure.drivers if cure else ()))
    )
    also = f" It depends on {listing(others)} too." if others else ""
    text = f"LGD rises with LTV, as fitted to {resolved.description}.{also}"
    few = len(lost) < _FEW_CASES
    if few:
        text += " With so few, its rise with LTV is largely assumed."
    return Lgd(
        "fitted",
        assumptions,
        scale,
        Caution(text, "weak estimate", "lgd") if few else Note(text, "method", "lgd"),
        curve=(severity.intercept, severity.slope),
        drivers=severity.drivers,
        cure=(cure.intercept, cure.slope) if cure else None,
        cure_drivers=cure.drivers if cure else (),
        waiting=by_time_in_default(
            resolved, expit(cure.fitted) if cure else np.zeros(len(lost)), losses
        ),
    )


def unused_assumptions(assumptions: LossAssumptions, lgd: Lgd) -> list[Note]:
    """A warning if settings were changed that the LGD in use does not read."""
    usual = LossAssumptions()
    settings = {"constant": ("lgd",), "collateral": COLLATERAL_FIELDS}
    unused = [
        name
        for method, names in settings.items()
        for name in names
        if method != lgd.method and getattr(assumptions, name) != getattr(usual, name)
    ]
    if not unused:
        return []
    text = (
        f"The LGD method is '{lgd.method}', so these settings have no effect: {listing(unused)}. "
        "To use them, choose the method they belong to."
    )
    return [Caution(text, "no effect", ", ".join(unused), Remedy("lgd-method"))]
