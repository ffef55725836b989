"""Newton's method with step halving, rank checks and a finite answer under separation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from riskcore.compute import Flags, Floats

Evaluate = Callable[[Floats], tuple[float, Floats, Floats]]
"""From parameters to the log-likelihood, its gradient and the information matrix."""

PRIOR_SPREAD = 2.5
_MOST_STEPS = 80
_ALIASED = 1e-11  # share of a column's variation that the earlier columns leave unexplained


@dataclass(frozen=True, eq=False)
class Solution:
    """Aliased terms have an estimate of 0 and no variance; separated ones are penalised."""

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
        flags = {"aliased": self.aliased[chosen], "separated": self.separated[chosen]}
        return replace(self.mapped(np.eye(len(chosen))[chosen]), **flags)  # type: ignore[arg-type]

    def mapped(self, change: Floats) -> "Solution":
        """For the parameters `change @ estimates`."""
        covariances = (self.covariance, self.clustered)
        plain, robust = (None if each is None else change @ each @ change.T for each in covariances)
        assert plain is not None
        return Solution(
            change @ self.estimates,
            plain,
            self.log_likelihood,
            self.aliased,
            self.separated,
            self.converged,
            robust,
            self.tests,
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
    """One search under a ridge penalty. It stops early, flagging the terms, on separation."""
    likelihood, gradient, information = evaluate(beta)
    if free is None:
        free = independent_columns(information)
    if beta[~free].any():
        beta = beta * free
        likelihood, gradient, information = evaluate(beta)
    previous, none = np.inf, np.zeros(len(beta), dtype=bool)
    for _ in range(_MOST_STEPS):
        inverse = invert(information + np.diag(penalty), free)
        slope = gradient - penalty * beta
        step = inverse @ slope
        gain = float(slope @ step)
        stalled = 0.1 * previous < gain < 1e-3
        # Under separation the likelihood has all but stopped rising while the steps stay long.
        moves = np.abs(step) * unit
        if stalled and moves.max(initial=0) > 0.2:
            return Solution(beta, inverse, likelihood, ~free, moves > 0.1 * moves.max(), False)
        if gain < tolerance or (stalled and gain < 1e-9):
            return Solution(beta + step, inverse, likelihood + gain / 2, ~free, none, True)
        objective = likelihood - penalty @ beta**2 / 2
        for _ in range(30):
            trial = beta + step
            with np.errstate(all="ignore"):
                likelihood, gradient, information = evaluate(trial)
            rose = likelihood - penalty @ trial**2 / 2 >= objective - 1e-11 * abs(objective)
            if rose and np.isfinite(information).all():
                break
            step /= 2
        else:
            return Solution(
                beta, inverse, float(objective + penalty @ beta**2 / 2), ~free, none, gain < 1e-4
            )
        beta, previous = trial, gain
    return Solution(beta, inverse, likelihood, ~free, none, False)


def global_tests(
    evaluate: Evaluate, fit: Solution, null: Floats, slopes: Flags
) -> dict[str, float]:
    """The likelihood-ratio, Wald and score tests that all `slopes` are zero, as in `null`."""
    tested = slopes & ~fit.aliased
    if not tested.any():
        return {}
    likelihood, gradient, information = evaluate(null)
    statistics = {
        "likelihood_ratio": 2 * (fit.log_likelihood - likelihood),
        "wald": float(fit.estimates @ invert(fit.covariance, tested) @ fit.estimates),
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
    inverse, places = np.zeros_like(information), np.flatnonzero(free)
    if len(places) == 1:
        inverse[places, places] = 1 / np.maximum(np.abs(information[places, places]), 1e-150)
    elif len(places):
        kept = places[:, None], places
        size = np.sqrt(np.maximum(np.abs(np.diag(information)[free]), 1e-150))
        values, vectors = np.linalg.eigh(information[kept] / np.outer(size, size))
        vectors /= size[:, None]
        inverse[kept] = (
            vectors / np.maximum(np.abs(values), 1e-15 * np.abs(values).max() + 1e-150) @ vectors.T
        )
    return inverse
