"""The common factor: what moves all loans' log odds in a period, and is in no term.

    u[t] = level[t] + shock[t]

The level is an AR(1). The shock follows Student's t, and is gone after its period. Everything
here works on sums by period, so it costs the same for a book of any size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import expit, logit, softmax

from riskcore.compute import Floats

PERSISTENCE = 0.99  # of the level, from one month to the next
DEGREES = 3  # of freedom of the shock
# By the month: the usual standard deviation of the level's step, and scale of the shock. A book's
# own are log-normal around these.
USUAL_STEP = 0.08
USUAL_SHOCK = 0.10
PRIOR_LOG_SPREAD = 0.75
_LOG_MULTIPLES = np.linspace(-3, 1.8, 13)  # of the usual sizes, which the posterior is taken on
_MOST_STEPS = 60
_LONGEST_STEP = 1.0  # in log odds
_AT_REST = 1e-4
_TINY = 1e-12


@dataclass(frozen=True)
class Sizes:
    """How much a factor moves, by the month. A period lasts `months`."""

    months: int
    step: float = USUAL_STEP
    shock: float = USUAL_SHOCK

    @property
    def persistence(self) -> float:
        """The share of the level that is left a period later."""
        return PERSISTENCE**self.months

    @property
    def level_variance(self) -> float:
        """In the long run."""
        return self.step**2 / (1 - PERSISTENCE**2)

    @property
    def shock_square(self) -> float:
        """The square of a period's scale: it is the mean of its months' shocks."""
        return self.shock**2 / self.months

    def level_precision(self, periods: int) -> Floats:
        """The inverse covariance of the levels: the band above the diagonal, and the diagonal."""
        bands = np.full((2, periods), [[-self.persistence], [1 + self.persistence**2]])
        bands[1, 0] -= self.persistence**2
        bands[1, -1] -= self.persistence**2
        return bands / (self.level_variance * (1 - self.persistence**2))


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the rows say of the factor and of a change in the estimates, at a trial value of both.

    By period: the rows' mean `chance`, the likelihood's slope (`score`) and curvature (`weight`)
    in their log odds, the terms' weighted `means`, and the trial factor `offset`. `gradient` and
    `information` are what is left for the estimates within periods, with any prior.
    """

    chance: Floats
    score: Floats
    weight: Floats
    offset: Floats
    means: Floats
    gradient: Floats
    information: Floats

    @classmethod
    def of_counts(cls, record: Floats, free: int = 0) -> "Evidence":
        """From rows, events and expected events by period. `free` 1 lets the intercept move."""
        rows, events, expected = record
        chance = expected / np.maximum(rows, 1)
        by_period = (chance, events - expected, expected * (1 - chance), np.zeros(len(rows)))
        return cls(*by_period, np.ones((len(rows), free)), np.zeros(free), np.eye(free) * _TINY)

    def linearised(self, shift: Floats) -> tuple[Floats, Floats]:
        """Each period's log odds as a normal observation, and its precision, near a `shift`."""
        before = self.chance.clip(_TINY, 1 - _TINY)
        after = expit(logit(before) + shift - self.offset)
        rows = self.weight / (before * (1 - before))
        weight = rows * after * (1 - after)
        step = (self.score - rows * (after - before)) / np.maximum(weight, _TINY)
        return shift + step, weight


class Mode(NamedTuple):
    """The posterior's mode, by period, with the `change` in the estimates and its covariance.

    `variance` is that of the last level. `tails` is each shock's variance over `shock_square`.
    """

    level: Floats
    shock: Floats
    change: Floats
    covariance: Floats
    variance: float
    tails: Floats
    log_evidence: float = 0.0


def mode_of(evidence: Evidence, sizes: Sizes) -> Mode:
    """By reweighted least squares. A period that stands apart gets a wide shock of its own."""
    expected = evidence.weight + 1
    shift = evidence.offset + np.log(np.maximum(1 + evidence.score / expected, 0.1))
    tails = np.ones(len(shift))
    for _ in range(_MOST_STEPS):
        observed, weight = evidence.linearised(shift)
        mode = _normal_mode(evidence, sizes, observed, weight, tails)
        step = evidence.means @ mode.change + mode.level + mode.shock - shift
        shift = shift + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        squares = mode.shock**2 / sizes.shock_square
        squares += tails / (1 + weight * tails * sizes.shock_square)
        widened = (DEGREES + squares) / (DEGREES + 1)
        if max(np.abs(step).max(), np.abs(widened / tails - 1).max() / 10) < _AT_REST:
            break
        tails = widened
    return mode


def learn_sizes(evidence: Evidence, months: int) -> Sizes:
    """The shock and the step in turn, each at the posterior mean of its logarithm."""
    usual = np.array([USUAL_STEP, USUAL_SHOCK])
    prior = -((_LOG_MULTIPLES / PRIOR_LOG_SPREAD) ** 2) / 2
    found = usual.copy()
    for place in (1, 0, 1, 0):
        if place:
            mode = mode_of(evidence, Sizes(months, *found))
            shift = evidence.means @ mode.change + mode.level + mode.shock
            observed, weight = evidence.linearised(shift)
        trials = np.tile(found, (len(prior), 1))
        trials[:, place] = usual[place] * np.exp(_LOG_MULTIPLES)
        fits = (
            _normal_mode(evidence, Sizes(months, *each), observed, weight, mode.tails)
            for each in trials
        )
        posterior = softmax(prior + [fit.log_evidence for fit in fits])
        found[place] = usual[place] * np.exp(posterior @ _LOG_MULTIPLES)
    return Sizes(months, *found.tolist())


def _normal_mode(
    evidence: Evidence, sizes: Sizes, observed: Floats, weight: Floats, tails: Floats
) -> Mode:
    """The mode if each period's log odds were `observed` with a normal error, and shocks normal.

    The shocks are taken out first, then the levels, which leaves least squares for the estimates.
    """
    periods = len(observed)
    noise = weight * tails * sizes.shock_square
    precision = weight / (1 + noise)
    bands = sizes.level_precision(periods)
    bands[1] += precision
    root = cholesky_banded(bands, check_finite=False)
    columns = np.column_stack([evidence.means, observed])
    levels = cho_solve_banded((root, False), precision[:, None] * columns, check_finite=False)
    products = columns.T @ (precision[:, None] * (columns - levels))
    information = evidence.information + products[:-1, :-1]
    gradient = evidence.gradient + products[:-1, -1]
    # The faint ridge holds still whatever neither the rows nor a prior say anything about.
    information = information + _TINY * np.eye(len(gradient))
    covariance = np.linalg.inv(information)
    change = covariance @ gradient
    level = levels[:, -1] - levels[:, :-1] @ change
    shock = (observed - evidence.means @ change - level) * noise / (1 + noise)
    log_determinants = (
        np.log1p(noise).sum()
        + 2 * np.log(root[1]).sum()
        + periods * np.log(sizes.level_variance)
        + np.linalg.slogdet(information)[1]
    )
    log_evidence = -(log_determinants + products[-1, -1] - gradient @ change) / 2
    return Mode(level, shock, change, covariance, float(root[1, -1] ** -2), tails, log_evidence)
