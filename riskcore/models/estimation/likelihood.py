"""The likelihood of a binary regression, tuned for speed, as sums over chunks of rows.

With predictor η and chance p, a row adds y ln p + (1 - y) ln(1 - p), where p = 1 / (1 + exp(-η))
for the logit and p = 1 - exp(-exp(η)) for the cloglog (McCullagh and Nelder, Generalized Linear
Models, chapter 4). The linear link is least squares: a row adds -(y - η)² / 2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from riskcore.compute import Flags, Floats, sum_parts
from riskcore.models.estimation.chunks import Chunk
from riskcore.models.estimation.newton import Evaluation

Link = Literal["logit", "cloglog", "linear"]

_BLOCK_BYTES = 1_200_000  # worked on at a time: few Python steps, yet within the processor's cache
_STRIP = 256  # rows per matrix product: BLAS has much faster code for small ones
_GRADIENT_BLOCK = 16_384
_FLOAT_BYTES = 8

# Predictors are held within these, so that no exponential overflows and no logarithm is of zero.
_LOWEST_LOGIT = -300.0
_HIGHEST_LOGIT = 35.0
_LOWEST_CLOGLOG = -80.0
_HIGHEST_CLOGLOG = 30.0


def probability(predictor: Floats, link: Link) -> Floats:
    """The inverse of the link. A linear probability is held within 0 and 1."""
    if link == "linear":
        return np.clip(predictor, 0, 1)
    odds = np.exp(np.clip(predictor, -np.inf, _HIGHEST_LOGIT))  # quicker than np.minimum
    return odds / (1 + odds) if link == "logit" else -np.expm1(-odds)


def predictor_of(chance: float, link: Link) -> float:
    """The link itself: ln(p / (1 - p)), ln(-ln(1 - p)) or p."""
    if link == "linear":
        return chance
    return float(np.log(chance / (1 - chance) if link == "logit" else -np.log1p(-chance)))


class _RowTerms(NamedTuple):
    """Per row: the log-likelihood, its slope in the predictor, and minus its second derivative."""

    likelihood: Floats
    slope: Floats
    information: Floats


def row_terms(eta: Floats, y: Flags, link: Link, expected: bool = False) -> _RowTerms:
    """At each row's predictor. `expected` asks for Fisher's information."""
    if link == "linear":
        return _RowTerms(-((y - eta) ** 2) / 2, y - eta, np.ones_like(eta))
    if link == "logit":
        outcome = y.astype(eta.dtype)
        eta = eta.clip(_LOWEST_LOGIT, _HIGHEST_LOGIT)
        odds = np.exp(eta)
        survives = 1 / (1 + odds)
        chance = odds * survives
        return _RowTerms(eta * outcome + np.log(survives), outcome - chance, chance * survives)
    intensity = np.exp(np.clip(eta, _LOWEST_CLOGLOG, _HIGHEST_CLOGLOG))
    chance = -np.expm1(-intensity)
    ratio = intensity / chance
    likelihood = -intensity
    likelihood[y] = np.log(chance[y])
    slope = (y - chance) * ratio
    if expected:
        return _RowTerms(likelihood, slope, ratio * intensity * (1 - chance))
    return _RowTerms(likelihood, slope, np.where(y, slope * (ratio - 1), intensity))


class Diagnostics(NamedTuple):
    """What clustered errors and the global tests need.

    score_products: the sum over clusters of the outer product of each one's score.
    at_null: the evaluation of the model with only an intercept.
    """

    score_products: Floats
    clusters: int
    at_null: Evaluation


@dataclass(frozen=True, eq=False)
class BinaryLikelihood:
    """The likelihood in centred terms, which keeps large, narrow columns well conditioned.

    `expected` asks for Fisher's information in place of the observed; only the cloglog's differ.
    """

    chunks: Sequence[Chunk]
    link: Link
    centre: Floats
    expected: bool = False

    def evaluate(self, beta: Floats) -> Evaluation:
        """The log-likelihood, its gradient and the information matrix, in one pass."""
        likelihood, gradient, information = sum_parts(
            lambda chunk: self._evaluate_chunk(chunk, beta), self.chunks
        )
        return float(likelihood), gradient, (information + information.T) / 2

    def gradient(self, beta: Floats) -> Floats:
        """At a quarter of the cost of `evaluate`, since it reads the rows where they are."""

        def add(chunk: Chunk) -> tuple[Floats]:
            total = np.zeros(len(beta))
            for start in range(0, len(chunk.y), _GRADIENT_BLOCK):
                block = slice(start, start + _GRADIENT_BLOCK)
                x = chunk.x[:, block]
                y = chunk.y[block]
                eta = beta @ x - beta @ self.centre
                if self.link == "logit":
                    slope = y - probability(eta, "logit")
                else:
                    slope = row_terms(eta, y, self.link).slope
                total += x @ (slope if chunk.weight is None else slope * chunk.weight[block])
            return (total,)

        (total,) = sum_parts(add, self.chunks)
        return total - self.centre * total[0]

    def diagnostics(self, beta: Floats) -> Diagnostics:
        """All of them in one pass. Every chunk must have `groups`."""

        def add(chunk: Chunk) -> tuple[Floats, int, Floats, Floats]:
            scores = self._cluster_scores(chunk, beta)
            weight = None if chunk.weight is None else chunk.weight[chunk.y]
            events = Chunk(chunk.x[:, chunk.y], chunk.y[chunk.y], weight)
            clusters = int(np.count_nonzero(scores[0]))
            return scores @ scores.T, clusters, self._moments(chunk), self._moments(events)

        products, clusters, of_all, of_events = sum_parts(add, self.chunks)
        return Diagnostics(products, clusters, self._at_null(of_all, of_events))

    def _evaluate_chunk(self, chunk: Chunk, beta: Floats) -> Evaluation:
        terms, rows = chunk.x.shape
        strip_bytes = terms * _STRIP * _FLOAT_BYTES
        strips = max(1, min(_BLOCK_BYTES // strip_bytes, math.ceil(rows / _STRIP)))
        size = strips * _STRIP
        centre = self.centre[:, None]
        centred = np.zeros((terms, size))
        weighted = np.zeros((terms + 1, size))
        # One product gives both sums: the weighted terms, and under them the slopes, by the terms.
        left = weighted.reshape(terms + 1, strips, _STRIP).transpose(1, 0, 2)
        right = centred.reshape(terms, strips, _STRIP).transpose(1, 2, 0)
        likelihood = 0.0
        sums = np.zeros((strips, terms + 1, terms))
        for start in range(0, rows, size):
            block = slice(start, start + size)
            used = min(size, rows - start)
            z = np.subtract(chunk.x[:, block], centre, out=centred[:, :used])
            by_row = row_terms(np.dot(beta, z), chunk.y[block], self.link, self.expected)
            if chunk.weight is not None:
                for values in by_row:
                    values *= chunk.weight[block]
            likelihood += float(by_row.likelihood.sum())
            np.multiply(z, by_row.information, out=weighted[:-1, :used])
            weighted[-1, :used] = by_row.slope
            weighted[:, used:] = 0
            sums += left @ right
        total = sums.sum(axis=0)
        return likelihood, total[-1], total[:-1]

    def _cluster_scores(self, chunk: Chunk, beta: Floats) -> Floats:
        """Terms by clusters."""
        assert chunk.groups is not None
        slope = row_terms(beta @ chunk.x - beta @ self.centre, chunk.y, self.link).slope
        if chunk.weight is not None:
            slope *= chunk.weight
        scores = np.array([np.add.reduceat(row * slope, chunk.groups) for row in chunk.x])
        scores -= np.outer(self.centre, scores[0])
        return scores

    def _moments(self, chunk: Chunk) -> Floats:
        """The weighted cross-products of the centred terms: least squares' information."""
        least_squares = replace(self, link="linear")
        _, _, information = least_squares._evaluate_chunk(chunk, np.zeros(len(self.centre)))
        return information

    def _at_null(self, of_all: Floats, of_events: Floats) -> Evaluation:
        """With one chance for all rows, the moments of the rows of each outcome are enough."""
        moments = np.array([of_all - of_events, of_events])
        # The intercept comes first, so its products are the terms' sums and the count of rows.
        sums = moments[:, 0]
        counts = moments[:, 0, 0]
        eta = np.full(2, predictor_of(of_events[0, 0] / of_all[0, 0], self.link))
        by_outcome = row_terms(eta, np.array([False, True]), self.link, self.expected)
        information = np.tensordot(by_outcome.information, moments, 1)
        return float(by_outcome.likelihood @ counts), by_outcome.slope @ sums, information
