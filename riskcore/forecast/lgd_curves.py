"""Fitting the chance of a cure and the loss without one, on LTV and other drivers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from riskcore.compute import Floats
from riskcore.forecast.resolved import LEAST_CASES, Resolved
from riskcore.models.estimation.newton import Evaluation, maximise


class Slope(NamedTuple):
    """What a slope on ln LTV is taken to be until the data says otherwise, and its least size.

    Its standard deviation is 1 towards a steeper slope, and `flatter` towards a flatter one.
    """

    mean: float
    flatter: float = 1.0
    least: float = 0.0


# A forced sale at 25% below value, with costs of 10%, has a slope of about 3 at an LTV of 100%. An
# index misses single houses' prices, which flattens the slope across loans but not that in a slump.
# So the automatic LGD is slow to believe a flatter one.
AUTOMATIC_SLOPE = Slope(3.0, flatter=0.25, least=0.5)
FITTED_SLOPE = Slope(2.5)
_CURE_SLOPE = Slope(-1.0)
_LEAST_FOR_DRIVERS = 100
_MOST_DRIVERS = 3
_LEAST_T = 3
_LEAST_SHARE_KNOWN = 0.8
_MONTHS_IN_DEFAULT = (3, 6, 9, 12, 18, 24, 36)
_PRIOR_CASES = 5
_TINY = 1e-6


@dataclass(frozen=True)
class Driver:
    """Adds `slope` times the value's distance from `centre`, within `limits`, to the log odds."""

    name: str
    slope: float
    centre: float
    limits: tuple[float, float]

    def effect(self, values: Floats) -> Floats:
        """0 where the value is missing."""
        return self.slope * np.nan_to_num(np.clip(values, *self.limits) - self.centre)


class Curve(NamedTuple):
    """Log odds are `intercept` + `slope` ln LTV + the drivers' effects. `fitted` are the cases'."""

    intercept: float
    slope: float
    drivers: tuple[Driver, ...]
    fitted: Floats


class Waiting(NamedTuple):
    """Of cases still open after `months`: a shift in the log odds of a cure, a factor on the loss
    without one, and the months that those which end in a sale have yet to wait.
    """

    months: float
    cure_shift: float
    loss_factor: float
    months_left: float


def fractional_logit(
    shares: Floats, design: Floats, weights: Floats, offset: Floats | None = None
) -> tuple[Floats, Floats]:
    """Estimates and robust standard errors (Papke and Wooldridge, 1996).

    It maximises the weighted sum of y ln(m) + (1 - y) ln(1 - m), where logit(m) is linear.
    """
    weights = weights / weights.mean()

    def residuals(estimates: Floats) -> tuple[Floats, Floats]:
        log_odds = design @ estimates + (0 if offset is None else offset)
        return log_odds, weights * (shares - expit(log_odds))

    def evaluate(estimates: Floats) -> Evaluation:
        log_odds, misses = residuals(estimates)
        likelihood = weights @ (shares * log_odds - np.logaddexp(0, log_odds))
        curvature = weights * expit(log_odds) * expit(-log_odds)
        return likelihood, misses @ design, design.T * curvature @ design

    fit = maximise(evaluate, np.zeros(design.shape[1]), np.ones(design.shape[1]))
    influence = fit.covariance @ (design.T * residuals(fit.estimates)[1])
    return fit.estimates, np.where(fit.separated, np.inf, np.linalg.norm(influence, axis=1))


def severity_curve(resolved: Resolved, slope: Slope) -> tuple[Curve, float]:
    """For the cases with no cure, on LTV at the sale; and the scale that restores their mean,
    since losses are cut to 0 to 1 for the fit.
    """
    lost = ~resolved.table["cured"].astype(bool)
    table = resolved.table[lost]
    shares = table["lgd"].clip(0, 1)
    curve = _curve(shares, table["sale_ltv"], table["weight"], resolved.drivers[lost], slope)
    cut_mean = np.average(shares, weights=table["weight"])
    return curve, float(
        np.average(table["lgd"], weights=table["weight"]) / cut_mean
    ) if cut_mean else 0.0


def cure_curve(resolved: Resolved) -> Curve | None:
    """On LTV at default. None if no case cures."""
    table = resolved.table
    if not table["cured"].any():
        return None
    return _curve(
        table["cured"].astype(float), table["ltv"], table["weight"], resolved.drivers, _CURE_SLOPE
    )


