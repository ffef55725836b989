"""Hazards that differ between borrowers in a way that is never observed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from riskcore.cache import cached_property
from riskcore.compute import Floats, Ints
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.equation import Equation
from riskcore.models.estimation.solver import Chunk, probability
from riskcore.models.families.binary import Binary
from riskcore.models.families.hazard import TINY
from riskcore.models.families.income import Incomes
from riskcore.models.model import Model
from riskcore.models.terms.encoding import predictor

# These keep odds, and products of two of them, within double precision.
LEAST_LOG_ODDS = -60
MOST_LOG_ODDS = 30

_ASSUMED_LTV = 0.8


def initial_ltv(rows: Rows) -> Floats:
    """As a fraction: the original LTV, or else the first one reported."""
    portfolio = rows.portfolio
    column = portfolio.roles.get("original_ltv") or portfolio.roles["ltv"]
    first_rows = rows.partition.first_row[rows.index]
    ltv = rows.partition.numbers(column)[first_rows].astype(float)
    unit = portfolio.original_ltv_unit if "original_ltv" in portfolio.roles else portfolio.ltv_unit
    return np.nan_to_num(ltv / unit, nan=_ASSUMED_LTV)


@dataclass(frozen=True)
class Kinds:
    """The kinds of borrower: each one's share, and its shift in the two equations' log odds."""

    shares: tuple[float, ...]
    default: tuple[float, ...]
    prepayment: tuple[float, ...]
    scaled_by_ltv: bool = False


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MixtureModel(Model):
    """Logit hazards, shifted by a kind of borrower that a loan keeps for life.

    With `incomes`, the hazard of default is also averaged over each row's log incomes, whose
    coefficient is `income_effect`.
    """

    kind = "mixture"

    default: Binary
    prepayment: Binary | None
    kinds: Kinds
    incomes: Incomes | None = None
    income_effect: float = 0.0

    @property
    def equations(self) -> Sequence[Equation]:
        """Those for default and prepayment, before any kind's shift."""
        return [each for each in (self.default, self.prepayment) if each]

    def memory(self, portfolio: Portfolio) -> int:
        """A loan's whole history, which is the evidence for its kind."""
        return len(portfolio.periods)

    def by_kind(self, rows: Rows) -> Iterator[tuple[Floats, Floats]]:
        """For each kind in turn: the chance of default, and that of prepayment given none."""
        default = _log_odds(self.default, rows)
        prepayment = _log_odds(self.prepayment, rows)
        scale = initial_ltv(rows) if self.kinds.scaled_by_ltv else 1.0
        income_ratios = np.ones((1, 1))  # draws by loans, of what income does to the odds
        if self.incomes:
            income_ratios = np.exp(self.income_effect * self.incomes.of(rows)).T
        for shift, prepayment_shift in zip(self.kinds.default, self.kinds.prepayment, strict=True):
            odds = np.exp(np.minimum(default + shift * scale, MOST_LOG_ODDS))
            lasts = sum(1 / (1 + odds * ratio) for ratio in income_ratios) / len(income_ratios)
            yield np.asarray(1 - lasts), probability(prepayment + prepayment_shift, "logit")

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """The kinds' hazards, weighted by Bayes' rule: a loan that has lasted tends to last."""
        own, so_far = self._evidence(rows)
        projected = np.ndim(rows.ahead) > 0
        # A past row's hazard must not know that row's outcome.
        evidence = so_far[rows.index] if projected else so_far[rows.index] - own[rows.index]
        weights = softmax(evidence + np.log(self.kinds.shares), axis=1).T
        at_risk = np.zeros(rows.shape)
        defaults = np.zeros(rows.shape)
        prepayments = np.zeros(rows.shape)
        for weight, (default, prepayment) in zip(weights, self.by_kind(rows), strict=True):
            alive = np.broadcast_to(weight, rows.shape).copy()
            if projected:
                alive[1:] *= np.cumprod((1 - default) * (1 - prepayment), axis=0)[:-1]
            at_risk += alive
            defaults += alive * default
            prepayments += alive * (1 - default) * prepayment
        at_risk = np.maximum(at_risk, TINY)
        return defaults / at_risk, prepayments / at_risk

    def _evidence(self, rows: Rows) -> tuple[Floats, Floats]:
        """Rows by kinds: the log chance of each row's outcome, and its running sum by loan."""
        part = rows.partition
        if part not in self._known:
            of_outcome = []
            for default, prepayment in self.by_kind(Rows.history(rows.portfolio, part)):
                given_no_default = np.where(part.prepaid, prepayment, 1 - prepayment)
                of_outcome.append(np.where(part.default, default, (1 - default) * given_no_default))
            own = np.log(np.maximum(np.column_stack(of_outcome), TINY))
            so_far = pd.DataFrame(own).groupby(part.first_row).cumsum().to_numpy()
            self._known[part] = (own, so_far)
        return self._known[part]

    @cached_property
    def _known(self) -> WeakKeyDictionary[Partition, tuple[Floats, Floats]]:
        return WeakKeyDictionary()

    def forget(self) -> None:
        """Drop the evidence that was kept for each partition."""
        vars(self).pop("_known", None)


def _log_odds(equation: Binary | None, rows: Rows) -> Floats:
    """An exit with no equation never happens."""
    if equation is None:
        return np.broadcast_to(-np.inf, rows.shape)
    log_odds = predictor(equation.encodings, np.array(equation.estimates), rows)
    return np.broadcast_to(log_odds, rows.shape)


def loan_blocks(chunk: Chunk, rows: int) -> Iterator[tuple[slice, Ints]]:
    """Runs of whole loans with about so many rows, and each loan's first row within its run."""
    assert chunk.groups is not None
    firsts = np.unique(np.searchsorted(chunk.groups, np.arange(0, len(chunk.y), rows)))
    edges = np.append(chunk.groups, len(chunk.y))
    for first, last in pairwise(np.unique([*firsts, len(chunk.groups)])):
        yield slice(edges[first], edges[last]), chunk.groups[first:last] - edges[first]


class Mixed(NamedTuple):
    """The likelihood of some loans whose kinds are not known."""

    log_likelihood: float
    gradient: Floats
    posterior: Floats  # kinds by rows: the chance that the row's loan is of each kind
    lost_information: Floats  # by not knowing the kinds


def mix(log_joint: Floats, scores: Floats, rows_per_loan: Ints) -> Mixed:
    """Sum each loan's likelihood over the kinds.

    `log_joint` is kinds by loans: the log chance of the kind and of the loan's history under it.
    `scores` is kinds by parameters by loans: its gradient. The mixture's gradient is the scores'
    posterior mean, and the information lost is their posterior variance (Louis, 1982).
    """
    totals = logsumexp(log_joint, axis=0)
    posterior = np.exp(log_joint - totals)
    mean = np.einsum("kl,kpl->pl", posterior, scores)
    deviations = (scores - mean) * np.sqrt(posterior)[:, None]
    return Mixed(
        log_likelihood=float(totals.sum()),
        gradient=mean.sum(axis=1),
        posterior=np.repeat(posterior, rows_per_loan, axis=1),
        lost_information=(deviations @ deviations.transpose(0, 2, 1)).sum(axis=0),
    )
