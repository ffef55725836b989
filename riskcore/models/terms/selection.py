"""Backward, forward and stepwise selection by Wald tests.

Terms are known here by their place among those offered.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from riskcore.compute import Flags, Floats
from riskcore.data.portfolio import Portfolio
from riskcore.models.estimation.equation import Outcome
from riskcore.models.estimation.newton import Solution, invert, wald_statistic
from riskcore.models.estimation.sampling import case_control_sample
from riskcore.models.estimation.solver import solve
from riskcore.models.spec import Selection, Spec
from riskcore.models.terms import priors
from riskcore.models.terms.encoding import Encoding, Numeric, column_slices, design, factors
from riskcore.models.terms.signs import expected_sign

_MOST_CORRELATED = 0.8
_ROWS_PER_OUTCOME = 15_000
_MUST_STAY = 0.0
_UNTESTABLE = 3.0  # constant, or collinear with earlier terms


class Selector:
    """Chooses among `offered` terms, beside `forced` ones, by logits on a sample of the rows.

    `added` names the covariates that must stay.
    `first_step` says that the outcome is default, or the first step towards it.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        outcome: Outcome,
        offered: Sequence[Encoding],
        forced: Sequence[Encoding],
        spec: Spec,
        added: Collection[str] = (),
        first_step: bool = False,
    ) -> None:
        self.portfolio = portfolio
        self.outcome = outcome
        self.offered = offered
        self.automatic = spec.is_automatic
        self.level = spec.significance
        self.added = added
        self.first_step = first_step
        every = [*offered, *forced]
        self.sample = case_control_sample(
            portfolio, outcome, partial(design, every), _ROWS_PER_OUTCOME
        )
        self.columns = [np.arange(span.start, span.stop) for span in column_slices(every)]

    def select(self, method: Selection) -> list[Encoding]:
        """The offered terms that are kept, in their order."""
        candidates = self._uncorrelated() if self.automatic else list(range(len(self.offered)))
        if method == "backward":
            kept = self._backward(candidates)
        else:
            kept = self._forward(candidates, stepwise=method == "stepwise")
        return [self.offered[place] for place in kept]

    def _uncorrelated(self) -> list[int]:
        """The offered terms, less any number that is strongly correlated with an earlier one."""
        kept = []
        directions: list[Floats] = []
        for place, encoding in enumerate(self.offered):
            if isinstance(encoding, Numeric):
                columns = self.columns[place][:-1] if encoding.has_missing else self.columns[place]
                values = self.sample.x[columns].sum(axis=0)
                values = values - values.mean()
                values /= np.linalg.norm(values) or 1
                duplicate = any(abs(values @ earlier) > _MOST_CORRELATED for earlier in directions)
                wanted = encoding.term.name in self.added or encoding.prior is not None
                if duplicate and not wanted:
                    continue
                directions.append(values)
            kept.append(place)
        return kept

    def _forward(self, candidates: list[int], stepwise: bool) -> list[int]:
        kept: list[int] = []
        while candidates:
            on_entry = {place: self._weakness_on_entry(kept, place) for place in candidates}
            best = min(on_entry, key=on_entry.__getitem__)
            if on_entry[best] > self.level:
                break
            candidates.remove(best)
            kept.append(best)
            if stepwise:
                kept = self._backward(kept)
        return sorted(kept)

    def _backward(self, kept: list[int]) -> list[int]:
        last_fitted = None
        # Terms leave on the normal approximation; a refit then confirms those that remain.
        while kept and kept != last_fitted:
            last_fitted = list(kept)
            fit, columns_of = self._fit(kept)
            while kept:
                judged = self._with_priors(fit, columns_of)
                standing = {
                    place: self._weakness(place, judged, columns_of[place]) for place in kept
                }
                worst = max(reversed(standing), key=standing.__getitem__)
                if standing[worst] <= self.level:
                    break
                fit = _without(fit, columns_of[worst])
                kept.remove(worst)
        return kept

    def _fit(self, kept: list[int]) -> tuple[Solution, dict[int, Flags]]:
        """The fit, and which of its columns are each term's."""
        intercept = [0]
        forced = self.columns[len(self.offered) :]
        used = np.concatenate([intercept, *forced, *(self.columns[place] for place in kept)])
        fit = solve([replace(self.sample, x=self.sample.x[used])], effort="rough")
        return fit, {place: np.isin(used, self.columns[place]) for place in kept}

    def _with_priors(self, fit: Solution, columns_of: dict[int, Flags]) -> Solution:
        """They come last, since leaving a term out moves the others as the data alone says."""
        firsts = [int(columns.argmax()) for columns in columns_of.values()]
        encodings = [self.offered[place] for place in columns_of]
        return priors.updated(fit, encodings, firsts)

    def _weakness_on_entry(self, kept: list[int], place: int) -> float:
        fit, columns_of = self._fit([*kept, place])
        return self._weakness(place, self._with_priors(fit, columns_of), columns_of[place])

    def _weakness(self, place: int, fit: Solution, columns: Flags) -> float:
        """A term's p-value, or what stands for one. The weakest term is the first to leave."""
        encoding = self.offered[place]
        tested = columns & ~fit.aliased
        if self._is_missing_only_at_first(encoding):
            missing_indicator = np.flatnonzero(columns)[-1]
            tested[missing_indicator] = False
        if not tested.any():
            return _UNTESTABLE
        if any(single.term.name in self.added for single in factors([encoding])):
            return _MUST_STAY
        p_value = float(chdtrc(tested.sum(), wald_statistic(fit, tested)))
        if not isinstance(encoding, Numeric):
            return p_value
        name = encoding.term.name
        is_macro = self.portfolio.covariates[name].is_macro
        agreement = fit.estimates[tested][0] * self._expected_sign(name)
        # Theory gives such a term its place, and a thin history is too weak to take it away.
        presumed = bool(encoding.prior[0]) if encoding.prior else self.first_step
        if self.automatic and presumed and agreement and encoding.term.shape == "linear":
            # A wrong sign may come from the other terms, so they are judged first.
            return _MUST_STAY if agreement > 0 else float(np.nextafter(self.level, 1))
        return 1 + p_value if is_macro and agreement < 0 else p_value

    def _expected_sign(self, name: str) -> int:
        return expected_sign(self.portfolio, name) * self.outcome.direction

    def _is_missing_only_at_first(self, encoding: Encoding) -> bool:
        """A lag is missing at the start of a history, which says nothing about the covariate."""
        if not isinstance(encoding, Numeric) or not encoding.has_missing:
            return False
        return bool(encoding.term.lag) or self.portfolio.covariates[encoding.term.name].is_macro


def _without(fit: Solution, dropped: Flags) -> Solution:
    """The estimates given that those in D are zero: b - V[:, D] V[D, D]⁻¹ b[D].

    This is the fast backward elimination of Lawless and Singhal (1978).
    """
    pull = fit.covariance @ invert(fit.covariance, dropped & ~fit.aliased)
    return replace(
        fit,
        estimates=fit.estimates - pull @ fit.estimates,
        covariance=fit.covariance - pull @ fit.covariance,
        aliased=fit.aliased | dropped,
    )
