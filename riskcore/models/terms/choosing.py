"""The terms of each equation: those named, or those found in the training data."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Literal

from riskcore.data import columns as c
from riskcore.data.covariates import trend_name
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, Note, RiskcoreError, listing
from riskcore.models.estimation.equation import Outcome
from riskcore.models.spec import Spec, Term
from riskcore.models.terms.encoding import Encoding, Product, factors
from riskcore.models.terms.learning import (
    baseline_terms,
    covariate_name,
    is_behaviour,
    learn_encodings,
    named_terms,
    predicts_whole_horizon,
    shaped,
)
from riskcore.models.terms.priors import uses_priors, with_prior
from riskcore.models.terms.scope import external_covariates, in_scope
from riskcore.models.terms.selection import Selector
from riskcore.screening.leaks import unusable_columns
from riskcore.screening.ranking import screen

_MOST_CANDIDATES = 25
_MOST_UNKNOWN_SERIES = 3
_MACRO_LAG_MONTHS = 3


def has_kind(portfolio: Portfolio, encoding: Encoding, kind: str) -> bool:
    """Whether a term, or either side of an interaction, is this kind of covariate."""
    return any(portfolio.covariates[each.term.name].kind == kind for each in factors([encoding]))


class TermChooser:
    """Encodes a Spec's terms once, and then chooses among them for each equation.

    offered: the terms that selection may drop.
    forced: interactions with their main effects, and classes of vintage and period.
    baseline: the effect of loan age.
    notes: grows with each call of `choose`.
    """

    def __init__(self, portfolio: Portfolio, spec: Spec) -> None:
        self.portfolio = portfolio
        self.spec = spec
        self.notes: list[Note] = []
        self.automatic = spec.covariates is None
        self.method = spec.selection or ("backward" if self.automatic else "none")

        self.added = [covariate_name(portfolio, name) for name in spec.added if self.automatic]

        terms = self._covariate_terms()
        classes = self._class_terms()
        pairs = self._interactions(terms)
        in_pairs = [term for pair in pairs for term in pair]
        baseline = baseline_terms(portfolio, spec)
        encoded = learn_encodings(portfolio, spec, [*terms, *classes, *baseline, *in_pairs])

        # Selection must not take a main effect from under its interaction.
        main_effects = []
        if self.method != "none":
            main_effects = [t for t in dict.fromkeys(in_pairs) if self.automatic or t in terms]
            text = (
                f"Terms are kept by {self.method} selection at the {100 * spec.significance:g}% "
                "level; macro effects must also point the expected way."
            )
            self.notes.append(Note(text, "method"))
        elif spec.significance != Spec().significance:
            text = "There is no selection, so its significance level plays no part. Choose one."
            self.notes.append(Caution(text, "no effect"))
        self.offered: list[Encoding] = [
            encoded[term] for term in dict.fromkeys(terms) if term not in main_effects
        ]
        self.forced: list[Encoding] = [encoded[term] for term in main_effects]
        self.forced += [Product(encoded[left], encoded[right]) for left, right in pairs]
        self.forced += [encoded[term] for term in classes]
        self.baseline: list[Encoding] = [encoded[term] for term in baseline]

    def choose(
        self, outcome: Outcome, age: Literal["terms", "own", "none"] = "terms", arrears: bool = True
    ) -> list[Encoding]:
        """The terms of one equation. `arrears` says whether they may be covariates in it.

        If a family has its "own" effect of age, the age terms stand in for it in selection.
        """
        offered = self.offered
        named = [each for each in offered if not self.automatic or self._is_added(each)]
        named_arrears = any(has_kind(self.portfolio, each, "arrears") for each in named)
        if named_arrears and not arrears:
            text = "This model takes no arrears as covariates, so they are left out."
            self.notes.append(Note(text, "left out"))
        if not arrears or (self.automatic and not outcome.direction):
            offered = [each for each in offered if not has_kind(self.portfolio, each, "arrears")]
        if self.automatic and outcome.direction:
            # Rate incentive is a reason to prepay, and says no more about default than the rate.
            offered = [
                each
                for each in offered
                if self._is_added(each) or not has_kind(self.portfolio, each, "incentive")
            ]
        # The later steps of a chain have no effect of age.
        first_step = outcome.direction > 0 and age != "none"
        if outcome.direction > 0 and uses_priors(self.spec):
            offered = [with_prior(self.portfolio, self.spec, each, first_step) for each in offered]
        if self.method != "none" and offered:
            beside = self.forced if age == "none" else self.forced + self.baseline
            selector = Selector(
                self.portfolio, outcome, offered, beside, self.spec, self.added, first_step
            )
            offered = selector.select(self.method)
        if age == "terms":
            return offered + self.forced + self.baseline
        return offered + self.forced

    def _is_added(self, encoding: Encoding) -> bool:
        return any(each.term.name in self.added for each in factors([encoding]))

    def _covariate_terms(self) -> list[Term]:
        """The named or the automatic covariates that are in scope, each with its shape."""
        spec = self.spec
        terms = self._candidates() if spec.covariates is None else self._named(spec.covariates)
        if not self.automatic and (spec.added or spec.removed):
            text = "Covariates are named, so none is added to or removed from an automatic choice."
            self.notes.append(Caution(text, "no effect"))
        terms = in_scope(self.portfolio, spec.scope, terms, self.notes)
        if beyond := [name for name in self.added if name not in {term.name for term in terms}]:
            text = f"Added, but outside the scope '{spec.scope}', so left out: {listing(beyond)}."
            self.notes.append(Caution(text, "left out", listing(beyond)))
        terms = [shaped(self.portfolio, spec, term) for term in terms]
        if spec.period_effects or any(term.name == c.CALENDAR_PERIOD for term in terms):
            return self._without_national(terms)
        return terms

    def _class_terms(self) -> list[Term]:
        effects = {
            c.VINTAGE: self.spec.vintage_effects,
            c.CALENDAR_PERIOD: self.spec.period_effects,
        }
        terms = self._named(name for name, asked in effects.items() if asked)
        return [shaped(self.portfolio, self.spec, replace(t, shape="classes")) for t in terms]

    def _interactions(self, terms: list[Term]) -> list[list[Term]]:
        """A covariate that is among `terms` interacts with the lag and shape it first has there."""
        first = {term.name: term for term in reversed(terms)}
        return [
            [first.get(term.name, term) for term in self._named(pair)]
            for pair in self.spec.interactions
        ]

    def _without_national(self, terms: list[Term]) -> list[Term]:
        """Pooled periods hide the collinearity, and such a term would rest on a few rows."""
        portfolio = self.portfolio

        def national(name: str) -> bool:
            each = portfolio.covariates[name]
            if each.kind == "policy":
                return each.source not in portfolio.partitions[0].columns
            return each.is_macro and portfolio.economy.series[each.source].by is None

        if dropped := list(dict.fromkeys(t.name for t in terms if national(t.name))):
            text = (
                "Period effects take up whatever is the same for all loans in a period, so "
                f"these are dropped, and scenarios cannot act through them: {listing(dropped)}."
            )
            self.notes.append(Caution(text, "left out", listing(dropped)))
        return [term for term in terms if term.name not in dropped]

    def _named(self, names: Iterable[Term | str]) -> list[Term]:
        terms = named_terms(self.portfolio, self.spec, names, self.notes)
        reasons = unusable_columns(self.portfolio, [term.name for term in terms])
        for name in (term.name for term in terms if term.name in reasons):
            text = f"'{name}' looks unfit as a covariate ({reasons[name]})."
            self.notes.append(Caution(text, "suspect data", name))
        return terms

    def _candidates(self) -> list[Term]:
        text = (
            "Covariates are chosen automatically, from macro series and from those with an "
            f"Information Value of at least {self.spec.min_iv:g}, without near-duplicates."
        )
        self.notes.append(Note(text, "method"))
        macro = [self._usual_term(name) for name in _macro_candidates(self.portfolio)]
        terms = self._loan_candidates() + macro
        if self.added:
            self._named(self.added)  # for its warnings
            found = {term.name for term in terms}
            terms += [self._usual_term(name) for name in self.added if name not in found]
            text = f"Added by choice, and not tested for significance: {listing(self.added)}."
            self.notes.append(Note(text, "method", listing(self.added)))
        if removed := [covariate_name(self.portfolio, name) for name in self.spec.removed]:
            text = f"Left out by choice: {listing(removed)}."
            self.notes.append(Note(text, "left out", listing(removed)))
        return [term for term in terms if term.name not in removed]

    def _usual_term(self, name: str) -> Term:
        """With the lag and the caps that the automatic model gives a covariate of its kind."""
        spec = self.spec
        calendar = self.portfolio.calendar
        if self.portfolio.covariates[name].is_macro:
            usual = _MACRO_LAG_MONTHS // calendar.months
            return Term(name, usual if spec.macro_lag is None else spec.macro_lag)
        lag = spec.behaviour_lag or (0 if predicts_whole_horizon(spec) else calendar.per_year)
        return Term(name, lag if is_behaviour(self.portfolio, name) else 0, capped=True)

    def _loan_candidates(self) -> list[Term]:
        portfolio = self.portfolio
        spec = self.spec
        rank = partial(
            screen, portfolio, threshold=spec.min_iv, binning=spec.binning, bins=spec.bins
        )
        try:
            ranked = rank().selected
        except RiskcoreError:
            # The complete windows may hold no default; each period's own outcome then serves.
            ranked = rank(horizon=0).selected
        # These carry house prices and rates into the forecast, so they are always offered, first.
        channels = [
            name
            for name, covariate in portfolio.covariates.items()
            if covariate.kind in ("ltv", "indexed ltv", "incentive")
        ]
        terms = [Term(name, 0, capped=True) for name in channels]
        terms += [Term(name, 0) for name in portfolio.economy.policies]
        if c.PAYMENT_SHOCK in portfolio.covariates:
            channels.append(c.PAYMENT_SHOCK)
            terms.append(Term(c.PAYMENT_SHOCK, 0))
        names = ranked[:_MOST_CANDIDATES]
        if not portfolio.timed:
            # As macro series are in a history, these are offered whatever their Information Value.
            external = [name for name in external_covariates(portfolio) if name in portfolio.uses]
            unfit = unusable_columns(portfolio, external)
            names += [name for name in external if name not in (*names, *unfit)]
        for name in names:
            kind = portfolio.covariates[name].kind
            if name == portfolio.roles.get("pd"):
                continue  # it is a rival, and no input
            if name == c.VINTAGE and name not in portfolio.uses:
                continue  # next year's lending has no class
            if kind == "schedule" and portfolio.has_arrears:
                continue  # it tells of missed payments, and would be held where arrears are not
            if name not in channels and (kind not in ("age", "policy") or not portfolio.timed):
                terms.append(self._usual_term(name))
        return terms


def _macro_candidates(portfolio: Portfolio) -> list[str]:
    """Series with a known role; failing those, the first few. Indices enter by their growth."""
    economy = portfolio.economy
    known = [economy.roles.get(role) for role in ("unemployment", "house_prices", "gdp")]
    names = []
    for name in list(filter(None, known)) or list(economy.series)[:_MOST_UNKNOWN_SERIES]:
        compounding = economy.series[name].compounding
        if not compounding:
            names.append(name)
        if compounding or name == economy.roles.get("unemployment"):
            names.append(trend_name(name, compounding))
    return names
