"""The time to default with no covariates: Kaplan-Meier, smoothed, and parametric.

lifelines is never given loans. Each age stands for two records, from a period before it to its
end, weighted by the loans at risk that defaulted and that did not. So a loan counts only at the
ages at which it was seen, and the work does not grow with the portfolio.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from riskcore.compute import Floats
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, Note, RiskcoreError, count, listing
from riskcore.validation.life_counts import life_counts

_BANDWIDTH_MONTHS = 12
_LEAST_BANDWIDTH = 2  # periods: the kernel gives no weight at the bandwidth itself
_LEAST_AT_RISK = 10  # below this, one default would make a peak of its own
_LEAST_DEFAULTS = 10  # to fit a distribution
_SCORES = ["parameters", "log_likelihood", "aic", "aic_above_best", "estimates"]
# Each distribution's cumulative hazard in z = (ln age - location) / spread.
_CUMULATIVE_HAZARDS: dict[str, Callable[[Floats], Floats]] = {
    "Exponential": np.exp,
    "Weibull": np.exp,
    "Log-logistic": lambda z: np.logaddexp(0, z),
    "Log-normal": lambda z: -log_ndtr(-z),
}


@dataclass(frozen=True, eq=False)
class SmoothedHazard:
    """`table` has a row per segment and age: the hazard per period, with its 95% band."""

    table: pd.DataFrame
    bandwidth: float
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class LifetimeDistributions:
    """`table` has a row per segment and distribution, the lowest AIC first.

    `curves` has each one's hazard per period, and its survival from the youngest age observed.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    notes: tuple[Note, ...]


def kaplan_meier(at_risk: Floats, defaults: Floats) -> tuple[Floats, Floats, Floats]:
    """The share not defaulted after each step if no loan could prepay, and its 95% limits.

    The limits are Greenwood's, on the log-log scale.
    """
    from lifelines import KaplanMeierFitter

    steps = np.arange(1, len(at_risk) + 1)
    with np.errstate(all="ignore"):
        fit = KaplanMeierFitter().fit(**_records(steps, at_risk, defaults), timeline=steps)
    survival = fit.survival_function_.to_numpy().ravel()
    low, high = fit.confidence_interval_.to_numpy().T
    certain = (survival <= 0) | (survival >= 1)
    return survival, np.where(certain, survival, low), np.where(certain, survival, high)


def smoothed_hazard(
    portfolio: Portfolio, by: str | None = None, bandwidth: float | None = None
) -> SmoothedHazard:
    """Nelson-Aalen's increments under an Epanechnikov kernel that reaches `bandwidth` periods.

    h(t) = Σ K((t - s) / b) d(s) / n(s) ÷ Σ K((t - s) / b), over the ages s that were observed.
    """
    calendar = portfolio.calendar
    if bandwidth is None:
        bandwidth = max(calendar.periods_in(_BANDWIDTH_MONTHS), _LEAST_BANDWIDTH)
    if not _LEAST_BANDWIDTH <= bandwidth < np.inf:
        raise RiskcoreError(
            f"A bandwidth of {bandwidth:g} smooths nothing. "
            f"Give {_LEAST_BANDWIDTH} periods or more."
        )
    counts = life_counts(portfolio, by)
    thin = counts["at_risk"] < min(_LEAST_AT_RISK, counts["at_risk"].max())
    tables = [
        _smoothed(each, bandwidth) for _, each in counts[~thin].groupby("segment", sort=False)
    ]
    method = (
        f"Each age's hazard is averaged with those up to {bandwidth:g} {calendar.frequency}s "
        "either side, or on the one side that there is at the youngest and oldest ages."
    )
    notes = [Note(method, "method")]
    if thin.any():
        left_out = (
            f"Ages with under {_LEAST_AT_RISK} loans at risk are left out, with "
            f"{count(int(counts['defaults'][thin].sum()), 'default')}."
        )
        notes.append(Note(left_out, "left out"))
    return SmoothedHazard(pd.concat(tables, ignore_index=True), float(bandwidth), tuple(notes))


def _smoothed(counts: pd.DataFrame, bandwidth: float) -> pd.DataFrame:
    from lifelines import NelsonAalenFitter
    from lifelines.utils import epanechnikov_kernel

    at_risk = counts["at_risk"].to_numpy()
    # Counted from 1, since a file may have ages of 0 or -1.
    ages = (counts["age"] - counts["age"].min() + 1).to_numpy(float)
    records = _records(ages, at_risk, counts["defaults"].to_numpy())
    with np.errstate(all="ignore"):
        # The timeline starts a step early, since lifelines drops the variance at its first point.
        fit = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(**records, timeline=[0, *ages])
        hazard = fit.smoothed_hazard_(bandwidth).to_numpy()[1:, 0]
        limits = np.sort(fit.smoothed_hazard_confidence_intervals_(bandwidth).to_numpy()[1:])
    # lifelines counts unobserved ages as having no hazard, which halves it at both ends.
    kernel = epanechnikov_kernel(ages[:, None], ages, bandwidth) / bandwidth
    observed = kernel.sum(axis=1)
    # With no default nearby, the upper limit is that of no event in so many loan-periods.
    exposure = observed**2 / (kernel**2 @ (1 / at_risk))
    none = hazard == 0
    return counts[["segment", "age", "at_risk"]].assign(
        smoothed_hazard=hazard / observed,
        smoothed_hazard_low=np.where(none, 0, limits[:, 0] / observed),
        smoothed_hazard_high=np.where(
            none, -np.log(0.025) / exposure, limits[:, 1] / observed
        ).clip(max=1),
    )


