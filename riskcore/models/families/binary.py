"""Logit, complementary log-log and linear probability equations, and their families."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from riskcore.compute import Floats, Lazy, OnDemand, map_parts, sum_parts
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.equation import Estimate, Outcome
from riskcore.models.estimation.factor import Sizes
from riskcore.models.estimation.newton import Solution
from riskcore.models.estimation.posterior import natural_units, posterior_mode
from riskcore.models.estimation.solver import Chunk, Link, Scaling, probability, solve
from riskcore.models.families.hazard import TINY, HazardModel
from riskcore.models.spec import Spec
from riskcore.models.terms import priors
from riskcore.models.terms.encoding import INTERCEPT, Encoding, column_names, predictor
from riskcore.models.terms.learning import predicts_whole_horizon

LARGEST_PREDICTOR = 35  # beyond it a chance is 1 to machine precision
_SCORE_DECIMALS = 9  # so that equal rows tie whatever the order of summation


@dataclass(frozen=True)
class Binary:
    """The chance of an event as `link` of xβ. `estimates` is β, the intercept first."""

    link: Link
    encodings: tuple[Encoding, ...]
    estimates: tuple[float, ...]

    def chance(self, rows: Rows) -> Floats:
        """Of the event in each row's period, in the shape of the rows."""
        log_odds = predictor(self.encodings, np.array(self.estimates), rows)
        return np.broadcast_to(probability(log_odds, self.link), rows.shape)


@dataclass(frozen=True)
class State:
    """The moves from one state of arrears: each is an equation, or a chance if it never varied.

    `lands` shares a roll among the later states and default, and a cure among earlier ones.
    """

    roll: Binary | float
    prepay: Binary | float
    cure: Binary | float
    lands: tuple[float, ...]


class BinaryModel(HazardModel):
    """A discrete-time hazard: a binary regression on the loan-periods at risk (Allison, 1982)."""

    equation_type = Binary
    likelihood_of = "default"
    link: ClassVar[Link]

    @classmethod
    def estimate(
        cls, portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
    ) -> Estimate:
        """By `estimate_binary`, under the family's link."""
        return estimate_binary(cls.link, portfolio, outcome, encodings, full)

    @classmethod
    def estimate_under(
        cls,
        spec: Spec,
        portfolio: Portfolio,
        outcome: Outcome,
        encodings: Sequence[Encoding],
        full: bool,
    ) -> Estimate:
        """With the priors and the common factor that the Spec asks for."""
        return estimate_binary(cls.link, portfolio, outcome, encodings, full, spec)

    def as_chain(self) -> tuple[State, ...]:
        """A hazard is a chain of one state, whose roll is the default."""
        exits = [each for each in (self.default, self.prepayment) if each]
        if (
            self.link == "linear"
            or "horizon" in self.traits.settings
            or any(e.beyond for e in exits)
        ):
            return ()
        prepay = self.prepayment.equation if self.prepayment else 0.0
        return (State(self.default.equation, prepay, 0.0, (0.0, 1.0)),)


class LogitModel(BinaryModel):
    """The hazard is 1 / (1 + exp(-xβ))."""

    link = "logit"


class CloglogModel(BinaryModel):
    """The hazard is 1 - exp(-exp(xβ)): grouped Cox (Prentice and Gloeckler, 1978)."""

    link = "cloglog"


class LinearModel(BinaryModel):
    """The hazard is xβ, by least squares, and is cut off at 0 and 1."""

    link = "linear"
    likelihood_of = "normal residuals"


