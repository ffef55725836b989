"""Hazards that differ between borrowers in a way that is never observed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from riskcore.compute import Floats, Ints
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.equation import Equation
from riskcore.models.estimation.solver import Chunk, probability
from riskcore.models.families.binary import Binary
from riskcore.models.families.income import Incomes
from riskcore.models.model import Model
from riskcore.models.terms.encoding import predictor

_ASSUMED_LTV = 0.8


def initial_ltv(rows: Rows) -> Floats:
    """As a fraction: the original LTV, or else the first one reported."""
    roles, part = rows.portfolio.roles, rows.partition
    ltv = part.numbers(roles.get("original_ltv") or roles["ltv"])[
        part.first_row[rows.index]
    ].astype(float)
    return np.nan_to_num(np.where(ltv > 3, ltv / 100, ltv), nan=_ASSUMED_LTV)


@dataclass(frozen=True)
class Kinds:
    """The kinds of borrower: each one's share, and its shift in the two equations' log odds."""

    shares: tuple[float, ...]
    default: tuple[float, ...]
    prepayment: tuple[float, ...]
    scaled_by_ltv: bool = False


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MixtureModel(Model):
    default: Binary
    prepayment: Binary | None
    kinds: Kinds
    incomes: Incomes | None = None
    income_effect: float = 0.0

    @property
    def equations(self) -> Sequence[Equation]:
        return [each for each in (self.default, self.prepayment) if each]

    def memory(self, portfolio: Portfolio) -> int:
        return len(portfolio.periods)

    def by_kind(self, rows: Rows) -> Iterator[tuple[Floats, Floats]]:
        """For each kind in turn: the chance of default, and that of prepayment given none."""
        default, prepayment = (
            np.broadcast_to(
                predictor(e.encodings, np.array(e.estimates), rows) if e else -np.inf, rows.shape
            )
            for e in (self.default, self.prepayment)
        )
        scale = initial_ltv(rows) if self.kinds.scaled_by_ltv else 1.0
        incomes = (
            np.exp(self.income_effect * self.incomes.of(rows)).T
            if self.incomes
            else np.ones((1, 1))
        )
        for shift, prepayment_shift in zip(self.kinds.default, self.kinds.prepayment, strict=True):
            odds = np.exp(np.minimum(default + shift * scale, 30))
            lasts = sum(1 / (1 + odds * income) for income in incomes) / len(incomes)
            yield np.asarray(1 - lasts), probability(prepayment + prepayment_shift, "logit")

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """A loan that has lasted is more likely of a kind that lasts."""
        own, so_far = self._evidence(rows)
        projected = np.ndim(rows.ahead) > 0
        evidence = so_far[rows.index] if projected else so_far[rows.index] - own[rows.index]
        weights = softmax(evidence + np.log(self.kinds.shares), axis=1).T
        sums = np.zeros((3, *rows.shape))
        for weight, (default, prepayment) in zip(weights, self.by_kind(rows), strict=True):
            alive = np.broadcast_to(weight, rows.shape).copy()
            if projected:
                alive[1:] *= np.cumprod((1 - default) * (1 - prepayment), axis=0)[:-1]
            sums += [alive, alive * default, alive * (1 - default) * prepayment]
        total = np.maximum(sums[0], 1e-300)
        return sums[1] / total, sums[2] / total

    def _evidence(self, rows: Rows) -> tuple[Floats, Floats]:
        """Rows by kinds: the log chance of each row's outcome, and its running sum by loan."""
        part = rows.partition
        if part not in self._known:
            chances = self.by_kind(Rows.history(rows.portfolio, part))
            outcomes = [
                np.where(part.default, d, (1 - d) * np.where(part.prepaid, p, 1 - p))
                for d, p in chances
            ]
            own = np.log(np.maximum(np.column_stack(outcomes), 1e-300))
            self._known[part] = own, pd.DataFrame(own).groupby(part.first_row).cumsum().to_numpy()
        return self._known[part]

    @cached_property
    def _known(self) -> WeakKeyDictionary[Partition, tuple[Floats, Floats]]:
        return WeakKeyDictionary()

    def forget(self) -> None:
        vars(self).pop("_known", None)


def loan_blocks(chunk: Chunk, rows: int) -> Iterator[tuple[slice, Ints]]:
    """Runs of whole loans with about so many rows, and each loan's first row within its run."""
    assert chunk.groups is not None
    firsts = np.unique(np.searchsorted(chunk.groups, np.arange(0, len(chunk.y), rows)))
    edges = np.append(chunk.groups, len(chunk.y))
    for first, last in pairwise(np.unique([*firsts, len(chunk.groups)])):
        yield slice(edges[first], edges[last]), chunk.groups[first:last] - edges[first]


def mix(log_terms: Floats, scores: Floats) -> tuple[float, Floats, Floats, Floats]:
    """From kinds by loans of log joint chances, and kinds by parameters by loans of their slopes.

    Returns the log-likelihood, its gradient, each loan's chance of each kind, and the
    information lost by not knowing the kinds (Louis's formula).
    """
    totals = logsumexp(log_terms, axis=0)
    posterior = np.exp(log_terms - totals)
    mean = np.einsum("kl,kpl->pl", posterior, scores)
    spread = (scores - mean) * np.sqrt(posterior)[:, None]
    return (
        float(totals.sum()),
        mean.sum(axis=1),
        posterior,
        (spread @ spread.transpose(0, 2, 1)).sum(axis=0),
    )
