"""The automatic choice of terms: what is offered, and what an equation may keep."""

from collections.abc import Sequence
from functools import partial

from riskcore.data import columns as c
from riskcore.data.covariates import trend_name
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Note, RiskcoreError, listing
from riskcore.models.estimation.equation import Outcome
from riskcore.models.spec import Spec, Term
from riskcore.models.terms.choosing import TermChooser, has_kind
from riskcore.models.terms.encoding import Encoding, factors
from riskcore.models.terms.learning import covariate_name, is_behaviour, predicts_whole_horizon
from riskcore.models.terms.scope import external_covariates
from riskcore.screening.leaks import unusable_columns
from riskcore.screening.ranking import leak_warning, screen

_MOST_CANDIDATES = 25
_MOST_UNKNOWN_SERIES = 3
_MACRO_LAG_MONTHS = 3


def chooser_for(portfolio: Portfolio, spec: Spec) -> TermChooser:
    """Of the covariates that are named, or else the automatic one."""
    return (Automatic if spec.is_automatic else TermChooser)(portfolio, spec)


class Automatic(TermChooser):
    """Offers what screening finds, and selects backward. It goes by roles, and never by names."""

    usual_method = "backward"

    def _added(self) -> list[str]:
        return [covariate_name(self.portfolio, name) for name in self.spec.added]

    def _is_asked_for(self, encoding: Encoding) -> bool:
        return any(each.term.name in self.added for each in factors([encoding]))

    def _main_effects(self, in_pairs: Sequence[Term], terms: Sequence[Term]) -> list[Term]:
        return list(in_pairs)

    def _suits(self, encoding: Encoding, outcome: Outcome) -> bool:
        """Arrears say nothing of prepayment, nor rate incentive more of default than a rate."""
        if not outcome.direction:
            return not has_kind(self.portfolio, encoding, "arrears")
        return self._is_asked_for(encoding) or not has_kind(self.portfolio, encoding, "incentive")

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
            ranking = rank()
        except RiskcoreError:
            # The complete windows may hold no default; each period's own outcome then serves.
            ranking = rank(horizon=0)
        self.notes += [leak_warning(name) for name in ranking.leaks if name not in self.added]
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
        names = ranking.selected[:_MOST_CANDIDATES]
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
