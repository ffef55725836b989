"""What families with one equation for default and one for prepayment have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

import numpy as np

from riskcore.compute import Floats
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note, Progress
from riskcore.models.estimation.equation import (
    DEFAULT,
    NO_PREPAYMENTS,
    PREPAYMENT,
    PREPAYMENT_CAUSE,
    Equation,
    Estimate,
    Outcome,
)
from riskcore.models.model import Model, shared_fields
from riskcore.models.spec import Spec
from riskcore.models.terms.automatic import chooser_for
from riskcore.models.terms.choosing import TermChooser, has_kind
from riskcore.models.terms.encoding import Encoding, factors

TINY = 1e-300  # stands in for 0 as a divisor and under a logarithm

_NO_PREPAYMENT_EQUATION = Note(
    "There is no prepayment equation, so loans are projected never to prepay.", "assumption"
)
_ARREARS_NOT_HELD = Note(
    "Arrears are never held at their last value. Where they are not yet known, projections "
    "use the same equation fitted without them.",
    "method",
)

EquationT = TypeVar("EquationT", bound=Equation)


@dataclass(frozen=True)
class Hazard(Generic[EquationT]):
    """The equation for one exit.

    Arrears are known only as far ahead as their lag, `reach`. Later periods use `beyond`, which
    is fitted without them.
    """

    equation: EquationT
    beyond: EquationT | None = None
    reach: int = 0

    def chance(self, rows: Rows) -> Floats:
        """The chance of the exit in each row's period, from the equation that serves it."""
        known = int(np.sum(np.asarray(rows.ahead) <= self.reach))
        if self.beyond is None or known == np.size(rows.ahead):
            return self.equation.chance(rows)
        if not known:
            return self.beyond.chance(rows)
        near, far = rows.split_steps(known)
        return np.concatenate([self.equation.chance(near), self.beyond.chance(far)], axis=-2)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HazardModel(Model):
    """A hazard of default, and one of prepayment among the loans that do not default.

    A family sets `equation_type` and `likelihood_of`, and writes `estimate`. The other class
    methods are steps of `fit` that it may overrule. The equations give chances over `horizon`
    periods at a time.
    """

    kind = "hazards"
    equation_type: ClassVar[Any]  # the dataclass that `estimate` fits
    likelihood_of: ClassVar[str]  # becomes `Model.likelihood`
    age_effect: ClassVar[Literal["terms", "own"]] = "terms"  # "own" takes no baseline terms

    default: Hazard
    prepayment: Hazard | None
    horizon: int = 1

    @classmethod
    @abstractmethod
    def estimate(
        cls, portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
    ) -> Estimate:
        """Fit one equation. `full` asks for the diagnostics that a forecast does not need."""

    @classmethod
    def estimate_under(
        cls,
        spec: Spec,
        portfolio: Portfolio,
        outcome: Outcome,
        encodings: Sequence[Encoding],
        full: bool,
    ) -> Estimate:
        """As `estimate`, for a family whose fit reads settings of the Spec."""
        return cls.estimate(portfolio, outcome, encodings, full)

    @classmethod
    def fit(cls, portfolio: Portfolio, spec: Spec, full: bool, progress: Progress) -> Self:
        """Choose each exit's terms, and estimate its equation."""
        default, prepayment = cls.exits(portfolio, spec)
        rows, events = default.size(portfolio)
        progress(0.0, "Choosing the terms")
        chooser = chooser_for(portfolio, spec)
        notes = chooser.notes
        outcomes = [default]
        if fits_prepayment(portfolio, spec, prepayment):
            outcomes.append(prepayment)
        elif portfolio.timed:
            _, prepaid = prepayment.size(portfolio)
            none_seen = spec.prepayment and not prepaid
            notes.append(NO_PREPAYMENTS if none_seen else _NO_PREPAYMENT_EQUATION)
        fits: list[Estimate] = []
        hazards = []
        for outcome, encodings in cls.choose_terms(chooser, outcomes).items():
            progress(0.3 + 0.4 * len(fits), f"Fitting the equation for {outcome.name}")
            fit = cls.estimate_under(spec, portfolio, outcome, encodings, full)
            fits.append(fit)
            hazards.append(cls._hazard(spec, portfolio, outcome, encodings, fit.equation))
        if any(hazard.beyond is not None for hazard in hazards):
            notes.append(_ARREARS_NOT_HELD)
        return cls(
            **shared_fields(
                spec, fits, notes, likelihood=cls.likelihood_of, rows=rows, events=events
            ),
            default=hazards[0],
            prepayment=hazards[1] if len(hazards) > 1 else None,
            horizon=cls.horizon_of(portfolio, spec),
        )

    @classmethod
    def exits(cls, portfolio: Portfolio, spec: Spec) -> tuple[Outcome, Outcome]:
        """Default and prepayment as this family defines them. Raises if the data will not do."""
        return DEFAULT, PREPAYMENT

    @classmethod
    def horizon_of(cls, portfolio: Portfolio, spec: Spec) -> int:
        """The number of periods that an equation's chance covers."""
        return 1

    @classmethod
    def choose_terms(
        cls, chooser: TermChooser, outcomes: Sequence[Outcome]
    ) -> dict[Outcome, list[Encoding]]:
        """The equations to estimate, with the terms of each."""
        return {outcome: chooser.choose(outcome, cls.age_effect) for outcome in outcomes}

    @classmethod
    def _hazard(
        cls,
        spec: Spec,
        portfolio: Portfolio,
        outcome: Outcome,
        encodings: Sequence[Encoding],
        equation: Equation,
    ) -> Hazard:
        arrears = [each for each in factors(encodings) if has_kind(portfolio, each, "arrears")]
        if not arrears:
            return Hazard(equation)
        others = [each for each in encodings if not has_kind(portfolio, each, "arrears")]
        beyond = cls.estimate_under(spec, portfolio, outcome, others, full=False).equation
        return Hazard(equation, beyond, reach=min(each.term.lag or 0 for each in arrears))

    @classmethod
    def field_types(cls) -> dict[str, Any]:
        """The hazards must hold equations of the family's own `equation_type`."""
        hazard = Hazard[cls.equation_type]  # type: ignore[name-defined]
        return super().field_types() | {"default": hazard, "prepayment": hazard | None}

    @property
    def equations(self) -> Sequence[Equation]:
        """Those for default and prepayment, without the ones that serve beyond known arrears."""
        return [hazard.equation for hazard in (self.default, self.prepayment) if hazard]

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """With chances d and p from the two equations: d, and (1 - d) p."""
        default = self.default.chance(rows)
        if self.prepayment is None:
            return default, np.zeros_like(default)
        return default, (1 - default) * self.prepayment.chance(rows)


