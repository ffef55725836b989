"""The terms of each equation: those named, or those found in the training data."""

from collections.abc import Iterable
from typing import Literal

from riskcore.data import columns as c
from riskcore.data.covariates import trend_name
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, RiskcoreError, listing
from riskcore.models.estimation.equation import Outcome
from riskcore.models.spec import Spec, Term
from riskcore.models.terms.encoding import Encoding, Product, factors
from riskcore.models.terms.learning import (
    baseline_terms,
    is_behaviour,
    learn_encodings,
    named_terms,
    shaped,
)
from riskcore.models.terms.selection import SIGNIFICANCE, Selector
from riskcore.screening.leaks import unusable_columns
from riskcore.screening.ranking import screen

_MOST_CANDIDATES = 25


def has_kind(portfolio: Portfolio, encoding: Encoding, kind: str) -> bool:
    return any(portfolio.covariates[each.term.name].kind == kind for each in factors([encoding]))


class TermChooser:
    def __init__(self, portfolio: Portfolio, spec: Spec) -> None:
        self.portfolio, self.spec = portfolio, spec
        self.notes: list[str] = []
        self.automatic = spec.covariates is None
        self.method = spec.selection or ("backward" if self.automatic else "none")
        terms = self._candidates() if spec.covariates is None else self._named(spec.covariates)
        wanted = {"all": (True, False), "loan": (False,), "macro": (True,)}[spec.scope]
        terms = [t for t in terms if portfolio.covariates[t.name].is_macro in wanted]
        terms = [shaped(portfolio, spec, term) for term in terms]
        if spec.period_effects or any(term.name == c.CALENDAR_PERIOD for term in terms):
            terms = self._without_national(terms)
        effects = {c.VINTAGE: spec.vintage_effects, c.CALENDAR_PERIOD: spec.period_effects}
        classes = self._named(name for name, asked in effects.items() if asked)
        classes = [shaped(portfolio, spec, term) for term in classes]
        own = {term.name: term for term in reversed(terms)}
        pairs = [[own.get(t.name, t) for t in self._named(pair)] for pair in spec.interactions]
        baseline = baseline_terms(portfolio, spec)
        every = [*terms, *classes, *baseline, *(term for pair in pairs for term in pair)]
        encoded = learn_encodings(portfolio, spec, every)
        # Selection must not take a main effect from under its interaction.
        mains = dict.fromkeys(
            t
            for pair in pairs
            for t in pair
            if self.method != "none" and (self.automatic or t in terms)
        )
        self.offered: list[Encoding] = [encoded[t] for t in dict.fromkeys(terms) if t not in mains]
        self.forced: list[Encoding] = [encoded[term] for term in mains]
        self.forced += [Product(encoded[a], encoded[b]) for a, b in pairs]
        self.forced += [encoded[term] for term in classes]
        self.baseline: list[Encoding] = [encoded[term] for term in baseline]
        if self.method != "none":
            self.notes.append(
                f"Terms are kept by {self.method} selection at the {SIGNIFICANCE:.0%} level; macro "
                "effects must also point the expected way."
            )

    def choose(
        self, outcome: Outcome, age: Literal["terms", "own", "none"] = "terms", arrears: bool = True
    ) -> list[Encoding]:
        """If a family has its "own" effect of age, the age terms stand in for it in selection."""
        offered = self.offered
        if not (arrears or self.automatic) and any(
            has_kind(self.portfolio, e, "arrears") for e in offered
        ):
            self.notes.append("This model takes no arrears as covariates, so they are left out.")
        if not arrears or (self.automatic and not outcome.direction):
            offered = [each for each in offered if not has_kind(self.portfolio, each, "arrears")]
        if self.automatic and outcome.direction:
            # Rate incentive is a reason to prepay, and says no more about default than the rate.
            offered = [each for each in offered if not has_kind(self.portfolio, each, "incentive")]
        if self.method != "none" and offered:
            beside = self.forced + self.baseline * (age != "none")
            selector = Selector(self.portfolio, outcome, offered, beside, self.automatic)
            offered = selector.select(self.method)
            self.notes += selector.notes
        return offered + self.forced + self.baseline * (age == "terms")

    def _without_national(self, terms: list[Term]) -> list[Term]:
        """Pooled periods hide the collinearity, and such a term would rest on a few rows."""
        portfolio = self.portfolio

        def national(name: str) -> bool:
            each = portfolio.covariates[name]
            if each.kind == "policy":
                return each.source not in portfolio.partitions[0].columns
            return each.is_macro and portfolio.economy.series[each.source].by is None

        if dropped := list(dict.fromkeys(t.name for t in terms if national(t.name))):
            self.notes.append(
                Caution(
                    "Period effects take up whatever is the same for all loans in a period, so "
                    f"these are dropped, and scenarios cannot act through them: {listing(dropped)}."
                )
            )
        return [term for term in terms if term.name not in dropped]

    def _named(self, names: Iterable[Term | str]) -> list[Term]:
        terms = named_terms(self.portfolio, self.spec, names, self.notes)
        reasons = unusable_columns(self.portfolio, [term.name for term in terms])
        for name in (term.name for term in terms if term.name in reasons):
            self.notes.append(Caution(f"'{name}' looks unfit as a covariate ({reasons[name]})."))
        return terms

    def _candidates(self) -> list[Term]:
        portfolio, spec = self.portfolio, self.spec
        lag = 3 // portfolio.calendar.months if spec.macro_lag is None else spec.macro_lag
        self.notes.append(
            f"Covariates are chosen automatically, from macro series and from those with an "
            f"Information Value of at least {spec.min_iv:g}, without near-duplicates."
        )
        return self._loan_candidates() + [Term(name, lag) for name in _macro_candidates(portfolio)]

    def _loan_candidates(self) -> list[Term]:
        portfolio, spec = self.portfolio, self.spec
        choices: dict = {"threshold": spec.min_iv, "binning": spec.binning, "bins": spec.bins}
        try:
            ranked = screen(portfolio, **choices).selected
        except RiskcoreError:
            ranked = screen(portfolio, horizon=0, **choices).selected
        # These carry house prices and rates into the forecast, so they are always offered, first.
        channels = [
            name
            for name, covariate in portfolio.covariates.items()
            if covariate.kind in ("ltv", "indexed ltv", "incentive")
        ]
        terms = [Term(name, 0, shape, True) for name in channels for shape in ("linear", "bends")]
        terms += [Term(name, 0) for name in portfolio.economy.policies]
        lag = spec.behaviour_lag or (
            0 if spec.family == "fixed-horizon" else portfolio.calendar.per_year
        )
        for name in ranked[:_MOST_CANDIDATES]:
            kind = portfolio.covariates[name].kind
            if name not in channels and (kind not in ("age", "policy") or not portfolio.timed):
                terms.append(Term(name, lag if is_behaviour(portfolio, name) else 0, capped=True))
        return terms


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
