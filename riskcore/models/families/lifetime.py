"""Log-logistic and Weibull accelerated failure time, with late entry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from riskcore.compute import Floats, sum_parts
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.equation import Estimate, Outcome
from riskcore.models.estimation.newton import global_tests, independent_columns, maximise
from riskcore.models.estimation.solver import Chunk, Scaling
from riskcore.models.terms.encoding import Encoding, column_names, predictor

Distribution = Literal["loglogistic", "weibull"]

LOG_SCALE = "ln scale"


def _cumulative(z: Floats, distribution: Distribution) -> Floats:
    """Minus the log of survival, in the standardised log age."""
    return np.logaddexp(0, z) if distribution == "loglogistic" else np.exp(np.minimum(z, 300))


def lifetime_intensity(
    distribution: Distribution, location: Floats, scale: float, start: Floats, end: Floats
) -> Floats:
    """Minus the log of the chance to last from age `start` to `end`."""
    with np.errstate(divide="ignore"):
        first, last = (
            _cumulative((np.log(age) - location) / scale, distribution) for age in (start, end)
        )
    return last - first


@dataclass(frozen=True)
class Lifetime:
    distribution: Distribution
    encodings: tuple[Encoding, ...]
    estimates: tuple[float, ...]
    scale: float
    oldest: float

    def intensity(self, rows: Rows) -> Floats:
        age = np.clip(rows.values(c.LOAN_AGE), 1, self.oldest)
        location = predictor(self.encodings, np.array(self.estimates), rows)
        return lifetime_intensity(self.distribution, location, self.scale, age - 1, age)

    def chance(self, rows: Rows) -> Floats:
        return -np.expm1(-self.intensity(rows))


def _sums(
    chunk: Chunk, centre: Floats, theta: Floats, distribution: Distribution
) -> tuple[float, Floats, Floats]:
    """Each row adds survival from its age less one to its age, and the hazard if it ends there."""
    x, scale, age, y = chunk.x - centre[:, None], np.exp(theta[-1]), chunk.more, chunk.y
    location = theta[:-1] @ x
    likelihood, parts = -float(y @ (np.log(age) + theta[-1])), np.zeros((5, len(y)))
    for sign, ages in ((-1.0, age), ((age > 1) * 1.0, np.maximum(age - 1, 1))):
        z = (np.log(ages) - location) / scale
        value = _cumulative(z, distribution)
        slope = expit(z) if distribution == "loglogistic" else value
        bend = slope * (1 - slope) if distribution == "loglogistic" else value
        f, f1, f2 = sign * value, sign * slope, sign * bend
        if ages is age and distribution == "loglogistic":
            f, f1, f2 = f + y * (z - value), f1 + y * (1 - slope), f2 - y * bend
        elif ages is age:
            f, f1 = f + y * z, f1 + y
        likelihood += f.sum()
        mixed = z * f2 + f1
        parts += [-f1 / scale, -z * f1, f2 / scale**2, mixed / scale, z * mixed]
    cross = (x @ parts[3])[:, None]
    curvature = np.block([[(x * parts[2]) @ x.T, cross], [cross.T, parts[4].sum()]])
    return likelihood, np.append(x @ parts[0], parts[1].sum() - y.sum()), -curvature


def estimate_lifetime(
    distribution: Distribution,
    portfolio: Portfolio,
    outcome: Outcome,
    encodings: Sequence[Encoding],
    full: bool,
) -> Estimate:
    chunks = outcome.chunks(portfolio, encodings, lambda rows: np.maximum(rows.own(c.AGE), 1))
    scaling = Scaling.of(chunks)
    centre, unit = scaling.centre, np.append(scaling.unit, 0)

    def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
        likelihood, gradient, information = sum_parts(
            lambda each: _sums(each, centre, theta, distribution), chunks
        )
        return likelihood, gradient, information

    def moments(chunk: Chunk) -> tuple[Floats]:
        x = chunk.x - centre[:, None]
        return (x @ x.T,)

    rows, events = outcome.size(portfolio)
    start = np.zeros(len(unit))
    start[0] = np.log(rows / events)
    null = maximise(evaluate, start, unit, free=unit == 0).estimates
    free = np.append(independent_columns(sum_parts(moments, chunks)[0]), True)
    fit = maximise(evaluate, null, unit, free=free)
    if full:
        fit = replace(fit, tests=global_tests(evaluate, fit, null, unit > 0))
    fit = fit.mapped(block_diag(scaling.uncentre, 1))
    oldest = max(1.0, *portfolio.map(lambda part: float(part.numbers(c.AGE).max())))
    *estimates, log_scale = fit.estimates.tolist()
    equation = Lifetime(
        distribution, tuple(encodings), tuple(estimates), float(np.exp(log_scale)), oldest
    )
    result = Estimate.of(equation, outcome.name, [*column_names(encodings), LOG_SCALE], fit)
    note = (
        "Estimates are effects on the log of a loan's lifetime, so a positive one lowers risk. "
        f"Ages below 1 count as 1, and beyond the oldest seen ({oldest:.0f}) the hazard "
        "is held level."
    )
    return replace(result, notes=(*result.notes, note))
