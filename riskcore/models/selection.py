"""Choosing a model's terms from its training data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from riskcore.compute import Flags, Floats
from riskcore.data import columns as c
from riskcore.data.covariates import trend_name
from riskcore.data.portfolio import Partition, Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, RiskcoreError
from riskcore.models.encoding import Encoding, Numeric, column_slices, design
from riskcore.models.equation import DEFAULT, Outcome
from riskcore.models.signs import expected_sign
from riskcore.models.solver import Chunk, Solution, invert, solve
from riskcore.models.spec import Spec, Term
from riskcore.models.terms import baseline_terms, is_behaviour, learn_encodings, named_terms
from riskcore.screening.leaks import unusable_columns
from riskcore.screening.ranking import screen

SIGNIFICANCE = 0.05
_MOST_CORRELATED = 0.8
_MOST_CANDIDATES = 25
_SELECTION_ROWS = 20_000  # of each outcome


class TermChooser:
    """The terms of each equation: those named, or those that survive backward elimination."""

    def __init__(self, portfolio: Portfolio, spec: Spec) -> None:
        self.portfolio, self.spec = portfolio, spec
        self.notes: list[str] = []
        if spec.covariates is None:
            self._terms = self._candidates()
        else:
            self._terms = named_terms(portfolio, spec, self.notes)
            self._warn_of_unusable()
        self._baseline = baseline_terms(portfolio, spec)
        self._encodings = learn_encodings(portfolio, self._terms + self._baseline)

    def choose(self, outcome: Outcome) -> list[Encoding]:
        baseline = [self._encodings[term] for term in self._baseline]
        offered = [self._encodings[term] for term in self._terms]
        if self.spec.covariates is not None:
            return offered + baseline
        # Rate incentive is a reason to prepay; arrears foretell only default.
        unsuited = "incentive" if outcome is DEFAULT else "arrears"
        offered = [e for e in offered if self.portfolio.covariates[e.term.name].kind != unsuited]
        return self._eliminate(outcome, offered, baseline) + baseline

    def _warn_of_unusable(self) -> None:
        reasons = unusable_columns(self.portfolio)
        for name in (term.name for term in self._terms if term.name in reasons):
            self.notes.append(Caution(f"'{name}' looks unfit as a covariate ({reasons[name]})."))

    def _candidates(self) -> list[Term]:
        portfolio, spec = self.portfolio, self.spec
        terms = [] if spec.scope == "macro" else self._loan_candidates()
        if spec.scope != "loan":
            lag = 3 // portfolio.calendar.months if spec.macro_lag is None else spec.macro_lag
            terms += [Term(name, lag) for name in _macro_candidates(portfolio)]
        self.notes.append(
            f"Terms were chosen automatically: an Information Value of at least {spec.min_iv:g}, "
            f"no near-duplicates, macro effects in the expected direction, and backward "
            f"elimination at the {SIGNIFICANCE:.0%} level."
        )
        return terms

    def _loan_candidates(self) -> list[Term]:
        portfolio = self.portfolio
        try:
            ranked = screen(portfolio, threshold=self.spec.min_iv).selected[:_MOST_CANDIDATES]
        except RiskcoreError:
            ranked = screen(portfolio, horizon=0, threshold=self.spec.min_iv).selected
        # These carry house prices and rates into the forecast, so they are always offered, first.
        channels = [
            name
            for name, covariate in portfolio.covariates.items()
            if covariate.kind in ("ltv", "indexed ltv", "incentive")
        ]
        terms = [Term(name, 0, "segments", capped=True) for name in channels]
        terms += [Term(name, 0) for name in portfolio.economy.policies]
        lag = self.spec.behaviour_lag or portfolio.calendar.per_year
        for name in ranked:
            if name not in channels and portfolio.covariates[name].kind not in ("age", "policy"):
                lagged = len(portfolio.periods) > 1 and is_behaviour(portfolio, name)
                terms.append(Term(name, lag if lagged else 0, capped=True))
        return terms

    def _eliminate(
        self, outcome: Outcome, offered: list[Encoding], baseline: list[Encoding]
    ) -> list[Encoding]:
        encodings = offered + baseline
        chunk = _case_control_sample(self.portfolio, outcome, encodings)
        columns = [np.arange(s.start, s.stop) for s in column_slices(encodings)]
        kept = _distinct(chunk, offered, columns)
        while kept:
            used = np.concatenate([[0], *(columns[i] for i in kept), *columns[len(offered) :]])
            fit = solve([replace(chunk, x=chunk.x[used])], self.spec.family, exact=False)
            fitted = len(kept)
            # Terms leave on the normal approximation; a refit then confirms those that remain.
            while kept:
                owns = [np.isin(used, columns[i]) for i in kept]
                doubts = [
                    self._doubt(outcome, offered[i], fit, own)
                    for i, own in zip(kept, owns, strict=True)
                ]
                worst = int(np.argmax(doubts))
                if doubts[worst] <= SIGNIFICANCE:
                    break
                fit = _without(fit, owns[worst])
                del kept[worst]
            if len(kept) == fitted:
                break
        return [offered[i] for i in kept]

    def _doubt(self, outcome: Outcome, encoding: Encoding, fit: Solution, own: Flags) -> float:
        """The term's p-value; above 1 for a macro effect that would make a recession look good."""
        tested = np.flatnonzero(own & ~fit.aliased)
        if isinstance(encoding, Numeric) and encoding.has_missing and encoding.term.lag:
            # A lag is missing at the start of a history, which says nothing about the covariate.
            tested = tested[tested != np.flatnonzero(own)[-1]]
        if not len(tested):
            return 2.0
        estimates = fit.estimates[tested]
        wald = estimates @ invert(fit.covariance[np.ix_(tested, tested)]) @ estimates
        name = encoding.term.name
        judged = outcome is DEFAULT and self.portfolio.covariates[name].is_macro
        perverse = judged and estimates[0] * expected_sign(self.portfolio, name) < 0
        return float(chdtrc(len(tested), wald)) + bool(perverse)