def _curve(
    outcome: pd.Series, ltv: pd.Series, weight: pd.Series, candidates: pd.DataFrame, prior: Slope
) -> Curve:
    shares = outcome.to_numpy(float)
    weights = weight.to_numpy(float)
    log_ltv = np.log(ltv.where(ltv > 0))
    log_ltv = log_ltv.fillna(log_ltv.median()).fillna(0).to_numpy(float)
    ones = np.ones((len(shares), 1))
    if np.ptp(shares) < _TINY:
        level = float(logit(shares.mean().clip(_TINY, 1 - _TINY)))
        return Curve(level, 0.0, (), np.full(len(shares), level))
    drivers: list[Driver] = []
    slope = 0.0
    if np.ptp(log_ltv) > _TINY:
        drivers, estimate, error = _with_drivers(shares, log_ltv, weights, candidates)
        deviation = prior.flatter if estimate / prior.mean < 1 else 1.0
        trust = 1 / (1 + (error / deviation) ** 2)
        slope = prior.mean + (trust * (estimate - prior.mean) if len(shares) >= LEAST_CASES else 0)
    sign = np.sign(prior.mean)
    slope = sign * max(sign * slope, prior.least)
    offset = slope * log_ltv + sum(
        each.effect(candidates[each.name].to_numpy()) for each in drivers
    )
    (intercept,), _ = fractional_logit(shares, ones, weights, offset)
    return Curve(float(intercept), float(slope), tuple(drivers), intercept + offset)


def _with_drivers(
    shares: Floats, log_ltv: Floats, weights: Floats, candidates: pd.DataFrame
) -> tuple[list[Driver], float, float]:
    """Forward selection; then the drivers, and the slope on ln LTV with its standard error."""
    design = np.column_stack([np.ones(len(shares)), log_ltv])
    estimates, errors = fractional_logit(shares, design, weights)
    offered = _standardised(candidates) if len(shares) >= _LEAST_FOR_DRIVERS else {}
    chosen: list[Driver] = []
    while offered and len(chosen) < _MOST_DRIVERS:
        residuals = weights * (shares - expit(design @ estimates))
        columns = {name: each.effect(candidates[name].to_numpy()) for name, each in offered.items()}
        best = max(columns, key=lambda name: _score(columns[name], residuals))
        if _score(columns[best], residuals) < _LEAST_T:
            break
        design = np.column_stack([design, columns[best]])
        estimates, errors = fractional_logit(shares, design, weights)
        chosen.append(offered.pop(best))
    drivers = [
        Driver(each.name, float(each.slope * estimate), each.centre, each.limits)
        for each, estimate in zip(chosen, estimates[2:], strict=True)
    ]
    return drivers, float(estimates[1]), float(errors[1])


def _score(column: Floats, residuals: Floats) -> float:
    """The size of a robust score statistic for adding a column."""
    terms = column * residuals
    return float(abs(terms.sum()) / (np.linalg.norm(terms) or np.inf))


def _standardised(candidates: pd.DataFrame) -> dict[str, Driver]:
    """Each column that is mostly known, as a driver whose effect has a standard deviation of 1."""
    found = {}
    for name, values in candidates.items():
        low, high = values.quantile([0.01, 0.99])
        held = values.clip(low, high)
        if values.notna().mean() >= _LEAST_SHARE_KNOWN and held.std() > _TINY:
            found[str(name)] = Driver(
                str(name), 1 / held.std(), float(held.mean()), (float(low), float(high))
            )
    return found


def by_time_in_default(resolved: Resolved, cure: Floats, loss: Floats) -> tuple[Waiting, ...]:
    """Observed against fitted among the cases that lasted beyond each time.

    `cure` has each case's fitted chance, and `loss` its fitted LGD without a cure. Where few cases
    are left, the figures stay near those of the time before.
    """
    table = resolved.table
    months = table["months"].to_numpy(float)
    cured = table["cured"].to_numpy(bool)
    lgd = table["lgd"].to_numpy(float)
    weights = table["weight"].to_numpy(float) / table["weight"].mean()
    rows = [Waiting(0, 0.0, 1.0, float(np.average(months[~cured], weights=weights[~cured])))]
    for time in _MONTHS_IN_DEFAULT:
        later = months > time
        sold = later & ~cured
        if not sold.any():
            break
        before = rows[-1]
        shift = 0.0
        if cure.any():
            expected = np.average(cure[later], weights=weights[later]).clip(_TINY, 1 - _TINY)
            prior = expit(logit(expected) + before.cure_shift)
            observed = (weights[later] @ cured[later] + _PRIOR_CASES * prior) / (
                weights[later].sum() + _PRIOR_CASES
            )
            shift = float(logit(observed) - logit(expected))
        prior_loss = _PRIOR_CASES * max(loss[~cured].mean(), _TINY)
        factor = (weights[sold] @ lgd[sold] + prior_loss * before.loss_factor) / (
            weights[sold] @ loss[sold] + prior_loss
        )
        left = np.average(months[sold], weights=weights[sold]) - time
        rows.append(Waiting(time, shift, float(factor), float(left)))
    return tuple(rows)
