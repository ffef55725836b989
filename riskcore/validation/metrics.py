"""Scores of probability forecasts, and intervals for observed rates.

scikit-learn and statsmodels are imported where they are used, since they are slow to load.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from riskcore.compute import Flags, Floats


def placements(scores: Floats, others: Floats) -> Floats:
    """For each score, the share of `others` below it, ties counting half."""
    ordered = np.sort(others)
    below = np.searchsorted(ordered, scores, "left") + np.searchsorted(ordered, scores, "right")
    return below / (2 * len(ordered))


def auc(happened: Flags, predicted: Floats) -> float:
    """The chance that a defaulter was rated riskier than a non-defaulter; NaN without both."""
    if happened.all() or not happened.any():
        return np.nan
    return float(placements(predicted[happened], predicted[~happened]).mean())


def auc_variance(happened: Flags, predicted: Floats, rival: Floats | None = None) -> float:
    """DeLong's variance of the AUC, or of its difference from a rival's on the same loans."""
    variance = 0.0
    for side in (happened, ~happened):
        if side.sum() < 2 or side.all():
            return np.nan
        shares = placements(predicted[side], predicted[~side])
        if rival is not None:
            shares = shares - placements(rival[side], rival[~side])
        variance += shares.var(ddof=1) / side.sum()
    return variance


def two_sided(difference: float, variance: float) -> float:
    """The p-value of a normal difference from zero."""
    return float(2 * ndtr(-abs(difference) / np.sqrt(variance))) if variance > 0 else np.nan


def roc(happened: Flags, predicted: Floats) -> tuple[Floats, Floats]:
    """The shares of non-defaulters and of defaulters flagged, as the cut-off falls."""
    from sklearn.metrics import roc_curve

    if happened.all() or not happened.any():
        return np.full(1, np.nan), np.full(1, np.nan)
    false_alarms, hits, _ = roc_curve(happened, predicted, drop_intermediate=False)
    return false_alarms, hits


def kolmogorov_smirnov(happened: Flags, predicted: Floats) -> float:
    """The widest gap between the distributions of defaulters' and others' PDs."""
    false_alarms, hits = roc(happened, predicted)
    return float(np.abs(hits - false_alarms).max())


def log_loss(happened: Flags, predicted: Floats) -> float:
    """The mean of -ln of the chance that was given to what happened."""
    from sklearn import metrics

    # A sum of many periods' chances can pass 1 by a rounding error.
    return float(metrics.log_loss(happened, predicted.clip(0, 1), labels=[False, True]))


def calibration(happened: Flags, predicted: Floats, groups: int = 10) -> pd.DataFrame:
    """Observed against predicted, in groups of about equal size by PD.

    The groups are those of scikit-learn's `calibration_curve`, which does not give the counts
    that the intervals and the Hosmer-Lemeshow test need.
    """
    edges = np.quantile(predicted, np.arange(1, groups) / groups)
    loans = pd.DataFrame({"defaulted": happened, "pd": predicted})
    table = loans.groupby(np.searchsorted(edges, predicted)).agg(
        loans=("pd", "size"),
        defaults=("defaulted", "sum"),
        predicted=("pd", "mean"),
        observed=("defaulted", "mean"),
    )
    low, high = rate_interval(table["defaults"], table["loans"])
    return table.assign(observed_low=low, observed_high=high).reset_index(drop=True)


def brier(happened: Flags, predicted: Floats | float) -> float:
    """The mean squared gap between the PD and the outcome."""
    return float(np.mean((happened - predicted) ** 2))


def rate_interval(events: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    """The 95% Jeffreys interval, reaching to 0 if there is no event and to 1 if all are."""
    from statsmodels.stats.proportion import proportion_confint

    events = np.asarray(events, float)
    trials = np.asarray(trials, float)
    low, high = proportion_confint(events, trials, method="jeffreys")
    return np.where(events > 0, low, 0.0), np.where(events < trials, high, 1.0)
