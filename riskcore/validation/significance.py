"""Tests of a PD forecast against the defaults that followed."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc, betainc, chdtrc, ndtr, ndtri

from riskcore.compute import Flags, Floats
from riskcore.forecast.capital import GRADES, grade_of
from riskcore.validation import metrics

CORRELATION = 0.01
LIGHTS = {"red": 0.01, "amber": 0.05, "green": np.inf}

_SHOCKS = np.linspace(-6, 6, 481)
_SHOCK_WEIGHTS = np.exp(-(_SHOCKS**2) / 2) / np.exp(-(_SHOCKS**2) / 2).sum()


def jeffreys(loans: int, defaults: int, pd_: float) -> float:
    """The ECB's test. Like the next two, a small p-value means the PD is too low."""
    return float(betainc(defaults + 0.5, loans - defaults + 0.5, pd_))


def binomial(loans: int, defaults: int, pd_: float) -> float:
    return float(bdtrc(defaults - 1, loans, pd_)) if defaults else 1.0


def correlated(loans: int, defaults: int, pd_: float, correlation: float = CORRELATION) -> float:
    """The binomial test with one shock common to all loans, as in Vasicek's model."""
    if defaults <= 0 or defaults > loans:
        return float(defaults <= 0)
    rates = ndtr((ndtri(pd_) + np.sqrt(correlation) * _SHOCKS) / np.sqrt(1 - correlation))
    return float(_SHOCK_WEIGHTS @ betainc(defaults, loans - defaults + 1, rates))


def two_sided(loans: int, defaults: int, pd_: float, correlation: float = CORRELATION) -> float:
    tails = (
        correlated(loans, defaults, pd_, correlation),
        1 - correlated(loans, defaults + 1, pd_, correlation),
    )
    return min(2 * max(min(tails), 0), 1.0)


def light(p_value: float) -> str:
    return next(colour for colour, limit in LIGHTS.items() if p_value < limit)


def prediction_interval(
    loans: float, pd_: float, correlation: float = CORRELATION
) -> tuple[float, float]:
    """Where 95% of observed rates fall if the PD is right, by a normal law for the rate's
    probit.
    """
    centre = ndtri(np.clip(pd_, 1e-9, 1 - 1e-9))
    sampling = pd_ * (1 - pd_) / loans * 2 * np.pi * np.exp(centre**2)
    spread = 1.96 * np.sqrt(correlation + sampling)
    low, high = ndtr((centre + np.array([-spread, spread])) / np.sqrt(1 + correlation))
    return float(low), float(high)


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
    return (
        float(ndtr((metrics.auc(happened, predicted) - initial) / np.sqrt(variance)))
        if variance > 0
        else np.nan
    )


def by_grade(happened: Flags, predicted: Floats, correlation: float = CORRELATION) -> pd.DataFrame:
    grades, rows = grade_of(predicted), []
    groups = {name: grades == place for place, name in enumerate(GRADES)} | {"All": grades >= 0}
    for name, chosen in groups.items():
        if loans := int(chosen.sum()):
            case = loans, int(happened[chosen].sum()), float(predicted[chosen].mean())
            tests = jeffreys(*case), binomial(*case), correlated(*case, correlation)
            rows.append((name, *case, case[1] / loans, *tests))
    return pd.DataFrame(
        rows,
        columns=[
            "grade",
            "loans",
            "defaults",
            "predicted",
            "observed",
            "jeffreys_p",
            "binomial_p",
            "correlated_p",
        ],
    )


def overlapping_error(values: Floats, overlap: int) -> float:
    """The standard error of a mean over windows that overlap, by Newey and West."""
    centred, size = values - values.mean(), len(values)
    if size < 2 * overlap + 2:
        return np.nan
    lags = np.arange(1, 2 * overlap + 1)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    return float(
        np.sqrt(
            (centred @ centred + 2 * (1 - lags / (lags[-1] + 1)) @ products)
            / size
            / (size - overlap)
        )
    )
