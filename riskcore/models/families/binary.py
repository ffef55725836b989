"""Logit, complementary log-log and linear probability equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from riskcore.compute import Floats, Lazy, OnDemand, map_parts, sum_parts
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.equation import Estimate, Outcome
from riskcore.models.estimation.newton import Solution
from riskcore.models.estimation.solver import Chunk, Link, probability, solve
from riskcore.models.terms.encoding import INTERCEPT, Encoding, column_names, predictor


@dataclass(frozen=True)
class Binary:
    link: Link
    encodings: tuple[Encoding, ...]
    estimates: tuple[float, ...]

    def chance(self, rows: Rows) -> Floats:
        return np.broadcast_to(self.narrow_chance(rows), rows.shape)

    def narrow_chance(self, rows: Rows, precision: type = float) -> Floats:
        """In the smallest shape that broadcasts to that of the rows."""
        return probability(
            predictor(self.encodings, np.array(self.estimates, precision), rows), self.link
        )


def estimate_binary(
    link: Link, portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
) -> Estimate:
    chunks = outcome.chunks(portfolio, encodings)
    fit = solve(chunks, link, "full" if full else "exact")
    if link == "linear":
        fit = _as_least_squares(fit, outcome.size(portfolio)[0])
    equation = Binary(link, tuple(encodings), tuple(fit.estimates.tolist()))
    result = Estimate.of(equation, outcome.name, column_names(encodings), fit, link != "linear")
    if full:
        events = chunks
        if isinstance(chunks, OnDemand):
            events = Lazy(
                partial(outcome.only_events().chunk, portfolio, encodings), portfolio.partitions
            )
        slope, statistics = _describe_fit(chunks, events, fit.estimates, link)
        table = result.table
        table["marginal_effect"] = (slope * table["estimate"]).where(table["term"] != INTERCEPT)
        result.statistics.update(statistics)
    return result


def _as_least_squares(fit: Solution, rows: int) -> Solution:
    """The solver takes the residual variance as 1."""
    squares = max(-2 * fit.log_likelihood, 1e-300)
    variance = squares / max(rows - int((~fit.aliased).sum()), 1)
    likelihood = -rows / 2 * (np.log(2 * np.pi * squares / rows) + 1)
    return replace(fit, covariance=fit.covariance * variance, log_likelihood=likelihood, tests={})


def _describe_fit(
    chunks: Sequence[Chunk], with_events: Sequence[Chunk], estimates: Floats, link: Link
) -> tuple[float, dict[str, float]]:
    """The mean slope of the chance in the predictor, and how well the rows are ranked."""

    def scores(chunk: Chunk) -> Floats:
        # Rounded, so that equal rows tie whatever the order of summation.
        return (estimates @ chunk.x).round(9)

    events = np.sort(np.concatenate(map_parts(lambda chunk: scores(chunk)[chunk.y], with_events)))

    def add(chunk: Chunk) -> list[float]:
        eta = scores(chunk)
        chance, others = probability(eta, link), np.sort(eta[~chunk.y])
        slope = (
            chance * (1 - chance) if link == "logit" else np.exp(eta.clip(max=35)) * (1 - chance)
        )
        if len(events) < len(others):
            below, up_to = (
                float(np.searchsorted(others, events, s).sum()) for s in ("left", "right")
            )
        else:
            below, up_to = (
                float((len(events) - np.searchsorted(events, others, s)).sum())
                for s in ("right", "left")
            )
        return [len(eta), slope.sum(), below, up_to - below, int((eta != chance).sum())]

    rows, slopes, concordant, tied, outside = sum_parts(add, chunks)
    pairs = len(events) * (rows - len(events))
    statistics = {"concordant": concordant / pairs, "tied": tied / pairs}
    if link == "linear":
        return 1.0, statistics | {"outside_unit_interval": outside / rows}
    return slopes / rows, statistics
