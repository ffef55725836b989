"""Scores of probability forecasts, and intervals for observed rates."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from riskcore.compute import Flags, Floats

Z_95 = 1.959963984540054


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


def brier(happened: Flags, predicted: Floats | float) -> float:
    return float(np.mean((happened - predicted) ** 2))


def rate_interval(events: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    """The 95% Jeffreys interval."""
    events, rest = np.asarray(events, float), np.subtract(trials, events)
    low, high = (betaincinv(events + 0.5, rest + 0.5, tail) for tail in (0.025, 0.975))
    return np.where(events > 0, low, 0.0), np.where(rest > 0, high, 1.0)
