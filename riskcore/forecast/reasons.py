"""Why a loan's PD differs from the typical loan's: a share of the gap for each term.

Each covariate in turn is given the typical loan's value, and the fall in the PD's log odds is
noted. Those falls are then scaled to add up to the whole gap between the two PDs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from riskcore.compute import Floats, Ints
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.engine import Loans, Run, Start
from riskcore.models.model import Model

_LEAST_PD_ADDED = 1e-7  # anything smaller is rounding
_TINY = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class _AsTypical(Rows):
    """Rows in which the covariates that are `named` are those of the `typical` loan."""

    typical: Rows
    named: Sequence[str]

    @property
    def _other(self) -> Rows:
        return replace(self.typical, economy=self.economy, ahead=self.ahead)

    def values(self, name: str) -> Floats:
        if name in self.named:
            return np.broadcast_to(self._other.values(name), self.shape)
        return super().values(name)

    def labels(self, name: str) -> tuple[Ints, list[str]]:
        if name in self.named:
            codes, levels = self._other.labels(name)
            return np.broadcast_to(codes, (*codes.shape[:-1], self.shape[-1])), levels
        return super().labels(name)

    def own(self, name: str) -> Floats:
        """The chain of states, and the adjustments, read arrears and cures from here."""
        covariate = {c.MONTHS_LATE: c.MONTHS_LATE, c.SINCE_CURE: c.PREVIOUSLY_DEFAULTED}.get(name)
        if covariate in self.named:
            return np.broadcast_to(self.typical.optional(name), self.shape[-1:])
        return super().own(name)


class Reasons(NamedTuple):
    """For each of the `names`, by loan: what it adds to the log odds, and to the PD."""

    names: list[str]
    log_odds: Floats
    pd_added: Floats


def today_of(loans: Portfolio) -> Rows:
    """The last rows of the active loans of a portfolio with one partition."""
    part = loans.partitions[0]
    return Rows.history(loans, part, part.active_at(loans.periods[-1]) if loans.timed else None)


def yearly_pds(model: Model, start: Start | None) -> Callable[[Rows], Floats]:
    """What gives loans' 12-month PDs from that start; with none, those of a cross-section."""

    def of(today: Rows) -> Floats:
        if start is None:
            return np.broadcast_to(model.hazards(today)[0], today.shape)
        year = today.portfolio.calendar.per_year
        loans = Loans(model, today, year, tabled=False)
        return Run(loans, slice(None), start, year).flows.default.sum(axis=0)

    return of


def reasons(model: Model, start: Start | None, today: Rows, typical: Rows) -> Reasons:
    """Of the loans' own covariates in the model, and of arrears and a past default."""
    known = today.portfolio.covariates
    names = [
        name
        for name in model.covariates
        if not known[name].is_macro and known[name].kind not in ("period", "policy")
    ]
    standing = {c.MONTHS_LATE: c.MONTHS_LATE, c.PREVIOUSLY_DEFAULTED: c.SINCE_CURE}
    if start:
        names += [name for name, column in standing.items() if column in today.partition.columns]
    names = list(dict.fromkeys(names))
    pds = yearly_pds(model, start)

    def as_typical(*named: str) -> Floats:
        whose = (today.portfolio, today.partition, today.economy, today.index)
        return pds(_AsTypical(*whose, typical=typical, named=named)).clip(_TINY, 1 - _TINY)

    own, usual = as_typical(), as_typical(*names)
    falls = np.array([logit(own) - logit(as_typical(name)) for name in names]).reshape(-1, len(own))
    gap = logit(own) - logit(usual)
    # Terms do not act quite apart. What they do together is shared out by their sizes.
    sizes = np.abs(falls)
    falls += (gap - falls.sum(axis=0)) * sizes / np.maximum(sizes.sum(axis=0), _TINY)
    apart = np.abs(gap) > _TINY**0.5
    slope = np.where(apart, (own - usual) / np.where(apart, gap, 1), own * (1 - own))
    return Reasons(names, falls, falls * slope)


def one_loans_reasons(
    model: Model, start: Start | None, loan: Portfolio, typical: Portfolio
) -> pd.DataFrame:
    """Each `name` with the loan's `value`, the `typical` one and `pd_added`, the largest first."""
    own, usual = today_of(loan), today_of(typical)
    found = reasons(model, start, own, usual)
    table = pd.DataFrame(
        {
            "name": found.names,
            "value": [values_as_text(own, name)[0] for name in found.names],
            "typical": [values_as_text(usual, name)[0] for name in found.names],
            "pd_added": found.pd_added[:, 0],
        }
    )
    table = table[table["pd_added"].abs() > _LEAST_PD_ADDED]
    return table.sort_values("pd_added", key=abs, ascending=False, ignore_index=True)


def values_as_text(today: Rows, name: str) -> np.ndarray:
    """A reason's value for each loan. Each distinct one is written once."""
    if name == c.PREVIOUSLY_DEFAULTED:
        return np.where(today.optional(c.SINCE_CURE) >= 0, "yes", "no")
    if today.portfolio.covariates[name].categorical:
        codes, levels = today.labels(name)
    else:
        values = np.broadcast_to(today.values(name), today.shape)
        codes, distinct = pd.factorize(
            np.where(np.abs(values) < 30, values.round(2), values.round())
        )
        levels = [f"{each:z.10g}" if abs(each) < 1e4 else f"{each:,.0f}" for each in distinct]
    return np.array([*levels, "missing"], object)[codes]
