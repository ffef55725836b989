"""The two-limit Tobit (Rosett and Nelson, 1975): a normal regression censored at 0 and 1."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from riskcore.compute import Flags, Floats
from riskcore.models.estimation.newton import Solution, climb

_TOLERANCE = 1e-12
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def fit_tobit(x: Floats, y: Floats, start: Floats, free: Flags) -> tuple[Solution, Floats]:
    """The maximum likelihood fit, and each row's score there.

    `x` is rows by terms. The parameters are the terms' coefficients, and last ln scale.
    """

    def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
        likelihood, scores, information = _likelihood(x, y, theta)
        return likelihood, scores.sum(axis=0), information

    no_prior = np.zeros(len(start))
    fit = climb(evaluate, start, penalty=no_prior, unit=no_prior, tolerance=_TOLERANCE, free=free)
    _, scores, _ = _likelihood(x, y, fit.estimates)
    return fit, scores


def censored_mean(mean: Floats, scale: float) -> Floats:
    """The mean of a normal variable once it is held within 0 and 1.

    With a = -m / s and b = (1 - m) / s: m (Φ(b) - Φ(a)) + s (φ(a) - φ(b)) + 1 - Φ(b).
    """
    low = -mean / scale
    high = (1 - mean) / scale
    between = (ndtr(high) - ndtr(low)) * mean + scale * (_density(low) - _density(high))
    return between + ndtr(-high)


def _density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / _ROOT_TWO_PI


def _likelihood(x: Floats, y: Floats, theta: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, each row's score, and the observed information.

    With z = (y - xb) / s, a row adds ln φ(z) - ln s between the limits, ln Φ(z) at 0 and
    ln Φ(-z) at 1.
    """
    log_scale = theta[-1]
    scale = np.exp(log_scale)
    z = (y - x @ theta[:-1]) / scale
    uncensored = (y > 0) & (y < 1)
    side = np.where(y >= 1, -1, 1)
    log_tail = log_ndtr(side * z)
    log_density = -(z**2) / 2 - np.log(_ROOT_TWO_PI)
    likelihood = np.where(uncensored, log_density - log_scale, log_tail).sum()

    # The first and second derivatives in z, and from them those in the parameters.
    inverse_mills = np.exp(log_density - log_tail)
    first = np.where(uncensored, -z, side * inverse_mills)
    second = np.where(uncensored, -1, -inverse_mills * (side * z + inverse_mills))
    scores = np.column_stack([x * (-first / scale)[:, None], -z * first - uncensored])
    mixed = z * second + first
    cross = (x.T @ mixed / scale)[:, None]
    hessian = np.block([[(x.T * second) @ x / scale**2, cross], [cross.T, z @ mixed]])
    return float(likelihood), scores, -hessian