def _without(fit: Solution, dropped: Flags) -> Solution:
    """The estimates given that some of them are zero."""
    pull = fit.covariance @ invert(fit.covariance, dropped & ~fit.aliased)
    return replace(
        fit,
        estimates=fit.estimates - pull @ fit.estimates,
        covariance=fit.covariance - pull @ fit.covariance,
        aliased=fit.aliased | dropped,
    )


def _macro_candidates(portfolio: Portfolio) -> list[str]:
    """Series with a known role; failing those, the first few. Indices enter by their growth."""
    economy = portfolio.economy
    known = [economy.roles.get(role) for role in ("unemployment", "house_prices", "gdp")]
    names = []
    for name in list(filter(None, known)) or list(economy.series)[:3]:
        compounding = economy.series[name].compounding
        if not compounding:
            names.append(name)
        if compounding or name == economy.roles.get("unemployment"):
            names.append(trend_name(name, compounding))
    return names


def _case_control_sample(
    portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding]
) -> Chunk:
    """Up to a fixed number of rows of each outcome, weighted to stand for all."""
    rows, events = outcome.size(portfolio)
    shares = np.minimum(1, _SELECTION_ROWS / np.maximum([rows - events, events], 1))

    def sample(part: Partition) -> tuple[np.ndarray, ...]:
        happens = outcome.happens(part)
        share = shares[happens.astype(np.intp)]
        # Evenly spread over each loan's periods, and the same whatever the partitioning.
        chosen = (part.numbers(c.DRAW) * 1e6 + part.period * 0.6180339887) % 1 < share
        index = np.flatnonzero(
            chosen if outcome.exposed is None else chosen & outcome.exposed(part)
        )
        x = design(encodings, Rows.history(portfolio, part, index))
        return x, happens[index], 1 / share[index]

    x, y, weight = (
        np.concatenate(each, axis=-1) for each in zip(*portfolio.map(sample), strict=True)
    )
    return Chunk(x, y, weight)


def _distinct(
    chunk: Chunk, offered: Sequence[Encoding], columns: Sequence[np.ndarray]
) -> list[int]:
    """The terms that are not strongly correlated with an earlier one."""
    kept = []
    directions: list[Floats] = []
    for place, encoding in enumerate(offered):
        if isinstance(encoding, Numeric):
            own = columns[place][: len(columns[place]) - encoding.has_missing]
            values = chunk.x[own].sum(axis=0)
            values = values - values.mean()
            values /= np.linalg.norm(values) or 1
            if any(abs(values @ earlier) > _MOST_CORRELATED for earlier in directions):
                continue
            directions.append(values)
        kept.append(place)
    return kept
