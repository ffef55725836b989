"""Backward, forward and stepwise selection by Wald tests."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from riskcore.compute import Flags, Floats
from riskcore.data.portfolio import Portfolio
from riskcore.models.estimation.equation import Outcome
from riskcore.models.estimation.newton import Solution, invert
from riskcore.models.estimation.sampling import case_control_sample
from riskcore.models.estimation.solver import solve
from riskcore.models.spec import Selection
from riskcore.models.terms.encoding import Encoding, Numeric, column_slices, design, factors
from riskcore.models.terms.signs import expected_sign
from riskcore.screening.bins import short

SIGNIFICANCE = 0.05
_BEND_CAUTION = 5000
_MOST_CORRELATED = 0.8
_ROWS_PER_OUTCOME = 15_000


class Selector:
    """Chooses among `offered` terms, beside `forced` ones, by logits on a sample of the rows."""

    def __init__(
        self,
        portfolio: Portfolio,
        outcome: Outcome,
        offered: Sequence[Encoding],
        forced: Sequence[Encoding],
        automatic: bool,
    ) -> None:
        self.automatic = automatic
        self.notes: list[str] = []
        self.portfolio, self.outcome, self.offered = portfolio, outcome, offered
        self.forced = {each.term.name for each in factors(forced)}
        every = [*offered, *forced]
        self.sample = case_control_sample(
            portfolio, outcome, partial(design, every), _ROWS_PER_OUTCOME
        )
        self.columns = [np.arange(span.start, span.stop) for span in column_slices(every)]

    def select(self, method: Selection) -> list[Encoding]:
        """Of automatic candidates, a term strongly correlated with an earlier one is not
        offered.
        """
        candidates = self._distinct() if self.automatic else list(range(len(self.offered)))
        if method == "backward":
            return self._levelled(self._backward(candidates))
        kept: list[int] = []
        while doubts := {place: self._entry_doubt(kept, place) for place in candidates}:
            best = min(doubts, key=doubts.__getitem__)
            if doubts[best] > SIGNIFICANCE:
                break
            candidates.remove(best)
            kept = self._backward([*kept, best]) if method == "stepwise" else [*kept, best]
        return self._levelled(sorted(kept))

    def _levelled(self, kept: list[int]) -> list[Encoding]:
        """A covariate is held level from any bend beyond which more of it would mean less risk."""
        chosen = {place: self.offered[place] for place in kept}
        numbers = {place: each for place, each in chosen.items() if isinstance(each, Numeric)}
        for place, bends in numbers.items():
            name = bends.term.name
            sign = expected_sign(self.portfolio, name) * self.outcome.direction
            if not (self.automatic and sign and bends.term.shape == "bends" and bends.knots):
                continue
            if name in self.forced:
                continue
            fit, owns = self._fit(kept)
            lines = [p for p, each in numbers.items() if each.term.name == name and p != place]
            first = sum(fit.estimates[owns[line]][0] for line in lines)
            wrong = np.flatnonzero(sign * (first + fit.estimates[owns[place]].cumsum()) < 0)
            if not len(wrong):
                continue
            knot = bends.knots[wrong[0]]
            limits = ((bends.limits or bends.seen)[0], knot)
            chosen |= {line: replace(numbers[line], limits=limits) for line in lines}
            chosen[place] = replace(bends, knots=bends.knots[: wrong[0]], limits=limits)
            if not wrong[0]:
                del chosen[place]
            self.notes.append(
                f"In the equation for {self.outcome.name}, '{name}' is held level above "
                f"{short(knot)}, where its estimated effect would turn the wrong way."
            )
        return list(chosen.values())

    def _fit(self, kept: list[int]) -> tuple[Solution, dict[int, Flags]]:
        """The fit, and which of its columns are each term's."""
        forced = self.columns[len(self.offered) :]
        used = np.concatenate([[0], *forced, *(self.columns[place] for place in kept)]).astype(int)
        fit = solve([replace(self.sample, x=self.sample.x[used])], effort="rough")
        return fit, {place: np.isin(used, self.columns[place]) for place in kept}

    def _entry_doubt(self, kept: list[int], place: int) -> float:
        fit, owns = self._fit([*kept, place])
        return self._doubt(place, fit, owns[place])

    def _backward(self, kept: list[int]) -> list[int]:
        fitted = None
        # Terms leave on the normal approximation; a refit then confirms those that remain.
        while kept and kept != fitted:
            fitted = list(kept)
            fit, owns = self._fit(kept)
            while doubts := {place: self._doubt(place, fit, owns[place]) for place in kept}:
                worst = max(doubts, key=doubts.__getitem__)
                if doubts[worst] <= SIGNIFICANCE:
                    break
                fit = _without(fit, owns[worst])
                kept.remove(worst)
        return kept

    def _doubt(self, place: int, fit: Solution, own: Flags) -> float:
        """The term's p-value; above 1 for a macro effect that would make a recession look good."""
        encoding, tested = self.offered[place], own & ~fit.aliased
        numeric = encoding if isinstance(encoding, Numeric) else None
        covariate = numeric and self.portfolio.covariates[numeric.term.name]
        if (
            numeric
            and covariate
            and numeric.has_missing
            and (numeric.term.lag or covariate.is_macro)
        ):
            # A lag is missing at the start of a history, which says nothing about the covariate.
            tested[np.flatnonzero(own)[-1]] = False
        if not tested.any():
            return 2.0
        wald = fit.estimates @ invert(fit.covariance, tested) @ fit.estimates
        if not numeric or not covariate:
            return float(chdtrc(tested.sum(), wald))
        agrees = (
            fit.estimates[tested][0]
            * expected_sign(self.portfolio, covariate.name)
            * self.outcome.direction
        )
        prices = self.portfolio.economy.roles.get("house_prices")
        carries = covariate.kind in ("ltv", "indexed ltv") or (
            covariate.is_macro and covariate.source == prices
        )
        channel = self.automatic and carries and numeric.term.shape == "linear"
        if channel and agrees > 0:
            # These carry house prices into the forecast, so they stay while they point the right
            # way.
            return 0.0
        perverse = agrees < 0 and (covariate.is_macro or channel)
        # Bends are fitted where data is thin and then extrapolated, so they need strong evidence.
        caution = _BEND_CAUTION if numeric.term.shape == "bends" else 1
        return min(caution * float(chdtrc(tested.sum(), wald)), 1 + (caution > 1)) + bool(perverse)

    def _distinct(self) -> list[int]:
        kept = []
        directions: list[Floats] = []
        for place, encoding in enumerate(self.offered):
            if isinstance(encoding, Numeric) and encoding.term.shape != "bends":
                own = self.columns[place][: len(self.columns[place]) - encoding.has_missing]
                values = self.sample.x[own].sum(axis=0)
                values = values - values.mean()
                values /= np.linalg.norm(values) or 1
                if any(abs(values @ earlier) > _MOST_CORRELATED for earlier in directions):
                    continue
                directions.append(values)
            kept.append(place)
        return kept


def _without(fit: Solution, dropped: Flags) -> Solution:
    """The estimates given that some of them are zero."""
    pull = fit.covariance @ invert(fit.covariance, dropped & ~fit.aliased)
    return replace(
        fit,
        estimates=fit.estimates - pull @ fit.estimates,
        covariance=fit.covariance - pull @ fit.covariance,
        aliased=fit.aliased | dropped,
    )
