"""Newton's method with step halving, rank checks and a finite answer under separation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from riskcore.compute import Flags, Floats

Evaluation = tuple[float, Floats, Floats]
"""The log-likelihood, its gradient and the information matrix."""
Evaluate = Callable[[Floats], Evaluation]

PRIOR_SPREAD = 2.5  # the prior's standard deviation
_MOST_STEPS = 80
_MOST_HALVINGS = 30
_ALIASED = 1e-11  # share of a column's variation that the earlier columns leave unexplained
_ROUNDING = 1e-11  # relative fall in the log-likelihood that is put down to rounding
_TINY = 1e-150  # stands in for a curvature of zero
_LEAST_EIGENVALUE = 1e-15  # as a share of the largest

# A step's gain is twice the rise in the log-likelihood that it promises. The search has stalled
# when the gain is small, yet no longer shrinks as fast as it does near a maximum.
_SMALL_GAIN = 1e-3
_SLOW_SHRINKING = 0.1
_GAIN_AT_REST = 1e-9  # a stalled search has converged below this
_GAIN_NEAR_TOP = 1e-4  # and so has one that finds no way up
_LONG_MOVE = 0.2  # in the predictor, per natural unit of a term
_SHARE_OF_LONGEST = 0.1  # terms that move this much of the longest move are running off too


@dataclass(frozen=True, eq=False)
class Solution:
    """Aliased terms have an estimate of 0 and no variance; separated ones are penalised.

    `clustered` is the covariance that allows for clusters, and `tests` are the `global_tests`.
    """

    estimates: Floats
    covariance: Floats
    log_likelihood: float
    aliased: Flags
    separated: Flags
    converged: bool
    clustered: Floats | None = None
    tests: dict[str, float] = field(default_factory=dict)

    def only(self, chosen: Flags) -> "Solution":
        """The results for some of the parameters."""
        picked = self.mapped(np.eye(len(chosen))[chosen])
        return replace(picked, aliased=self.aliased[chosen], separated=self.separated[chosen])

    def mapped(self, change: Floats) -> "Solution":
        """For the parameters `change @ estimates`."""
        return replace(
            self,
            estimates=change @ self.estimates,
            covariance=change @ self.covariance @ change.T,
            clustered=None if self.clustered is None else change @ self.clustered @ change.T,
        )


def prior_precision(unit: Floats) -> Floats:
    """A normal prior on each effect per `unit`. Terms with a unit of 0 have none."""
    return (unit / PRIOR_SPREAD) ** 2


def maximise(
    evaluate: Evaluate,
    start: Floats,
    unit: Floats,
    tolerance: float = 1e-11,
    free: Flags | None = None,
) -> Solution:
    """Terms whose estimates run off to infinity get a prior, and the search starts again."""
    separated = np.zeros(len(start), dtype=bool)
    while True:
        best = climb(evaluate, start, prior_precision(unit) * separated, unit, tolerance, free)
        if not (best.separated & ~separated).any():
            best.separated[:] = separated
            return best
        separated |= best.separated


def climb(
    evaluate: Evaluate,
    beta: Floats,
    penalty: Floats,
    unit: Floats,
    tolerance: float,
    free: Flags | None = None,
) -> Solution:
    """One search under a ridge penalty. It stops early, flagging the terms, on separation.

    It maximises l(b) - Σ penalty b² / 2 over the `free` terms, by steps of I⁻¹ g, each halved
    until it leads uphill. It ends when the Newton decrement g' I⁻¹ g is under `tolerance`.
    """
    likelihood, gradient, information = evaluate(beta)
    if free is None:
        free = independent_columns(information)
    if beta[~free].any():
        beta = beta * free
        likelihood, gradient, information = evaluate(beta)
    previous_gain = np.inf
    none = np.zeros(len(beta), dtype=bool)
    for _ in range(_MOST_STEPS):
        inverse = invert(information + np.diag(penalty), free)
        slope = gradient - penalty * beta
        step = inverse @ slope
        gain = float(slope @ step)
        stalled = _SLOW_SHRINKING * previous_gain < gain < _SMALL_GAIN
        # Under separation the likelihood has all but stopped rising while the steps stay long.
        moves = np.abs(step) * unit
        if stalled and moves.max(initial=0) > _LONG_MOVE:
            running_off = moves > _SHARE_OF_LONGEST * moves.max()
            return Solution(beta, inverse, likelihood, ~free, running_off, converged=False)
        if gain < tolerance or (stalled and gain < _GAIN_AT_REST):
            at_top = likelihood + gain / 2
            return Solution(beta + step, inverse, at_top, ~free, none, converged=True)
        uphill = _step_uphill(evaluate, beta, step, penalty, likelihood)
        if uphill is None:
            return Solution(beta, inverse, likelihood, ~free, none, converged=gain < _GAIN_NEAR_TOP)
        beta, (likelihood, gradient, information) = uphill
        previous_gain = gain
    return Solution(beta, inverse, likelihood, ~free, none, converged=False)


def _step_uphill(
    evaluate: Evaluate, beta: Floats, step: Floats, penalty: Floats, likelihood: float
) -> tuple[Floats, Evaluation] | None:
    """The first of the step, its half and so on at which the penalised likelihood is no lower."""
    objective = likelihood - penalty @ beta**2 / 2
    for _ in range(_MOST_HALVINGS):
        trial = beta + step
        with np.errstate(all="ignore"):
            reached, gradient, information = evaluate(trial)
        rose = reached - penalty @ trial**2 / 2 >= objective - _ROUNDING * abs(objective)
        if rose and np.isfinite(information).all():
            return trial, (reached, gradient, information)
        step = step / 2
    return None


def wald_statistic(fit: Solution, tested: Flags) -> float:
    """b' V⁻¹ b over the tested terms: chi-squared, a degree of freedom each, if all are zero."""
    return float(fit.estimates @ invert(fit.covariance, tested) @ fit.estimates)