def lifetime_distributions(portfolio: Portfolio, by: str | None = None) -> LifetimeDistributions:
    """Exponential, Weibull, log-logistic and log-normal times to default, with late entry.

    A default is known only to its period. So with d defaults among n loans at risk at age t, and
    ΔH the rise in the cumulative hazard from t - 1 to t, each maximises
    Σ d ln(1 - exp(-ΔH)) - (n - d) ΔH. Ages below 1 count as 1.
    """
    rows = []
    curves = []
    too_few = []
    failed = []
    for segment, counts in life_counts(portfolio, by).groupby("segment", sort=False):
        if counts["defaults"].sum() < _LEAST_DEFAULTS:
            too_few.append(segment)
            continue
        scores = []
        for name in _CUMULATIVE_HAZARDS:
            if (fit := _fit_distribution(name, counts)) is None:
                failed.append(f"{name} ({segment})" if by else name)
                continue
            score, intensity = fit
            about = {"segment": segment, "distribution": name}
            scores.append(about | score)
            curve = {"hazard": -np.expm1(-intensity), "survival": np.exp(-intensity.cumsum())}
            curves.append(pd.DataFrame(about | {"age": counts["age"]} | curve))
        scores.sort(key=lambda each: each["aic"])
        rows += [each | {"aic_above_best": each["aic"] - scores[0]["aic"]} for each in scores]
    empty = pd.DataFrame(columns=["segment", "distribution", "age", "hazard", "survival"])
    return LifetimeDistributions(
        pd.DataFrame(rows, columns=["segment", "distribution", *_SCORES]),
        pd.concat(curves or [empty], ignore_index=True),
        _distribution_notes(too_few, failed),
    )


def _fit_distribution(name: str, counts: pd.DataFrame) -> tuple[dict[str, Any], Floats] | None:
    """Its row of scores, and its ΔH at each age; None if it does not converge."""
    from scipy.optimize import minimize

    ages = np.maximum(counts["age"].to_numpy(float), 1)
    at_risk, defaults = (counts[each].to_numpy(float) for each in ("at_risk", "defaults"))

    def intensity(location: float, log_spread: float = 0.0) -> Floats:
        z = (np.log([ages - 1, ages]) - location) / np.exp(log_spread)
        at_start, at_end = _CUMULATIVE_HAZARDS[name](z)
        return at_end - at_start

    def cost(parameters: Floats) -> float:
        rise = intensity(*parameters)
        chance = np.maximum(-np.expm1(-rise), 1e-300)
        total = (at_risk - defaults) @ rise - defaults @ np.log(chance)
        return float(np.nan_to_num(total, nan=np.inf))

    start = [np.log(at_risk.sum() / defaults.sum()), 0.1][: 1 if name == "Exponential" else 2]
    with np.errstate(all="ignore"):
        best = minimize(cost, start, method="Nelder-Mead", tol=1e-7, options={"maxiter": 1000})
        fitted = intensity(*best.x)
        location, spread = best.x[0], np.exp(best.x[1:].sum())
        estimates = f"scale {np.exp(location):.4g}"
    if not best.success:
        return None
    if name == "Log-normal":
        estimates = f"mu {location:.4g}, sigma {spread:.4g}"
    elif name != "Exponential":
        estimates += f", shape {1 / spread:.4g}"
    scores = {
        "parameters": len(start),
        "log_likelihood": -best.fun,
        "aic": 2 * len(start) + 2 * best.fun,
        "estimates": estimates,
    }
    return scores, fitted


def _distribution_notes(too_few: list[str], failed: list[str]) -> tuple[Note, ...]:
    method = (
        "These curves have no covariates, and treat a prepaid loan as no longer observed. Like "
        "Kaplan-Meier's, they overstate the share of loans that will default. AICs compare only "
        "within a segment, and the best of four may still fit badly."
    )
    notes = [Note(method, "method")]
    if too_few:
        text = f"With under {_LEAST_DEFAULTS} defaults, nothing is fitted to: {listing(too_few)}."
        notes.append(Caution(text, "unavailable"))
    if failed:
        text = f"These did not converge, and are left out: {listing(failed, 10)}."
        notes.append(Caution(text, "weak estimate"))
    return tuple(notes)


def _records(ages: Any, at_risk: Any, defaults: Any) -> dict[str, Any]:
    """The arguments of a lifelines fit."""
    weights = np.concatenate([defaults, at_risk - defaults]).astype(int)
    used = weights > 0
    ends = np.tile(ages, 2).astype(float)[used]
    return {
        "durations": ends,
        "entry": ends - 1,
        "event_observed": np.repeat([True, False], len(ages))[used],
        "weights": weights[used],
    }
