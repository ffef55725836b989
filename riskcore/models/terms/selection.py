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
from riskcore.messages import Note
from riskcore.models.estimation.equation import Outcome
from riskcore.models.estimation.newton import Solution, invert, wald_statistic
from riskcore.models.estimation.sampling import case_control_sample
from riskcore.models.estimation.solver import solve
from riskcore.models.spec import Selection, Spec
from riskcore.models.terms import priors, verdicts
from riskcore.models.terms.encoding import Encoding, Numeric, column_slices, design, factors
from riskcore.models.terms.signs import expected_sign
from riskcore.models.terms.verdicts import Verdict
from riskcore.screening.bins import short

_MOST_CORRELATED = 0.8
_MOST_ODDS_EXTRAPOLATED = 2
_ROWS_PER_OUTCOME = 15_000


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
        self.automatic = spec.covariates is None
        self.level = spec.significance
        self.added = added
        self.first_step = first_step
        self.notes: list[Note] = []
        self.forced_names = {each.term.name for each in factors(forced)}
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
        if self.automatic:
            return self._limited(kept, self._held_level(kept))
        return [self.offered[place] for place in kept]

    def _uncorrelated(self) -> list[int]:
        """The offered terms, less any number that is strongly correlated with an earlier one."""
        kept = []
        directions: list[Floats] = []
        for place, encoding in enumerate(self.offered):
            if isinstance(encoding, Numeric) and encoding.term.shape != "bends":
                columns = self.columns[place][:-1] if encoding.has_missing else self.columns[place]
                values = self.sample.x[columns].sum(axis=0)
                values = values - values.mean()
                values /= np.linalg.norm(values) or 1
                duplicate = any(abs(values @ earlier) > _MOST_CORRELATED for earlier in directions)
                wanted = encoding.term.name in self.added or self._carries_unemployment(encoding)
                if duplicate and not wanted:
                    continue
                directions.append(values)
            kept.append(place)
        return kept

    def _forward(self, candidates: list[int], stepwise: bool) -> list[int]:
        kept: list[int] = []
        while candidates:
            on_entry = {place: self._verdict_on_entry(kept, place) for place in candidates}
            best = min(on_entry, key=on_entry.__getitem__)
            if not on_entry[best].passes(self.level):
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
                    place: self._verdict(place, judged, columns_of[place]) for place in kept
                }
                worst = max(standing, key=standing.__getitem__)
                if standing[worst].passes(self.level):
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
        return priors.updated(fit, self.portfolio, encodings, firsts)

    def _final_fit(self, kept: list[int]) -> tuple[Solution, dict[int, Flags]]:
        fit, columns_of = self._fit(kept)
        return self._with_priors(fit, columns_of), columns_of

    def _verdict_on_entry(self, kept: list[int], place: int) -> Verdict:
        fit, columns_of = self._final_fit([*kept, place])
        return self._verdict(place, fit, columns_of[place])

    def _verdict(self, place: int, fit: Solution, columns: Flags) -> Verdict:
        """Which rule applies to a term, and with what result."""
        encoding = self.offered[place]
        tested = columns & ~fit.aliased
        if self._is_missing_only_at_first(encoding):
            missing_indicator = np.flatnonzero(columns)[-1]
            tested[missing_indicator] = False
        if not tested.any():
            return verdicts.UNTESTABLE
        for single in factors([encoding]):
            if single.term.name in self.added and single.term.shape != "bends":
                return verdicts.MUST_STAY
        p_value = float(chdtrc(tested.sum(), wald_statistic(fit, tested)))
        if not isinstance(encoding, Numeric):
            return verdicts.by_significance(p_value)

        name = encoding.term.name
        agreement = fit.estimates[tested][0] * self._expected_sign(name)
        carries_prices = self.automatic and self._carries_house_prices(encoding)
        if (carries_prices or self._carries_unemployment(encoding)) and agreement > 0:
            return verdicts.MUST_STAY
        perverse = agreement < 0 and (carries_prices or self.portfolio.covariates[name].is_macro)
        if encoding.term.shape == "bends":
            return verdicts.for_bends(p_value, perverse)
        if perverse:
            return verdicts.wrong_sign(p_value)
        return verdicts.by_significance(p_value)

    def _expected_sign(self, name: str) -> int:
        return expected_sign(self.portfolio, name) * self.outcome.direction

    def _is_missing_only_at_first(self, encoding: Encoding) -> bool:
        """A lag is missing at the start of a history, which says nothing about the covariate."""
        if not isinstance(encoding, Numeric) or not encoding.has_missing:
            return False
        return bool(encoding.term.lag) or self.portfolio.covariates[encoding.term.name].is_macro

    def _carries_house_prices(self, encoding: Numeric) -> bool:
        """Whether it is a straight line by which a fall in prices reaches the forecast."""
        covariate = self.portfolio.covariates[encoding.term.name]
        prices = self.portfolio.economy.roles.get("house_prices")
        is_price = covariate.is_macro and covariate.source == prices
        is_ltv = covariate.kind in ("ltv", "indexed ltv")
        return encoding.term.shape == "linear" and (is_price or is_ltv)

    def _carries_unemployment(self, encoding: Numeric) -> bool:
        """Whether it is the level of unemployment, by which a long slump reaches the forecast."""
        covariate = self.portfolio.covariates[encoding.term.name]
        role = self.portfolio.economy.role_of(covariate.source)
        is_level = covariate.kind == "macro" and role == "unemployment"
        return is_level and self.automatic and self.first_step

    def _limited(self, kept: list[int], chosen: dict[int, Encoding]) -> list[Encoding]:
        """Beyond its training range, a macro term goes on only until it has doubled the odds."""
        macro = {
            place: each
            for place, each in chosen.items()
            if isinstance(each, Numeric)
            and each.term.shape == "linear"
            and self.portfolio.covariates[each.term.name].is_macro
        }
        if macro:
            fit, columns_of = self._final_fit(kept)
        for place, encoding in macro.items():
            slope = abs(fit.estimates[columns_of[place]][0]) / (encoding.deviation or 1)
            if slope:
                reach = float(np.log(_MOST_ODDS_EXTRAPOLATED) / slope)
                low, high = encoding.seen
                chosen[place] = replace(encoding, limits=(low - reach, high + reach))
        return list(chosen.values())

    def _held_level(self, kept: list[int]) -> dict[int, Encoding]:
        """A covariate is held level from any bend beyond which its effect turns the wrong way."""
        chosen = {place: self.offered[place] for place in kept}
        numbers = {place: each for place, each in chosen.items() if isinstance(each, Numeric)}
        for place, bends in numbers.items():
            name = bends.term.name
            sign = self._expected_sign(name)
            has_bends = bends.term.shape == "bends" and bends.knots
            if not has_bends or not sign or name in self.forced_names:
                continue
            fit, columns_of = self._final_fit(kept)
            lines = [p for p, each in numbers.items() if each.term.name == name and p != place]
            first_slope = sum(fit.estimates[columns_of[line]][0] for line in lines)
            slopes = first_slope + fit.estimates[columns_of[place]].cumsum()
            wrong_way = np.flatnonzero(sign * slopes < 0)
            if not len(wrong_way):
                continue
            turn = wrong_way[0]
            lowest, _ = bends.limits or bends.seen
            limits = (lowest, bends.knots[turn])
            for line in lines:
                chosen[line] = replace(numbers[line], limits=limits)
            if turn == 0:
                del chosen[place]
            else:
                chosen[place] = replace(bends, knots=bends.knots[:turn], limits=limits)
            text = (
                f"In the equation for {self.outcome.name}, '{name}' is held level above "
                f"{short(bends.knots[turn])}, where its estimated effect would turn the wrong way."
            )
            self.notes.append(Note(text, "method", name))
        return chosen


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