def estimate_binary(
    link: Link,
    portfolio: Portfolio,
    outcome: Outcome,
    encodings: Sequence[Encoding],
    full: bool,
    spec: Spec | None = None,
) -> Estimate:
    """Maximise Σ y ln p + (1 - y) ln(1 - p) over the exposed rows; if linear, least squares.

    See McCullagh and Nelder (1989), chapter 4. `full` adds errors clustered by loan, the global
    tests, average marginal effects and the share of concordant pairs. A step towards default then
    gets the priors and the common factor that a `spec` asks for.
    """
    first = portfolio.periods[0]
    chunks = outcome.chunks(portfolio, encodings, lambda rows: rows.period - first)
    scaling = Scaling.of(chunks)
    is_step = bool(spec and portfolio.timed and outcome.direction > 0 and link != "linear")
    with_priors = bool(spec and is_step and priors.uses_priors(spec))
    # Under priors, a forecast needs nothing of the maximum but its likelihood.
    effort: Any = "full" if full else "close" if with_priors else "exact"
    fit = most_likely = solve(chunks, link, effort, scaling)
    if spec and is_step:
        with_factor = spec.follows_cycle and not predicts_whole_horizon(spec)
        sizes = Sizes(portfolio.calendar.months) if with_factor else None
        if with_priors or sizes:
            prior = priors.prior_of(encodings, natural_units(chunks), with_priors, fit.separated)
            fit = posterior_mode(chunks, link, scaling, fit, prior, len(portfolio.periods), sizes)
            # A term with an assumed effect has an estimate, whatever its rows lack.
            fit = replace(fit, separated=fit.separated & (prior.mean == 0))
        # Selection saw no factor. No automatic term may make a recession look good.
        perverse = priors.against_priors(encodings, fit.estimates)
        perverse = [each for each in perverse if each.term.name not in spec.added]
        if spec.is_automatic and perverse:
            others = [each for each in encodings if each is not perverse[-1]]
            return estimate_binary(link, portfolio, outcome, others, full, spec)
    if link == "linear":
        rows, _ = outcome.size(portfolio)
        fit = _as_least_squares(fit, rows)
    equation = Binary(link, tuple(encodings), tuple(fit.estimates.tolist()))
    names = column_names(encodings)
    result = Estimate.of(equation, outcome.name, names, fit, ratios=link != "linear")
    result.tables.update(priors.prior_tables(encodings, most_likely.estimates, fit.estimates))
    if not full:
        return result
    with_events = chunks
    if isinstance(chunks, OnDemand):
        # Building just the events' rows costs less than another pass over all of them.
        build = partial(outcome.only_events().chunk, portfolio, encodings)
        with_events = Lazy(build, portfolio.partitions)
    slope, statistics = _describe_fit(chunks, with_events, fit.estimates, link)
    table = result.table
    table["marginal_effect"] = (slope * table["estimate"]).where(table["term"] != INTERCEPT)
    return replace(result, statistics=result.statistics | statistics)


def _as_least_squares(fit: Solution, rows: int) -> Solution:
    """The solver takes the residual variance as 1; this puts in its estimate.

    With n rows, k terms and a sum of squares S, the variance is S / (n - k) and the normal
    log-likelihood is -n / 2 (ln(2π S / n) + 1).
    """
    squares = max(-2 * fit.log_likelihood, TINY)
    terms = int((~fit.aliased).sum())
    variance = squares / max(rows - terms, 1)
    likelihood = -rows / 2 * (np.log(2 * np.pi * squares / rows) + 1)
    return replace(fit, covariance=fit.covariance * variance, log_likelihood=likelihood, tests={})


def _describe_fit(
    chunks: Sequence[Chunk], with_events: Sequence[Chunk], estimates: Floats, link: Link
) -> tuple[float, dict[str, float]]:
    """The mean slope of the chance in the predictor, and how well the rows are ranked."""

    def scores_of(chunk: Chunk) -> Floats:
        return (estimates @ chunk.x).round(_SCORE_DECIMALS)

    by_chunk = map_parts(lambda chunk: scores_of(chunk)[chunk.y], with_events)
    events = np.sort(np.concatenate(by_chunk))

    def add(chunk: Chunk) -> list[float]:
        scores = scores_of(chunk)
        chance = probability(scores, link)
        concordant, tied = _count_pairs(events, np.sort(scores[~chunk.y]))
        cut_off = int((scores != chance).sum())  # means something only under the linear link
        return [len(scores), _sum_of_slopes(scores, chance, link), concordant, tied, cut_off]

    rows, slopes, concordant, tied, cut_off = sum_parts(add, chunks)
    pairs = len(events) * (rows - len(events))
    statistics = {"concordant": concordant / pairs, "tied": tied / pairs}
    if link == "linear":
        statistics["outside_unit_interval"] = cut_off / rows
    return slopes / rows, statistics


def _sum_of_slopes(scores: Floats, chance: Floats, link: Link) -> float:
    """Of the chance in the linear predictor, over the rows."""
    if link == "linear":
        return len(scores)
    if link == "logit":
        return (chance * (1 - chance)).sum()
    return (np.exp(scores.clip(max=LARGEST_PREDICTOR)) * (1 - chance)).sum()


def _count_pairs(events: Floats, others: Floats) -> tuple[float, float]:
    """From sorted scores: the pairs in which the event scores higher, and those that tie."""
    # Looking the shorter array up in the longer one is faster.
    if len(events) < len(others):
        higher = np.searchsorted(others, events, "left").sum()
        not_lower = np.searchsorted(others, events, "right").sum()
    else:
        higher = (len(events) - np.searchsorted(events, others, "right")).sum()
        not_lower = (len(events) - np.searchsorted(events, others, "left")).sum()
    return float(higher), float(not_lower - higher)
