"""Families with one equation for default and one for prepayment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import cast

import numpy as np

from riskcore.compute import Flags, Floats
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Progress, RiskcoreError
from riskcore.models.estimation.equation import (
    DEFAULT,
    NO_PREPAYMENTS,
    PREPAYMENT,
    PREPAYMENT_CAUSE,
    Equation,
    Estimate,
    Estimator,
    Outcome,
)
from riskcore.models.families.binary import Binary, estimate_binary
from riskcore.models.families.boosted import Boosted, estimate_boosted
from riskcore.models.families.cox import Cox, estimate_cox
from riskcore.models.families.lifetime import Lifetime, estimate_lifetime
from riskcore.models.families.multinomial import Multinomial, estimate_multinomial
from riskcore.models.model import Model, results
from riskcore.models.spec import Spec
from riskcore.models.terms.choosing import TermChooser, has_kind
from riskcore.models.terms.encoding import Encoding, factors

AnyEquation = Binary | Cox | Lifetime | Boosted | Multinomial

# Each family's estimator, and what its likelihood is of.
FAMILIES: dict[str, tuple[Estimator, str]] = {
    "logit": (partial(estimate_binary, "logit"), "default"),
    "cloglog": (partial(estimate_binary, "cloglog"), "default"),
    "linear": (partial(estimate_binary, "linear"), "normal residuals"),
    "fixed-horizon": (partial(estimate_binary, "logit"), "default within the horizon"),
    "multinomial": (estimate_multinomial, "default and prepayment"),
    "cox": (estimate_cox, "the order of defaults"),
    "loglogistic": (partial(estimate_lifetime, "loglogistic"), "the time to default"),
    "weibull": (partial(estimate_lifetime, "weibull"), "the time to default"),
    "boosted": (estimate_boosted, "nothing"),
}
_CONTINUOUS = ("cox", "loglogistic", "weibull")


@dataclass(frozen=True)
class Hazard:
    """Arrears are known only as far ahead as their lag, `reach`; `beyond` is fitted
    without them.
    """

    equation: AnyEquation
    beyond: AnyEquation | None = None
    reach: int = 0

    def chance(self, rows: Rows) -> Floats:
        known = int(np.sum(np.asarray(rows.ahead) <= self.reach))
        if self.beyond is None or known == np.size(rows.ahead):
            return self.equation.chance(rows)
        if not known:
            return self.beyond.chance(rows)
        near, far = rows.split_steps(known)
        return np.concatenate([self.equation.chance(near), self.beyond.chance(far)], axis=-2)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HazardModel(Model):
    """With a `horizon`, the equations give chances over that many periods at a time."""

    default: Hazard
    prepayment: Hazard | None
    horizon: int = 1

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        if self.family == "fixed-horizon":
            return self._spread_over_horizon(rows)
        default = self.default.chance(rows)
        if self.family == "multinomial":
            return default[0], default[1]
        if self.prepayment is None:
            return default, np.zeros_like(default)
        prepayment = self.prepayment.chance(rows)
        if self.family not in _CONTINUOUS:
            return default, (1 - default) * prepayment
        # Both risks run at once, and share the exits in proportion to their intensities.
        first, second = (-np.log1p(-np.minimum(each, 1 - 1e-15)) for each in (default, prepayment))
        return _shared(-np.expm1(-first - second), first, second)

    def _spread_over_horizon(self, rows: Rows) -> tuple[Floats, Floats]:
        """Level hazards that give each stretch's chances, from the covariates at its start."""
        start = np.maximum(np.asarray(rows.ahead) - 1, 0) // self.horizon * self.horizon
        rows = replace(rows, ahead=start) if np.ndim(start) else rows
        default = self.default.chance(rows)
        prepayment = (1 - default) * (self.prepayment.chance(rows) if self.prepayment else 0)
        stays = np.maximum(1 - default - prepayment, 0) ** (1 / self.horizon)
        return _shared(1 - stays, default, prepayment)

    @property
    def equations(self) -> Sequence[Equation]:
        return [
            cast(Equation, hazard.equation) for hazard in (self.default, self.prepayment) if hazard
        ]


