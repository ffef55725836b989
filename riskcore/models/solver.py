"""Newton's method for binary regression, as sums over chunks of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from riskcore.compute import Flags, Floats, Ints, map_parts, sum_parts

Link = Literal["logit", "cloglog"]

_BLOCK_BYTES = 900_000  # worked on at a time: few Python steps, yet within the processor's cache
_STRIP = 512  # rows per matrix product: BLAS has much faster code for small ones
_WARM_ROWS = 120_000
_MOST_STEPS = 80
_ALIASED = 1e-11  # share of a column's variation that the earlier columns leave unexplained
_WELL_CONDITIONED = 1e4
PRIOR_SPREAD = 2.5


@dataclass(frozen=True, eq=False)
class Chunk:
    """`x` has a row per term, the intercept first, and a column per observation.

    `groups` gives the first observation of each cluster.
    """

    x: Floats
    y: Flags
    weight: Floats | None = None
    groups: Ints | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """Aliased terms have an estimate of 0 and no variance; separated ones are penalised."""

    estimates: Floats
    covariance: Floats
    clustered: Floats | None
    log_likelihood: float
    aliased: Flags
    separated: Flags
    converged: bool


def probability(predictor: Floats, link: Link) -> Floats:
    odds = np.exp(np.minimum(predictor, 35.0))
    return odds / (1 + odds) if link == "logit" else -np.expm1(-odds)


def predictor_of(chance: float, link: Link) -> float:
    return float(np.log(chance / (1 - chance) if link == "logit" else -np.log1p(-chance)))


def _row_terms(eta: Floats, y: Flags, link: Link) -> tuple[Floats, Floats, Floats]:
    """Per row: log-likelihood, its slope in the predictor, and the expected information."""
    if link == "logit":
        outcome, eta = y.astype(eta.dtype), eta.clip(-300.0, 35.0)
        odds = np.exp(eta)
        survives = 1 / (1 + odds)
        chance = odds * survives
        return eta * outcome + np.log(survives), outcome - chance, chance * survives
    intensity = np.exp(np.clip(eta, -300.0, 5.0))
    chance = -np.expm1(-intensity)
    ratio = intensity / chance
    likelihood = -intensity
    likelihood[y] = np.log(chance[y])
    return likelihood, (y - chance) * ratio, ratio * intensity * (1 - chance)


@dataclass(frozen=True, eq=False)
class _Problem:
    """The likelihood in centred terms, which keeps large, narrow columns well conditioned."""

    chunks: Sequence[Chunk]
    link: Link
    centre: Floats
    precision: type = np.float64

    def evaluate(self, beta: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient and the information matrix."""
        likelihood, sums = sum_parts(lambda chunk: self._sums(chunk, beta), self.chunks)
        return float(likelihood), sums[-1], (sums[:-1] + sums[:-1].T) / 2

    def _sums(self, chunk: Chunk, beta: Floats) -> tuple[float, Floats]:
        terms, rows = chunk.x.shape
        strip_bytes = terms * _STRIP * np.dtype(self.precision).itemsize
        strips = min(max(1, _BLOCK_BYTES // strip_bytes), -(-rows // _STRIP))
        size, centre = strips * _STRIP, self.centre[:, None]
        centred: Floats = np.zeros((terms, size), self.precision)
        weighted: Floats = np.zeros((terms + 1, size), self.precision)
        beta = beta.astype(self.precision)
        # One product gives both sums: the weighted terms, and under them the slopes, by the terms.
        left = weighted.reshape(terms + 1, strips, _STRIP).transpose(1, 0, 2)
        right = centred.reshape(terms, strips, _STRIP).transpose(1, 2, 0)
        likelihood, sums = 0.0, np.zeros((strips, terms + 1, terms))
        for start in range(0, rows, size):
            block, used = slice(start, start + size), min(size, rows - start)
            z = np.subtract(chunk.x[:, block], centre, out=centred[:, :used])
            parts = _row_terms(np.dot(beta, z), chunk.y[block], self.link)
            if chunk.weight is not None:
                for part in parts:
                    part *= chunk.weight[block]
            likelihood += float(parts[0].sum())
            np.multiply(z, parts[2], out=weighted[:-1, :used])
            weighted[-1, :used], weighted[:, used:] = parts[1], 0
            sums += left @ right
        return likelihood, sums.sum(axis=0)

    def cluster_scores(self, beta: Floats) -> tuple[Floats, int]:
        """The sum of outer products of each cluster's score, and the number of clusters."""

        def add(chunk: Chunk) -> tuple[Floats, int]:
            assert chunk.groups is not None
            slope = _row_terms(beta @ chunk.x - beta @ self.centre, chunk.y, self.link)[1]
            if chunk.weight is not None:
                slope *= chunk.weight
            scores = np.array([np.add.reduceat(row * slope, chunk.groups) for row in chunk.x])
            scores -= np.outer(self.centre, scores[0])
            return scores @ scores.T, int(np.count_nonzero(scores[0]))

        products, clusters = sum_parts(add, self.chunks)
        return products, clusters


@dataclass(frozen=True, eq=False)
class _Optimum:
    beta: Floats
    inverse: Floats
    likelihood: float
    free: Flags
    diverging: Flags
    converged: bool


def solve(
    chunks: Sequence[Chunk], link: Link = "logit", clustered: bool = False, exact: bool = True
) -> Solution:
    """Maximise the likelihood. The data must hold both outcomes.

    Unless `exact`, stop at the warm start, which is close enough to rank terms.
    """
    budget = max(1000, _WARM_ROWS // len(chunks))
    thin = _join(map_parts(lambda chunk: _thin(chunk, budget), chunks))
    assert thin.weight is not None
    centre = thin.x @ thin.weight / thin.weight.sum()
    centre[0] = 0
    binary = np.all((thin.x == 0) | (thin.x == 1), axis=1)
    spread = 2 * thin.x.std(axis=1)
    unit = np.where(binary | (spread == 0), 1.0, spread)
    prior = (unit / PRIOR_SPREAD) ** 2
    prior[0] = 0
    events = float(thin.weight @ thin.y)

    start = np.zeros(len(centre))
    start[0] = predictor_of(events / thin.weight.sum(), link)
    # The faint prior keeps the start finite where the thinned rows are separated.
    best = warm = _maximise(
        _Problem([thin], link, centre), start, prior / 100, unit, tolerance=1e-2
    )
    problem, separated = _Problem(chunks, link, centre), np.zeros(len(centre), dtype=bool)
    tolerance = 1e-13 * max(events, 100)
    near = _approach(problem, warm) if exact else warm.beta
    while exact:
        best = _maximise(problem, near, prior * separated, unit, tolerance)
        if not (best.diverging & ~separated).any():
            break
        separated |= best.diverging

    uncentre = np.eye(len(centre))
    uncentre[0, 1:] = -centre[1:]
    bread, robust = uncentre @ best.inverse, None
    if clustered:
        meat, clusters = problem.cluster_scores(best.beta)
        robust = bread @ meat @ bread.T * clusters / max(clusters - 1, 1)
    return Solution(
        uncentre @ best.beta,
        bread @ uncentre.T,
        robust,
        best.likelihood,
        ~best.free,
        separated,
        best.converged,
    )


def _approach(problem: _Problem, warm: _Optimum) -> Floats:
    """Newton steps in single precision, at half the cost, where the terms are distinct enough."""
    size = np.sqrt(np.abs(np.diag(warm.inverse)))
    if not size.all() or np.linalg.cond(warm.inverse / np.outer(size, size)) > _WELL_CONDITIONED:
        return warm.beta
    rough, beta, previous = replace(problem, precision=np.float32), warm.beta, np.inf
    while previous > 1e-2:
        beta = beta.astype(np.float32).astype(float)
        with np.errstate(all="ignore"):
            _, gradient, information = rough.evaluate(beta)
        if not np.isfinite(information).all():
            return warm.beta
        step = invert(information) @ gradient
        gain = float(gradient @ step)
        if not gain < previous / 10:
            return warm.beta
        beta, previous = beta + step, gain
    return beta


def _maximise(
    problem: _Problem, beta: Floats, penalty: Floats, unit: Floats, tolerance: float
) -> _Optimum:
    likelihood, gradient, information = problem.evaluate(beta)
    free = independent_columns(information)
    if beta[~free].any():
        beta = beta * free
        likelihood, gradient, information = problem.evaluate(beta)
    previous, nothing = np.inf, np.zeros(len(beta), dtype=bool)
    for _ in range(_MOST_STEPS):
        inverse = invert(information + np.diag(penalty), free)
        slope = gradient - penalty * beta
        step = inverse @ slope
        gain = float(slope @ step)
        stalled = gain < 1e-3 and gain > 0.1 * previous
        # Under separation the likelihood has all but stopped rising while the steps stay long.
        moves = np.abs(step) * unit
        moves[0] = 0
        if stalled and moves.max() > 0.2:
            return _Optimum(beta, inverse, likelihood, free, moves > 0.1 * moves.max(), False)
        if gain < tolerance or (stalled and gain < 1e-9):
            return _Optimum(beta + step, inverse, likelihood + gain / 2, free, nothing, True)
        objective = likelihood - penalty @ beta**2 / 2
        for _ in range(30):
            trial = beta + step
            likelihood, gradient, information = problem.evaluate(trial)
            if likelihood - penalty @ trial**2 / 2 >= objective - 1e-11 * abs(objective):
                break
            step /= 2
        beta, previous = trial, gain
    return _Optimum(beta, inverse, likelihood, free, nothing, False)


def independent_columns(information: Floats) -> Flags:
    """In order, the columns that the earlier ones do not already explain."""
    size = np.sqrt(np.diag(information))
    size = np.where(size > 0, size, 1)
    rest = information / np.outer(size, size)
    free = np.zeros(len(size), dtype=bool)
    for column in range(len(size)):
        if rest[column, column] > _ALIASED:
            free[column] = True
            rest = rest - np.outer(rest[column], rest[column]) / rest[column, column]
    return free


def invert(information: Floats, free: Flags | None = None) -> Floats:
    """The inverse over the free terms, zero elsewhere."""
    free = np.ones(len(information), dtype=bool) if free is None else free
    kept = np.ix_(free, free)
    size = np.sqrt(np.maximum(np.abs(np.diag(information)[free]), 1e-150))
    scale = np.outer(size, size)
    inverse = np.zeros_like(information)
    inverse[kept] = np.linalg.pinv(information[kept] / scale, 1e-15, hermitian=True) / scale
    return inverse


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
