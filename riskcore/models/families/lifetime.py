"""Log-logistic and Weibull accelerated failure time, with late entry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from riskcore.compute import Flags, Floats, sum_parts
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note
from riskcore.models.estimation.equation import Estimate, Outcome
from riskcore.models.estimation.newton import global_tests, independent_columns, maximise
from riskcore.models.estimation.solver import Chunk, Scaling
from riskcore.models.families.hazard import CompetingRisksModel
from riskcore.models.terms.encoding import Encoding, column_names, predictor

Distribution = Literal["loglogistic", "weibull"]

LOG_SCALE = "ln scale"
_LARGEST_Z = 50  # keeps the square of exp z clear of overflow
_LEAST_CHANCE = 1e-30


def _cumulative_hazard(z: Floats, distribution: Distribution) -> Floats:
    """H, minus the log of survival, at z = (ln age - xβ) / scale."""
    if distribution == "loglogistic":
        return np.logaddexp(0, z)
    return np.exp(np.minimum(z, _LARGEST_Z))


def lifetime_intensity(
    distribution: Distribution, location: Floats, scale: float, start: Floats, end: Floats
) -> Floats:
    """Minus the log of the chance to last from age `start` to `end`."""

    def up_to(age: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return _cumulative_hazard((np.log(age) - location) / scale, distribution)

    return up_to(end) - up_to(start)


@dataclass(frozen=True)
class Lifetime:
    """The log of the age at exit is xβ plus `scale` times a logistic or extreme-value error.

    Beyond the age `oldest` the hazard is held level.
    """

    distribution: Distribution
    encodings: tuple[Encoding, ...]
    estimates: tuple[float, ...]
    scale: float
    oldest: float

    def intensity(self, rows: Rows) -> Floats:
        """The hazard integrated over each row's period."""
        age = np.clip(rows.values(c.LOAN_AGE), 1, self.oldest)
        location = predictor(self.encodings, np.array(self.estimates), rows)
        return lifetime_intensity(self.distribution, location, self.scale, age - 1, age)

    def chance(self, rows: Rows) -> Floats:
        """Of the exit in each row's period, were it the only risk."""
        return -np.expm1(-self.intensity(rows))


class LifetimeModel(CompetingRisksModel):
    """Accelerated failure time: covariates stretch or shrink a loan's lifetime."""

    equation_type = Lifetime
    likelihood_of = "default"
    distribution: ClassVar[Distribution]

    @classmethod
    def estimate(
        cls, portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
    ) -> Estimate:
        """By Newton's method on `_log_likelihood`, from the model with no covariates."""
        chunks = outcome.chunks(
            portfolio, encodings, lambda rows: _Ages(np.maximum(rows.own(c.AGE), 1))
        )
        scaling = Scaling.of(chunks)
        unit = np.append(scaling.unit, 0)  # 0 for the intercept and for the log of the scale

        def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
            likelihood, gradient, information = sum_parts(
                lambda chunk: _log_likelihood(chunk, scaling.centre, theta, cls.distribution),
                chunks,
            )
            return likelihood, gradient, information

        rows, events = outcome.size(portfolio)
        start = np.zeros(len(unit))
        start[0] = np.log(rows / events)
        null = maximise(evaluate, start, unit, free=unit == 0).estimates
        free = np.append(_independent_terms(chunks, scaling.centre), True)
        fit = maximise(evaluate, null, unit, free=free)
        if full:
            fit = replace(fit, tests=global_tests(evaluate, fit, null, unit > 0))
        fit = fit.mapped(block_diag(scaling.uncentre, 1))
        oldest = max(1.0, *portfolio.map(lambda part: float(part.numbers(c.AGE).max())))
        *estimates, log_scale = fit.estimates.tolist()
        scale = float(np.exp(log_scale))
        equation = Lifetime(cls.distribution, tuple(encodings), tuple(estimates), scale, oldest)
        result = Estimate.of(equation, outcome.name, [*column_names(encodings), LOG_SCALE], fit)
        text = (
            "Estimates are effects on the log of a loan's lifetime, so a positive one lowers risk. "
            f"Ages below 1 count as 1, and beyond the oldest seen ({oldest:.0f}) the hazard "
            "is held level."
        )
        return replace(result, notes=(*result.notes, Note(text, "method")))


class LogLogisticModel(LifetimeModel):
    """Survival is 1 / (1 + exp z), so the hazard may rise and then fall."""

    distribution = "loglogistic"


class WeibullModel(LifetimeModel):
    """Survival is exp(-exp z), so the hazard only rises or only falls."""

    distribution = "weibull"


@dataclass(frozen=True, eq=False)
class _Ages:
    """What a chunk holds: each row's age at the end of its period, at least 1."""

    age: Floats


class _InZ(NamedTuple):
    """A function of z for each row, with its first and second derivatives."""

    value: Floats
    first: Floats
    second: Floats


def _cumulative_in_z(z: Floats, distribution: Distribution) -> _InZ:
    value = _cumulative_hazard(z, distribution)
    if distribution == "weibull":
        return _InZ(value, value, value)
    first = expit(z)
    return _InZ(value, first, first * (1 - first))


def _log_likelihood(
    chunk: Chunk, centre: Floats, theta: Floats, distribution: Distribution
) -> tuple[float, Floats, Floats]:
    """The likelihood of exits that are known only to their period, its gradient and information.

    `theta` is β and then the log of the scale s. With z(t) = (ln t - xβ) / s, a row at age t has
    Δ = H(z(t)) - H(z(t - 1)). It adds ln(1 - exp(-Δ)) if the loan exits, and otherwise -Δ.
    """
    x = chunk.x - centre[:, None]
    age = chunk.more.age
    scale = np.exp(theta[-1])
    location = theta[:-1] @ x

    def cumulative_hazard(at: Floats) -> Floats:
        z = (np.log(np.maximum(at, 1)) - location) / scale
        return np.array(_chain_rule(z, _cumulative_in_z(z, distribution), scale)) * (at > 0)

    rise, by_location, by_scale, *twice = cumulative_hazard(age) - cumulative_hazard(age - 1)
    chance = np.maximum(-np.expm1(-rise), _LEAST_CHANCE)
    # The row's likelihood, and its first two derivatives in Δ.
    likelihood = np.where(chunk.y, np.log(chance), -rise)
    first = chunk.y / chance - 1
    second = -(chunk.y * (1 - chance)) / chance**2

    gradient = np.append(x @ (first * by_location), first @ by_scale)
    in_location = first * twice[0] + second * by_location**2
    cross = (x @ (first * twice[1] + second * by_location * by_scale))[:, None]
    in_scale = first @ twice[2] + second @ by_scale**2
    curvature = np.block([[(x * in_location) @ x.T, cross], [cross.T, in_scale]])
    return likelihood.sum(), gradient, -curvature


def _chain_rule(z: Floats, f: _InZ, scale: float) -> list[Floats]:
    """Per row: f, its slopes in xβ and ln s, and its second derivatives in xβ, both and ln s."""
    mixed = z * f.second + f.first
    return [f.value, -f.first / scale, -z * f.first, f.second / scale**2, mixed / scale, z * mixed]


def _independent_terms(chunks: Sequence[Chunk], centre: Floats) -> Flags:
    """From the design itself, since the information need not be positive away from the maximum."""

    def add(chunk: Chunk) -> tuple[Floats]:
        x = chunk.x - centre[:, None]
        return (x @ x.T,)

    (moments,) = sum_parts(add, chunks)
    return independent_columns(moments)
