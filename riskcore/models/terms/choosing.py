"""The terms of each equation, from the covariates that a Spec names."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, Note, listing
from riskcore.models.estimation.equation import Outcome
from riskcore.models.spec import Selection, Spec, Term
from riskcore.models.terms.encoding import Encoding, Product, factors
from riskcore.models.terms.learning import (
    baseline_terms,
    learn_encodings,
    named_terms,
    shaped,
)
from riskcore.models.terms.priors import uses_priors, with_prior
from riskcore.models.terms.scope import in_scope
from riskcore.models.terms.selection import Selector
from riskcore.screening.leaks import unusable_columns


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

    usual_method: Selection = "none"

    def __init__(self, portfolio: Portfolio, spec: Spec) -> None:
        self.portfolio = portfolio
        self.spec = spec
        self.notes: list[Note] = []
        self.method = spec.selection or self.usual_method
        self.added = self._added()

        terms = self._covariate_terms()
        classes = self._class_terms()
        pairs = self._interactions(terms)
        in_pairs = [term for pair in pairs for term in pair]
        baseline = baseline_terms(portfolio, spec)
        encoded = learn_encodings(portfolio, spec, [*terms, *classes, *baseline, *in_pairs])

        # Selection must not take a main effect from under its interaction.
        main_effects = []
        if self.method != "none":
            main_effects = self._main_effects([*dict.fromkeys(in_pairs)], terms)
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
        offered = [each for each in self.offered if self._suits(each, outcome)]
        if not arrears:
            late = [each for each in self.offered if has_kind(self.portfolio, each, "arrears")]
            offered = [each for each in offered if each not in late]
            if any(map(self._is_asked_for, late)):
                text = "This model takes no arrears as covariates, so they are left out."
                self.notes.append(Note(text, "left out"))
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

    # `Automatic` overrules these five.

    def _added(self) -> list[str]:
        return []

    def _is_asked_for(self, encoding: Encoding) -> bool:
        return True

    def _main_effects(self, in_pairs: Sequence[Term], terms: Sequence[Term]) -> list[Term]:
        return [each for each in in_pairs if each in terms]

    def _suits(self, encoding: Encoding, outcome: Outcome) -> bool:
        return True

    def _candidates(self) -> list[Term]:
        terms = self._named(self.spec.covariates or ())
        if self.spec.added or self.spec.removed:
            text = "Covariates are named, so none is added to or removed from an automatic choice."
            self.notes.append(Caution(text, "no effect"))
        return terms

    def _covariate_terms(self) -> list[Term]:
        """The candidates that are in scope, each with its shape."""
        spec = self.spec
        terms = self._candidates()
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
