"""A binary regression at the posterior's mode: with priors, and with the common factor."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskcore.compute import Flags, Floats, sum_parts
from riskcore.models.estimation.chunks import Chunk
from riskcore.models.estimation.factor import Evidence, Sizes, learn_sizes, mode_of
from riskcore.models.estimation.likelihood import (
    BinaryLikelihood,
    Link,
    predictor_of,
    probability,
    row_terms,
)
from riskcore.models.estimation.newton import Evaluation, Solution, climb
from riskcore.models.estimation.solver import Scaling

_MOST_PASSES = 25
_PASSES_TO_LEARN = 2  # the factor's sizes, which later ones barely move
_BLOCK_ROWS = 16_384
_AT_REST = 0.01  # standard errors; the step after one so small is a hundred times smaller
_ROUGH_GAIN = 0.1


class Prior(NamedTuple):
    """A normal law for the estimates. Those with no precision are left to the data."""

    mean: Floats
    precision: Floats


class _Sums(NamedTuple):
    """Of a pass over the rows. `by_period` has rows, chances, slopes and then weighted terms."""

    gradient: Floats
    information: Floats
    by_period: Floats


def posterior_mode(
    chunks: Sequence[Chunk],
    link: Link,
    scaling: Scaling,
    most_likely: Solution,
    prior: Prior,
    periods: int,
    sizes: Sizes | None,
) -> Solution:
    """By Newton's method. Each chunk's `more` has its rows' periods, counted from 0.

    With `sizes`, the factor is one more block of each step, and its sizes are learnt on the way.
    The log-likelihood stays that of the `most_likely` estimates, so that AICs compare.
    """
    free = ~most_likely.aliased
    block = np.ix_(free, free)
    estimates = _start(link, scaling, prior, free)
    factor: Floats = np.zeros(periods)
    for done in range(_MOST_PASSES):
        sums = _sums(chunks, link, estimates, factor)
        information = (sums.information + prior.precision)[block]
        # Measured in its own standard error, no term is too large or too small to invert.
        unit = np.sqrt(np.diag(information))
        information /= np.outer(unit, unit)
        gradient = (sums.gradient - prior.precision @ (estimates - prior.mean))[free] / unit
        rows, chances, score, weight = sums.by_period[:, :4].T
        if sizes is None:
            covariance = np.linalg.pinv(information, hermitian=True)
            change, moved = covariance @ gradient, factor
        else:
            means = sums.by_period[:, 3:][:, free] / unit / np.maximum(weight, 1e-300)[:, None]
            within = gradient - score @ means, information - means.T * weight @ means
            by_period = chances / np.maximum(rows, 1), score, weight, factor, means
            evidence = Evidence(*by_period, *within)
            sizes = learn_sizes(evidence, sizes.months) if done < _PASSES_TO_LEARN else sizes
            mode = mode_of(evidence, sizes)
            covariance, change, moved = mode.covariance, mode.change, mode.level + mode.shock
        estimates[free] += change / unit
        factor = moved
        if (np.abs(change) < _AT_REST * np.sqrt(np.abs(np.diag(covariance)))).all():
            break
    whole = np.zeros_like(most_likely.covariance)
    whole[block] = covariance / np.outer(unit, unit)
    return replace(most_likely, estimates=estimates, covariance=whole)


def natural_units(chunks: Sequence[Chunk]) -> Floats:
    """Of each column, over all rows: 1 for a dummy, and else two standard deviations."""

    def add(chunk: Chunk) -> list[np.ndarray]:
        squares = np.einsum("ij,ij->i", chunk.x, chunk.x)
        return [chunk.x.sum(axis=1), squares]

    sums, squares = sum_parts(add, chunks)
    variance = np.maximum(squares / sums[0] - (sums / sums[0]) ** 2, 0)
    return np.append(0, np.where(sums == squares, 1, 2 * np.sqrt(variance))[1:])


def _start(link: Link, scaling: Scaling, prior: Prior, free: Flags) -> Floats:
    """The mode on the thinned rows, with no factor. On thin data the maximum is too far from it."""
    thin = scaling.thin
    on_sample = BinaryLikelihood([thin], link, scaling.centre)

    def evaluate(estimates: Floats) -> Evaluation:
        likelihood, gradient, information = on_sample.evaluate(estimates)
        pull = prior.precision @ (estimates - prior.mean)
        penalty = float(pull @ (estimates - prior.mean)) / 2
        return likelihood - penalty, gradient - pull, information + prior.precision

    null = np.zeros(len(free))
    null[0] = predictor_of(float(np.average(thin.y, weights=thin.weight)), link)
    no_ridge = np.zeros(len(free))
    return scaling.uncentre @ climb(evaluate, null, no_ridge, no_ridge, _ROUGH_GAIN, free).estimates


def _sums(chunks: Sequence[Chunk], link: Link, estimates: Floats, factor: Floats) -> _Sums:
    def of_block(chunk: Chunk, block: slice) -> tuple[np.ndarray, ...]:
        x, period = chunk.x[:, block], chunk.more[block].astype(np.intp)
        predictor = estimates @ x + factor[period]
        _, slope, weight = row_terms(predictor, chunk.y[block], link, expected=True)
        weighted = x * weight
        columns = [None, probability(predictor, link), slope, *weighted]
        by_period = np.array([np.bincount(period, each, len(factor)) for each in columns]).T
        return x @ slope, weighted @ x.T, by_period

    def add(chunk: Chunk) -> list[Floats]:
        starts = range(0, max(len(chunk.y), 1), _BLOCK_ROWS)
        blocks = [of_block(chunk, slice(start, start + _BLOCK_ROWS)) for start in starts]
        return [np.sum(each, axis=0) for each in zip(*blocks, strict=True)]

    return _Sums(*sum_parts(add, chunks))
