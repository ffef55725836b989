"""Scores of probability forecasts, and intervals for observed rates."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtr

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
    return float(2 * ndtr(-abs(difference) / np.sqrt(variance))) if variance > 0 else np.nan


def roc(happened: Flags, predicted: Floats) -> tuple[Floats, Floats]:
    """The shares of non-defaulters and of defaulters flagged, as the cut-off falls."""
    _, level = np.unique(-predicted, return_inverse=True)
    false, true = (
        np.append(0, np.bincount(level, side).cumsum()) / max(side.sum(), 1)
        for side in (~happened, happened)
    )
    return false, true


def kolmogorov_smirnov(happened: Flags, predicted: Floats) -> float:
    false, true = roc(happened, predicted)
    return float(np.abs(true - false).max())


def log_loss(happened: Flags, predicted: Floats) -> float:
    return -float(np.log(np.maximum(np.where(happened, predicted, 1 - predicted), 1e-15)).mean())


def calibration(happened: Flags, predicted: Floats, groups: int = 10) -> pd.DataFrame:
    """Observed against predicted, in groups of about equal size by PD."""
    edges = np.unique(np.quantile(predicted, np.arange(1, groups) / groups))
    place = np.searchsorted(edges, predicted)
    loans, defaults, expected = (np.bincount(place, each) for each in (None, happened, predicted))
    loans, defaults, expected = (each[loans > 0] for each in (loans, defaults, expected))
    low, high = rate_interval(defaults, loans)
    rates = {
        "predicted": expected / loans,
        "observed": defaults / loans,
        "observed_low": low,
        "observed_high": high,
    }
    return pd.DataFrame({"loans": loans, "defaults": defaults.astype(int)} | rates)


def brier(happened: Flags, predicted: Floats | float) -> float:
    return float(np.mean((happened - predicted) ** 2))


def rate_interval(events: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    """The 95% Jeffreys interval."""
    events, rest = np.asarray(events, float), np.subtract(trials, events)
    low, high = (betaincinv(events + 0.5, rest + 0.5, tail) for tail in (0.025, 0.975))
    return np.where(events > 0, low, 0.0), np.where(rest > 0, high, 1.0)
