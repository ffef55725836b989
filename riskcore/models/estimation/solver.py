"""Binary regression in few passes over the rows: a start on a thinned sample, then Newton."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from riskcore.compute import MANY_PARTS, Floats, Lazy, map_parts
from riskcore.models.estimation.chunks import Chunk, joined, pieces, thinned
from riskcore.models.estimation.likelihood import BinaryLikelihood, Link, predictor_of, probability
from riskcore.models.estimation.newton import (
    Evaluation,
    Solution,
    climb,
    global_tests,
    invert,
    maximise,
    prior_precision,
)

__all__ = ["Chunk", "Link", "Scaling", "predictor_of", "probability", "solve"]

_MANY_ROWS = 1_000_000  # from which passes are dear enough to be spared
_PARTITION_STRIDE = 16  # of many partitions, one in so many serves for a start
_WARM_ROWS = 120_000
_LEAST_WARM_ROWS_PER_CHUNK = 300
_LEAST_WARM_ROWS_PER_OUTCOME = 1000
_WARM_PIECES = 4
_FAINTER = 100  # the warm start's prior, against that on a separated term
_RARE = 0.02  # share of the rows in which a term is not zero
_TINY_STEP = 2e-4  # in the predictor, per natural unit of a term
_QUICK_SHRINKING = 10  # cheap steps go on while each gains this many times less than the last

# Searches end on a gain (see `climb`) below these. The final ones grow with the likelihood itself.
_ROUGH_GAIN = 1e-2
_ROUGH_GAIN_IF_MANY = 1e-1
_CLOSE_GAIN = 1.0
_GAIN_PER_EVENT = 1e-13
_GAIN_PER_EVENT_IF_MANY = 1e-9
_LEAST_EVENTS = 100


@dataclass(frozen=True, eq=False)
class Scaling:
    """Each term's mean, and its natural unit: 1 for a dummy, else two standard deviations.

    Both are 0 for the intercept. `thin` is the weighted sample of rows they were taken from.
    The unit is Gelman's (2008), which makes the effects of numbers and of dummies comparable.
    """

    centre: Floats
    unit: Floats
    thin: Chunk

    @classmethod
    def of(cls, chunks: Sequence[Chunk]) -> "Scaling":
        """Measure the terms on a bounded sample of the rows, however many there are."""
        some = _some(chunks)
        thin = _warm_sample(some, len(chunks))
        of_rarer_outcome = min(thin.y.sum(), (~thin.y).sum())
        if len(some) < len(chunks) and of_rarer_outcome < _LEAST_WARM_ROWS_PER_OUTCOME:
            thin = _warm_sample(chunks, len(chunks))
        centre = np.average(thin.x, axis=1, weights=thin.weight)
        binary = np.all((thin.x == 0) | (thin.x == 1), axis=1)
        deviation = thin.x.std(axis=1)
        # A term that is nearly always zero is measured where it is not.
        share = np.maximum(np.count_nonzero(thin.x, axis=1), 1) / len(thin.y)
        spread = np.where(share < _RARE, deviation / np.sqrt(share), 2 * deviation)
        unit = np.where(binary | (spread == 0), 1.0, spread)
        centre[0] = 0
        unit[0] = 0
        return cls(centre, unit, thin)

    @property
    def uncentre(self) -> Floats:
        """From estimates for centred terms to those for the terms as they are."""
        change = np.eye(len(self.centre))
        change[0, 1:] = -self.centre[1:]
        return change


def solve(
    chunks: Sequence[Chunk],
    link: Link = "logit",
    effort: Literal["rough", "close", "exact", "full"] = "exact",
    scaling: Scaling | None = None,
) -> Solution:
    """Maximise the likelihood. The data must hold both outcomes.

    "rough" stops at the warm start, which is close enough to rank terms; "close" once the
    likelihood is known to a tenth; "full" adds clustered errors and the global tests.
    """
    scaling = scaling or Scaling.of(chunks)
    unit = scaling.unit
    thin = scaling.thin
    assert thin.weight is not None
    rows = thin.weight.sum()
    events = float(thin.weight @ thin.y)
    null = np.zeros(len(unit))
    null[0] = predictor_of(events / rows, link)

    many = rows > _MANY_ROWS and effort != "rough"
    on_sample = BinaryLikelihood(pieces(thin, _WARM_PIECES if many else 1), link, scaling.centre)
    # The faint prior keeps the start finite where the thinned rows are separated.
    faint_prior = prior_precision(unit) / _FAINTER
    rough_gain = _ROUGH_GAIN_IF_MANY if many else _ROUGH_GAIN
    warm = climb(on_sample.evaluate, null, faint_prior, unit, rough_gain)
    if effort == "rough":
        return warm.mapped(scaling.uncentre)

    on_all = BinaryLikelihood(chunks, link, scaling.centre)
    tolerance = (_GAIN_PER_EVENT_IF_MANY if many else _GAIN_PER_EVENT) * max(events, _LEAST_EVENTS)
    if effort == "close":
        best = maximise(on_all.evaluate, warm.estimates, unit, _CLOSE_GAIN)
    elif many:
        best = _maximise_in_few_passes(on_all, on_sample, warm, unit, tolerance)
    else:
        best = maximise(on_all.evaluate, warm.estimates, unit, tolerance)
    if link == "cloglog":
        # Steps use the observed information, which is faster; errors the expected, as is usual.
        on_all = replace(on_all, expected=True)
        _, _, information = on_all.evaluate(best.estimates)
        best = _with_information(best, information, unit)
    if effort == "full":
        best = _with_diagnostics(best, on_all, null, unit)
    return best.mapped(scaling.uncentre)


def _some(chunks: Sequence[Chunk]) -> Sequence[Chunk]:
    """Each partition is a random sample of the loans, so a few of many make a good start."""
    if isinstance(chunks, Lazy) and len(chunks) >= MANY_PARTS:
        return Lazy(chunks.__getitem__, range(0, len(chunks), _PARTITION_STRIDE))
    return chunks


def _warm_sample(some: Sequence[Chunk], out_of: int) -> Chunk:
    """Thinned rows of some chunks, weighted to stand for `out_of` chunks."""
    budget = max(_LEAST_WARM_ROWS_PER_CHUNK, _WARM_ROWS // len(some))
    sample = joined(map_parts(lambda chunk: thinned(chunk, budget), some))
    assert sample.weight is not None
    return replace(sample, weight=sample.weight * out_of / len(some))


def _with_information(fit: Solution, information: Floats, unit: Floats) -> Solution:
    penalty = np.diag(prior_precision(unit) * fit.separated)
    return replace(fit, covariance=invert(information + penalty, ~fit.aliased))


def _with_diagnostics(
    fit: Solution, likelihood: BinaryLikelihood, null: Floats, unit: Floats
) -> Solution:
    """Adds the global tests, and the sandwich covariance of Liang and Zeger (1986).

    For G clusters with scores s, that is V (Σ s s') V, here times G / (G - 1).
    """
    found = likelihood.diagnostics(fit.estimates)
    sandwich = fit.covariance @ found.score_products @ fit.covariance
    return replace(
        fit,
        clustered=sandwich * found.clusters / max(found.clusters - 1, 1),
        tests=global_tests(lambda _: found.at_null, fit, null, slopes=unit > 0),
    )


def _maximise_in_few_passes(
    on_all: BinaryLikelihood,
    on_sample: BinaryLikelihood,
    warm: Solution,
    unit: Floats,
    tolerance: float,
) -> Solution:
    """The last step is tiny, so the thinned rows tell well enough how it changes the curvature."""
    last_beta = warm.estimates
    last_information = np.zeros_like(warm.covariance)

    def evaluate(beta: Floats) -> Evaluation:
        nonlocal last_beta, last_information
        likelihood, gradient, last_information = on_all.evaluate(beta)
        last_beta = beta
        return likelihood, gradient, last_information

    best = maximise(evaluate, _approach(on_all, warm, tolerance), unit, tolerance)
    # A rare term can still be moving when the likelihood as a whole is at rest.
    if best.converged and (np.abs(best.estimates - last_beta) * unit).max() > _TINY_STEP:
        best = maximise(evaluate, best.estimates, unit, tolerance)
    if not best.converged:
        return best
    _, _, after = on_sample.evaluate(best.estimates)
    _, _, before = on_sample.evaluate(last_beta)
    return _with_information(best, last_information + after - before, unit)


def _approach(on_all: BinaryLikelihood, warm: Solution, tolerance: float) -> Floats:
    """Cheap steps towards the maximum, for as long as they close in on it quickly."""
    in_memory = not isinstance(on_all.chunks, Lazy)
    if not in_memory and len(on_all.chunks) < MANY_PARTS:
        return warm.estimates
    on_some = replace(on_all, chunks=_some(on_all.chunks))
    close_enough = tolerance if in_memory else _ROUGH_GAIN

    def direction(beta: Floats) -> tuple[Floats, Floats]:
        """Rows in memory spare the curvature; rows that must be built first spare partitions."""
        if in_memory:
            return on_all.gradient(beta), warm.covariance
        _, gradient, information = on_some.evaluate(beta)
        return gradient, invert(np.nan_to_num(information), ~warm.aliased)

    beta = warm.estimates
    previous_beta = beta
    previous_gain = np.inf
    while True:
        with np.errstate(all="ignore"):
            gradient, inverse = direction(beta)
            step = inverse @ gradient
            gain = float(gradient @ step)
        # Written so that a gain of NaN also stops the search, and undoes the last step.
        if not gain < previous_gain / _QUICK_SHRINKING:
            return beta if gain < previous_gain else previous_beta
        # The next gain will be smaller by about as much again.
        coming_gain = gain * gain / previous_gain if np.isfinite(previous_gain) else gain
        previous_beta = beta
        previous_gain = gain
        beta = beta + step
        if coming_gain < close_enough:
            return beta
