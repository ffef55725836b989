"""Newton's method for binary regression, as sums over chunks of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from riskcore.compute import Flags, Floats, Ints, map_parts

Link = Literal["logit", "cloglog"]

_BLOCK = 4096  # rows at a time: a block and its temporaries stay in the processor's cache
_WARM_ROWS = 120_000
_MOST_STEPS = 80
_ALIASED = 1e-11  # share of a column's variation that the earlier columns leave unexplained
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
        eta = np.clip(eta, -300.0, 35.0)
        odds = np.exp(eta)
        survives = 1 / (1 + odds)
        chance = odds * survives
        return eta * y + np.log(survives), y - chance, chance * survives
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

    def evaluate(self, beta: Floats) -> tuple[float, Floats, Floats]:
        sums = map_parts(lambda chunk: self._sums(chunk, beta), self.chunks)
        likelihood, gradient, information = (sum(each) for each in zip(*sums, strict=True))
        return float(likelihood), gradient, information

    def _sums(self, chunk: Chunk, beta: Floats) -> tuple[float, Floats, Floats]:
        terms, rows = chunk.x.shape
        likelihood, gradient, information = 0.0, np.zeros(terms), np.zeros((terms, terms))
        centre, buffer = self.centre[:, None], np.empty((terms, _BLOCK))
        for start in range(0, rows, _BLOCK):
            block = slice(start, min(start + _BLOCK, rows))
            z = np.subtract(chunk.x[:, block], centre, out=buffer[:, : block.stop - start])
            parts = _row_terms(beta @ z, chunk.y[block], self.link)
            if chunk.weight is not None:
                for part in parts:
                    part *= chunk.weight[block]
            likelihood += parts[0].sum()
            gradient += z @ parts[1]
            z *= np.sqrt(parts[2])
            information += z @ z.T
        return likelihood, gradient, information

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

        products, clusters = zip(*map_parts(add, self.chunks), strict=True)
        return sum(products), sum(clusters)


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
    while exact:
        best = _maximise(problem, warm.beta, prior * separated, unit, 1e-14 * max(events, 100))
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
    kept_events = events[:: 1 + len(events) // (budget // 3)]
    wanted = min(budget - len(kept_events), budget // 6 + 10 * len(kept_events))
    kept_others = others[:: 1 + len(others) // wanted]
    index = np.sort(np.concatenate([kept_events, kept_others]))
    y = chunk.y[index]
    weight = np.where(
        y, len(events) / max(len(kept_events), 1), len(others) / max(len(kept_others), 1)
    )
    if chunk.weight is not None:
        weight *= chunk.weight[index]
    return Chunk(chunk.x[:, index], y, weight)


def _join(chunks: Sequence[Chunk]) -> Chunk:
    return Chunk(
        np.concatenate([chunk.x for chunk in chunks], axis=1),
        np.concatenate([chunk.y for chunk in chunks]),
        np.concatenate([chunk.weight for chunk in chunks if chunk.weight is not None]),
    )
