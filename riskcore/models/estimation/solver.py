"""Binary regression, tuned for speed, as sums over chunks of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from riskcore.compute import MANY_PARTS, Flags, Floats, Ints, Lazy, map_parts, sum_parts
from riskcore.models.estimation.newton import (
    Solution,
    climb,
    global_tests,
    invert,
    maximise,
    prior_precision,
)

Link = Literal["logit", "cloglog", "linear"]

_BLOCK_BYTES = 1_200_000  # worked on at a time: few Python steps, yet within the processor's cache
_STRIP = 256  # rows per matrix product: BLAS has much faster code for small ones
_WARM_ROWS = 120_000
_GRADIENT_BLOCK = 16_384
_TINY_STEP = 2e-4
_MANY_ROWS = 1_000_000  # from which passes are dear enough to be spared


@dataclass(frozen=True, eq=False)
class Chunk:
    """`x` has a row per term, the intercept first, and a column per observation.

    `groups` gives the first observation of each cluster; `more` is for other likelihoods' needs.
    """

    x: Floats
    y: Flags
    weight: Floats | None = None
    groups: Ints | None = None
    more: Any = None


def probability(predictor: Floats, link: Link) -> Floats:
    if link == "linear":
        return np.clip(predictor, 0, 1)
    odds = np.exp(np.minimum(predictor, 35.0))
    return odds / (1 + odds) if link == "logit" else -np.expm1(-odds)


def predictor_of(chance: float, link: Link) -> float:
    if link == "linear":
        return chance
    return float(np.log(chance / (1 - chance) if link == "logit" else -np.log1p(-chance)))


def _row_terms(
    eta: Floats, y: Flags, link: Link, expected: bool = False
) -> tuple[Floats, Floats, Floats]:
    """Per row: log-likelihood, its slope in the predictor, and the information."""
    if link == "linear":
        return -((y - eta) ** 2) / 2, y - eta, np.ones_like(eta)
    if link == "logit":
        outcome, eta = y.astype(eta.dtype), eta.clip(-300.0, 35.0)
        odds = np.exp(eta)
        survives = 1 / (1 + odds)
        chance = odds * survives
        return eta * outcome + np.log(survives), outcome - chance, chance * survives
    intensity = np.exp(np.clip(eta, -80.0, 30.0))
    chance = -np.expm1(-intensity)
    ratio = intensity / chance
    likelihood = -intensity
    likelihood[y] = np.log(chance[y])
    slope = (y - chance) * ratio
    if expected:
        return likelihood, slope, ratio * intensity * (1 - chance)
    return likelihood, slope, np.where(y, slope * (ratio - 1), intensity)


@dataclass(frozen=True, eq=False)
class _Problem:
    """The likelihood in centred terms, which keeps large, narrow columns well conditioned."""

    chunks: Sequence[Chunk]
    link: Link
    centre: Floats
    expected: bool = False

    def evaluate(self, beta: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient and the information matrix."""
        likelihood, sums = sum_parts(lambda chunk: self._sums(chunk, beta), self.chunks)
        return float(likelihood), sums[-1], (sums[:-1] + sums[:-1].T) / 2

    def gradient(self, beta: Floats) -> Floats:
        """At a quarter of the cost of `evaluate`, since it reads the rows where they are."""

        def add(chunk: Chunk) -> tuple[Floats]:
            total = np.zeros(len(beta))
            for start in range(0, len(chunk.y), _GRADIENT_BLOCK):
                block = slice(start, start + _GRADIENT_BLOCK)
                x, y = chunk.x[:, block], chunk.y[block]
                eta = beta @ x - beta @ self.centre
                logit = self.link == "logit"
                slope = y - probability(eta, "logit") if logit else _row_terms(eta, y, self.link)[1]
                total += x @ (slope if chunk.weight is None else slope * chunk.weight[block])
            return (total,)

        (total,) = sum_parts(add, self.chunks)
        return total - self.centre * total[0]

    def _sums(self, chunk: Chunk, beta: Floats) -> tuple[float, Floats]:
        terms, rows = chunk.x.shape
        strip_bytes = terms * _STRIP * 8
        strips = max(1, min(_BLOCK_BYTES // strip_bytes, -(-rows // _STRIP)))
        size, centre = strips * _STRIP, self.centre[:, None]
        centred = np.zeros((terms, size))
        weighted = np.zeros((terms + 1, size))
        # One product gives both sums: the weighted terms, and under them the slopes, by the terms.
        left = weighted.reshape(terms + 1, strips, _STRIP).transpose(1, 0, 2)
        right = centred.reshape(terms, strips, _STRIP).transpose(1, 2, 0)
        likelihood, sums = 0.0, np.zeros((strips, terms + 1, terms))
        for start in range(0, rows, size):
            block, used = slice(start, start + size), min(size, rows - start)
            z = np.subtract(chunk.x[:, block], centre, out=centred[:, :used])
            parts = _row_terms(np.dot(beta, z), chunk.y[block], self.link, self.expected)
            if chunk.weight is not None:
                for part in parts:
                    part *= chunk.weight[block]
            likelihood += float(parts[0].sum())
            np.multiply(z, parts[2], out=weighted[:-1, :used])
            weighted[-1, :used], weighted[:, used:] = parts[1], 0
            sums += left @ right
        return likelihood, sums.sum(axis=0)

    def diagnostics(self, beta: Floats) -> tuple[Floats, int, tuple[float, Floats, Floats]]:
        """In one pass: the sum of outer products of each cluster's score, the number of clusters,
        and `evaluate` for the model with only an intercept.
        """

        def add(chunk: Chunk) -> tuple[Any, ...]:
            assert chunk.groups is not None
            slope = _row_terms(beta @ chunk.x - beta @ self.centre, chunk.y, self.link)[1]
            if chunk.weight is not None:
                slope *= chunk.weight
            scores = np.array([np.add.reduceat(row * slope, chunk.groups) for row in chunk.x])
            scores -= np.outer(self.centre, scores[0])
            # With one chance for all rows, sums over the rows of each outcome are enough.
            weight = np.ones(len(chunk.y)) if chunk.weight is None else chunk.weight
            events = Chunk(chunk.x[:, chunk.y], chunk.y[chunk.y], weight[chunk.y])
            moments = (plain._sums(each, 0 * beta)[1][:-1] for each in (chunk, events))
            return scores @ scores.T, int(np.count_nonzero(scores[0])), *moments

        plain = replace(self, link="linear")
        products, clusters, of_all, of_events = sum_parts(add, self.chunks)
        moments = np.array([of_all - of_events, of_events])
        eta = np.full(2, predictor_of(of_events[0, 0] / of_all[0, 0], self.link))
        terms = _row_terms(eta, np.array([False, True]), self.link, self.expected)
        likelihood, gradient, information = (np.tensordot(each, moments, 1) for each in terms)
        return products, clusters, (float(likelihood[0, 0]), gradient[0], information)


@dataclass(frozen=True, eq=False)
class Scaling:
    """Each term's mean, and its natural unit: 1 for a dummy, else two standard deviations.

    Both are 0 for the intercept. `thin` is the weighted sample of rows they were taken from.
    """

    centre: Floats
    unit: Floats
    thin: Chunk

    @classmethod
    def of(cls, chunks: Sequence[Chunk]) -> "Scaling":
        def thinned(some: Sequence[Chunk]) -> Chunk:
            budget = max(300, _WARM_ROWS // len(some))
            joined = _join(map_parts(lambda chunk: _thin(chunk, budget), some))
            assert joined.weight is not None
            return replace(joined, weight=joined.weight * len(chunks) / len(some))

        thin = thinned(_some(chunks))
        if len(_some(chunks)) < len(chunks) and min(thin.y.sum(), (~thin.y).sum()) < 1000:
            thin = thinned(chunks)
        centre = np.average(thin.x, axis=1, weights=thin.weight)
        binary = np.all((thin.x == 0) | (thin.x == 1), axis=1)
        spread = 2 * thin.x.std(axis=1)
        # A term that is nearly always zero is measured where it is not.
        share = np.count_nonzero(thin.x, axis=1) / len(thin.y)
        spread = np.where(share < 0.02, spread / 2 / np.sqrt(np.maximum(share, 1e-12)), spread)
        unit = np.where(binary | (spread == 0), 1.0, spread)
        centre[0] = unit[0] = 0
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
    effort: Literal["rough", "exact", "full"] = "exact",
) -> Solution:
    """Maximise the likelihood. The data must hold both outcomes.

    "rough" stops at the warm start, which is close enough to rank terms; "full" adds clustered
    errors and the global tests.
    """
    scaling = Scaling.of(chunks)
    centre, unit, thin = scaling.centre, scaling.unit, scaling.thin
    assert thin.weight is not None
    events = float(thin.weight @ thin.y)
    null = np.zeros(len(centre))
    null[0] = predictor_of(events / thin.weight.sum(), link)
    many = thin.weight.sum() > _MANY_ROWS and effort != "rough"
    warm = _Problem(_pieces(thin, 4 if many else 1), link, centre)
    # The faint prior keeps the start finite where the thinned rows are separated.
    best = climb(warm.evaluate, null, prior_precision(unit) / 100, unit, 1e-1 if many else 1e-2)
    problem = _Problem(chunks, link, centre)
    if many:
        best = _maximise_in_few_passes(problem, warm, best, unit, 1e-9 * max(events, 100))
    elif effort != "rough":
        best = maximise(problem.evaluate, best.estimates, unit, 1e-13 * max(events, 100))
    if link == "cloglog" and effort != "rough":
        # Steps use the observed information, which is faster; errors the expected, as is usual.
        problem = replace(problem, expected=True)
        best = _with_information(best, problem.evaluate(best.estimates)[2], unit)
    if effort == "full":
        meat, clusters, at_null = problem.diagnostics(best.estimates)
        robust = best.covariance @ meat @ best.covariance * clusters / max(clusters - 1, 1)
        best = replace(
            best, clustered=robust, tests=global_tests(lambda _: at_null, best, null, unit > 0)
        )
    return best.mapped(scaling.uncentre)


def _some(chunks: Sequence[Chunk]) -> Sequence[Chunk]:
    """Each partition is a random sample of the loans, so a few of many make a good start."""
    if isinstance(chunks, Lazy) and len(chunks) >= MANY_PARTS:
        return Lazy(chunks.__getitem__, range(0, len(chunks), 16))
    return chunks


def _maximise_in_few_passes(
    problem: _Problem, thin: _Problem, warm: Solution, unit: Floats, tolerance: float
) -> Solution:
    """The last step is tiny, so the thinned rows tell well enough how it changes the curvature."""
    passes: list[tuple[Floats, Floats]] = []

    def evaluate(beta: Floats) -> tuple[float, Floats, Floats]:
        found = problem.evaluate(beta)
        passes.append((beta, found[2]))
        return found

    best = maximise(evaluate, _approach(problem, warm, tolerance), unit, tolerance)
    # A rare term can still be moving when the likelihood as a whole is at rest.
    if best.converged and (np.abs(best.estimates - passes[-1][0]) * unit).max() > _TINY_STEP:
        best = maximise(evaluate, best.estimates, unit, tolerance)
    if not best.converged:
        return best
    beta, information = passes[-1]
    information = information + thin.evaluate(best.estimates)[2] - thin.evaluate(beta)[2]
    return _with_information(best, information, unit)


def _with_information(fit: Solution, information: Floats, unit: Floats) -> Solution:
    penalty = np.diag(prior_precision(unit) * fit.separated)
    return replace(fit, covariance=invert(information + penalty, ~fit.aliased))


def _approach(problem: _Problem, warm: Solution, tolerance: float) -> Floats:
    """Cheap steps towards the maximum, for as long as they close in on it quickly."""
    some = replace(problem, chunks=_some(problem.chunks))
    held = not isinstance(problem.chunks, Lazy)
    if not held and some.chunks is problem.chunks:
        return warm.estimates

    def direction(beta: Floats) -> tuple[Floats, Floats]:
        """Rows in memory spare the curvature; rows that must be built first spare partitions."""
        if held:
            return problem.gradient(beta), warm.covariance
        _, gradient, information = some.evaluate(beta)
        return gradient, invert(np.nan_to_num(information), ~warm.aliased)

    last = beta = warm.estimates
    previous = np.inf
    while True:
        with np.errstate(all="ignore"):
            gradient, inverse = direction(beta)
            step = inverse @ gradient
            gain = float(gradient @ step)
        if not gain < previous / 10:
            return beta if gain < previous else last
        # The next gain will be smaller by about as much again.
        coming = gain * gain / previous if previous < np.inf else gain
        last, beta, previous = beta, beta + step, gain
        if coming < (tolerance if held else 1e-2):
            return beta


def _pieces(chunk: Chunk, count: int) -> list[Chunk]:
    assert chunk.weight is not None
    split = (np.array_split(each, count, axis=-1) for each in (chunk.x, chunk.y, chunk.weight))
    return [Chunk(*piece) for piece in zip(*split, strict=True)]


def _thin(chunk: Chunk, budget: int) -> Chunk:
    """Evenly spaced rows of each outcome, weighted to stand for the rest."""
    counted = True if chunk.weight is None else chunk.weight > 0
    events, others = np.flatnonzero(chunk.y & counted), np.flatnonzero(~chunk.y & counted)
    kept_events = events[:: 1 + len(events) // (budget // 2)]
    wanted = min(budget - len(kept_events), budget // 6 + 10 * len(kept_events))
    kept_others = others[:: 1 + len(others) // wanted]
    index = np.sort(np.concatenate([kept_events, kept_others]))
    y = chunk.y[index]
    weight = np.where(
        y, len(events) / max(len(kept_events), 1), len(others) / max(len(kept_others), 1)
    )
    if chunk.weight is not None:
        weight *= chunk.weight[index]
    return Chunk(np.array([row[index] for row in chunk.x]), y, weight)


def _join(chunks: Sequence[Chunk]) -> Chunk:
    return Chunk(
        np.concatenate([chunk.x for chunk in chunks], axis=1),
        np.concatenate([chunk.y for chunk in chunks]),
        np.concatenate([chunk.weight for chunk in chunks if chunk.weight is not None]),
    )
