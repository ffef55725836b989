"""Tests of a PD forecast against the defaults that followed."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc, betainc, chdtrc, ndtr, ndtri

from riskcore.compute import Flags, Floats
from riskcore.forecast.capital import GRADES, grade_of
from riskcore.validation import metrics

CORRELATION = 0.01  # for a test that is given none
LIGHTS = {"red": 0.01, "amber": 0.05, "green": np.inf}

_SHOCKS = np.linspace(-6, 6, 481)
_SHOCK_WEIGHTS = np.exp(-(_SHOCKS**2) / 2) / np.exp(-(_SHOCKS**2) / 2).sum()


def jeffreys(loans: int, defaults: int, pd_: float) -> float:
    """The ECB's test. Like the next two, a small p-value means the PD is too low."""
    return float(betainc(defaults + 0.5, loans - defaults + 0.5, pd_))


def binomial(loans: int, defaults: int, pd_: float) -> float:
    """The chance of at least so many defaults, if loans default independently."""
    return float(bdtrc(defaults - 1, loans, pd_)) if defaults else 1.0


def correlated(loans: int, defaults: int, pd_: float, correlation: float = CORRELATION) -> float:
    """The binomial test with one shock common to all loans, as in Vasicek's model."""
    if defaults <= 0 or defaults > loans:
        return float(defaults <= 0)
    rates = ndtr((ndtri(pd_) + np.sqrt(correlation) * _SHOCKS) / np.sqrt(1 - correlation))
    return float(_SHOCK_WEIGHTS @ betainc(defaults, loans - defaults + 1, rates))


def two_sided(loans: int, defaults: int, pd_: float, correlation: float = CORRELATION) -> float:
    """Twice the smaller tail of the correlated test, so that a PD can be too high as well."""
    at_least = correlated(loans, defaults, pd_, correlation)
    at_most = 1 - correlated(loans, defaults + 1, pd_, correlation)
    return float(np.clip(2 * min(at_least, at_most), 0, 1))


def light(p_value: float) -> str:
    """Red, amber or green."""
    return next(colour for colour, limit in LIGHTS.items() if p_value < limit)


def prediction_interval(
    loans: float, pd_: float, correlation: float = CORRELATION
) -> tuple[float, float]:
    """Where 95% of observed rates fall if the PD is right, by a normal law for the rate's
    probit.
    """
    pd_ = float(np.clip(pd_, 1e-9, 1 - 1e-9))
    centre = ndtri(pd_)
    spread = 1.96 * np.sqrt(correlation + _probit_variance(loans, pd_))
    low, high = ndtr((centre + np.array([-spread, spread])) / np.sqrt(1 - correlation))
    return float(low), float(high)


def correlation_for(spread: float, pd_: float) -> float:
    """The one at which the common shock gives the default rate's log this standard deviation."""
    probit = ndtri(np.clip(pd_, 1e-9, 0.5))
    variance = (spread * ndtr(probit) * np.sqrt(2 * np.pi) * np.exp(probit**2 / 2)) ** 2
    return float(variance / (1 + variance))


def _probit_variance(loans: Floats | float, rate: Floats | float) -> Floats:
    """Of an observed rate's probit, from chance alone, by the delta method."""
    return rate * (1 - rate) / loans * 2 * np.pi * np.exp(ndtri(rate) ** 2)


def hosmer_lemeshow(happened: Flags, predicted: Floats) -> float:
    """On loans the model was not fitted to, so with a degree of freedom per group."""
    groups = int(np.clip(predicted.sum() / 5, 2, 10))
    table = metrics.calibration(happened, predicted, groups)
    variance = table["predicted"] * (1 - table["predicted"]) / table["loans"]
    terms = ((table["observed"] - table["predicted"]) ** 2 / variance)[variance > 0]
    return float(chdtrc(len(terms), terms.sum()))


def auc_decline(happened: Flags, predicted: Floats, initial: float) -> float:
    """The ECB's test that the AUC has not fallen below its initial value."""
    variance = metrics.auc_variance(happened, predicted)
    if not variance > 0:
        return np.nan
    return float(ndtr((metrics.auc(happened, predicted) - initial) / np.sqrt(variance)))


def by_grade(happened: Flags, predicted: Floats, correlation: float = CORRELATION) -> pd.DataFrame:
    """The three one-sided tests for each rating grade that has loans, and for all together."""
    grades = grade_of(predicted)
    groups = {name: grades == place for place, name in enumerate(GRADES)}
    groups["All"] = np.ones(len(grades), bool)
    rows = []
    for name, chosen in groups.items():
        if not chosen.any():
            continue
        loans = int(chosen.sum())
        defaults = int(happened[chosen].sum())
        mean_pd = float(predicted[chosen].mean())
        rows.append(
            {
                "grade": name,
                "loans": loans,
                "defaults": defaults,
                "predicted": mean_pd,
                "observed": defaults / loans,
                "jeffreys_p": jeffreys(loans, defaults, mean_pd),
                "binomial_p": binomial(loans, defaults, mean_pd),
                "correlated_p": correlated(loans, defaults, mean_pd, correlation),
            }
        )
    return pd.DataFrame(rows)


def overlapping_error(values: Floats, overlap: int) -> float:
    """The standard error of a mean over windows that overlap, by Newey and West.

    Bartlett's weights reach to twice the overlap. The overlap is taken off the degrees of freedom.
    """
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    size = len(values)
    if size < 2 * overlap + 2:
        return np.nan
    long_run_sum = S_hac_simple(values - values.mean(), nlags=2 * overlap).item()
    return float(np.sqrt(long_run_sum / size / (size - overlap)))