def _shared(exits: Floats, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    share = exits / np.maximum(first + second, 1e-300)
    return first * share, second * share


@lru_cache(maxsize=4096)  # as for `move_outcomes`
def _within(outcome: Outcome, horizon: int, last: int) -> Outcome:
    """The event within a horizon, for each active loan once per horizon, in complete windows."""

    def exposed(part: Partition) -> Flags:
        due = part.snapshots(horizon, last)
        return due if outcome.direction else due & ~part.within("default", slice(None), horizon)

    return replace(
        outcome,
        happens=lambda p: p.within(
            "default" if outcome.direction else "prepaid", slice(None), horizon
        ),
        exposed=exposed,
    )


def fit_hazards(portfolio: Portfolio, spec: Spec, full: bool, progress: Progress) -> HazardModel:
    (estimator, likelihood), family = FAMILIES[spec.family], spec.family
    outcomes, horizon = [DEFAULT, PREPAYMENT_CAUSE if family in _CONTINUOUS else PREPAYMENT], 1
    if family in _CONTINUOUS:
        portfolio.require_history("Models of the time to default")
    if family == "fixed-horizon" and portfolio.timed:
        horizon = spec.horizon or portfolio.calendar.per_year
        outcomes = [_within(outcome, horizon, portfolio.periods[-1]) for outcome in outcomes]
    (rows, events), (exposed, prepaid) = (outcome.size(portfolio) for outcome in outcomes)
    if not 0 < events < rows:
        raise RiskcoreError(
            f"No complete window of {portfolio.calendar.span(horizon)} has both loans that default "
            "and loans that do not. Choose a shorter horizon, or a longer history."
        )
    progress(0.0, "Choosing the terms")
    chooser = TermChooser(portfolio, spec)
    notes = chooser.notes
    if not (spec.prepayment and 0 < prepaid < exposed):
        if family == "multinomial":
            raise RiskcoreError(
                "The multinomial logit needs prepayments, and there are none. Use the logit."
            )
        outcomes.pop()
        never = "There is no prepayment equation, so loans are projected never to prepay."
        notes += [NO_PREPAYMENTS if spec.prepayment and not prepaid else never] * portfolio.timed
    terms = [
        chooser.choose(outcome, "own" if family in _CONTINUOUS else "terms") for outcome in outcomes
    ]
    if family == "multinomial":
        terms = [list(dict.fromkeys([*terms[0], *terms[1]]))]
    if family == "boosted" and not all(terms):
        raise RiskcoreError("The boosted model needs at least one covariate. Name some.")
    hazards, fits = [], []
    for done, (outcome, encodings) in enumerate(zip(outcomes, terms, strict=False)):
        progress(0.3 + 0.4 * done, f"Fitting the equation for {outcome.name}")
        fit = estimator(portfolio, outcome, encodings, full)
        hazards.append(_hazard(portfolio, outcome, encodings, fit, estimator, notes))
        fits.append(fit)
    return HazardModel(
        **results(spec, fits, notes, likelihood=likelihood, rows=rows, events=events),
        default=hazards[0],
        prepayment=hazards[1] if len(hazards) > 1 else None,
        horizon=horizon,
    )


def _hazard(
    portfolio: Portfolio,
    outcome: Outcome,
    encodings: Sequence[Encoding],
    fit: Estimate,
    estimator: Estimator,
    notes: list[str],
) -> Hazard:
    rest = [each for each in encodings if not has_kind(portfolio, each, "arrears")]
    if len(rest) == len(encodings):
        return Hazard(fit.equation)
    reach = min(
        each.term.lag or 0 for each in factors(encodings) if has_kind(portfolio, each, "arrears")
    )
    notes.append(
        "Arrears are never held at their last value. Where they are not yet known, projections "
        "use the same equation fitted without them."
    )
    plain = estimator if rest or estimator is not estimate_boosted else FAMILIES["logit"][0]
    return Hazard(fit.equation, plain(portfolio, outcome, rest, False).equation, reach)