class CompetingRisksModel(HazardModel):
    """Cause-specific hazards, each with its own effect of loan age.

    Each exit is fitted with the other as censoring (Prentice and others, 1978).
    """

    age_effect = "own"

    @classmethod
    def exits(cls, portfolio: Portfolio, spec: Spec) -> tuple[Outcome, Outcome]:
        """Every row is exposed to both, since the two risks run at once."""
        portfolio.require_history("Models of the time to default")
        return DEFAULT, PREPAYMENT_CAUSE

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """Each equation was fitted to all rows at risk, so it gives its own exit's chance."""
        default = self.default.chance(rows)
        if self.prepayment is None:
            return default, np.zeros_like(default)
        return default, np.minimum(self.prepayment.chance(rows), 1 - default)


def share_exits(exits: Floats, default: Floats, prepayment: Floats) -> tuple[Floats, Floats]:
    """The chance of any exit, split in the proportion of `default` to `prepayment`."""
    share = exits / np.maximum(default + prepayment, TINY)
    return default * share, prepayment * share


def fits_prepayment(portfolio: Portfolio, spec: Spec, outcome: Outcome = PREPAYMENT) -> bool:
    """Whether a prepayment equation is asked for, and has rows with and without the event."""
    exposed, prepaid = outcome.size(portfolio)
    return spec.prepayment and 0 < prepaid < exposed