def global_tests(
    evaluate: Evaluate, fit: Solution, null: Floats, slopes: Flags
) -> dict[str, float]:
    """The likelihood-ratio, Wald and score tests that all `slopes` are zero, as in `null`.

    They are 2 (l(b) - l(null)), b' V⁻¹ b, and Rao's g' I⁻¹ g at `null`; each is chi-squared.
    """
    tested = slopes & ~fit.aliased
    if not tested.any():
        return {}
    likelihood, gradient, information = evaluate(null)
    statistics = {
        "likelihood_ratio": 2 * (fit.log_likelihood - likelihood),
        "wald": wald_statistic(fit, tested),
        "score": float(gradient @ invert(information, ~fit.aliased) @ gradient),
    }
    p_values = {
        f"{name}_p": float(chdtrc(tested.sum(), max(x, 0))) for name, x in statistics.items()
    }
    return {"degrees_of_freedom": int(tested.sum())} | statistics | p_values


def independent_columns(information: Floats) -> Flags:
    """In order, the columns that the earlier ones do not already explain."""
    size = np.sqrt(np.maximum(np.diag(information), 0))
    size = np.where(size > 0, size, 1)
    rest = information / np.outer(size, size)
    free = np.zeros(len(size), dtype=bool)
    for column in range(len(size)):
        if rest[column, column] > _ALIASED:
            free[column] = True
            rest = rest - np.outer(rest[column], rest[column]) / rest[column, column]
    return free


def invert(information: Floats, free: Flags | None = None) -> Floats:
    """The inverse over the free terms, zero elsewhere.

    Negative curvature counts as positive, so that a step always leads uphill.
    """
    free = np.ones(len(information), dtype=bool) if free is None else free
    inverse = np.zeros_like(information)
    places = np.flatnonzero(free)
    if len(places) == 1:
        inverse[places, places] = 1 / np.maximum(np.abs(information[places, places]), _TINY)
    elif len(places):
        block = (places[:, None], places)
        size = np.sqrt(np.maximum(np.abs(np.diag(information)[free]), _TINY))
        values, vectors = np.linalg.eigh(information[block] / np.outer(size, size))
        curvatures = np.abs(values)
        curvatures = np.maximum(curvatures, _LEAST_EIGENVALUE * curvatures.max() + _TINY)
        vectors /= size[:, None]
        inverse[block] = vectors / curvatures @ vectors.T
    return inverse
