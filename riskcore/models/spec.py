"""What to fit, before any data is seen."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from riskcore.messages import RiskcoreError, check_choice, unknown
from riskcore.models.families import AUTOMATIC, STATED, family_titles
from riskcore.screening.bins import Binning
from riskcore.screening.ranking import THRESHOLD

Baseline = Literal["none", "polynomial", "spline", "log", "bins"]
Shape = Literal["linear", "log", "segments", "bends", "spline", "polynomial", "bins", "classes"]
BorrowerEffect = Literal["none", "plain", "ltv"]
Scope = Literal["all", "loan", "macro"]
Selection = Literal["none", "backward", "forward", "stepwise"]
PriorName = Literal["ltv", "unemployment"]
TransitionLink = Literal["logit", "cloglog"]

_MOST_CLASSES = 8
_LONGEST_LAG = 600


@dataclass(frozen=True)
class Term:
    """A covariate and how it enters.

    lag: periods; None takes the Spec's lag for macro series or behaviour.
    shape: a straight line, a logarithm, joined straight segments or only their bends, a natural
        cubic spline, t, t², ln t and ln² t, bins, or a class per value.
    capped: hold the extreme 0.5% at each end level, and pool rare levels.
    """

    name: str
    lag: int | None = None
    shape: Shape = "linear"
    capped: bool = False

    def __post_init__(self) -> None:
        check_choice("shape", self.shape, Shape)
        _check_lag(self.lag)

    @property
    def label(self) -> str:
        """The name in tables and notes, with the lag if there is one."""
        return f"{self.name} (lag {self.lag})" if self.lag else self.name


@dataclass(frozen=True, kw_only=True)
class Spec:
    """A model's description.

    family: a key of `families.FAMILIES`, or "auto": the transition model where terms are chosen
        automatically and the data has arrears, and otherwise the logit hazard. "own-pd"
        takes the column with the role "pd", and "typed" the `coefficients`.
    covariates: names or Terms. None chooses them from the training data, among those with an
        Information Value of at least `min_iv` under `binning`.
    added, removed: covariates that the automatic choice must keep, and must leave out.
    scope: keep all covariates, or only the loans' own, or only those of the economy.
    selection: None is backward for chosen covariates, and none for named ones.
    significance: the highest p-value with which selection keeps a term.
    references: the class that the others are measured against, for any covariate by name.
    baseline: how the hazard depends on loan age.
    shapes, bins: a shape, and the edges of its bins, for any covariate by name.
    interactions: pairs of covariates whose products are added.
    standardise: straight-line terms are measured in standard deviations.
    vintage_effects, period_effects: a class per year of origination, and per calendar period.
    macro_lag, behaviour_lag: periods. If None, named covariates enter unlagged, except that
        arrears are lagged by a year; chosen ones by a quarter and by a year.
    choose_lags: replace those lags that are None by the ones with the lowest AIC.
    transition_link: the link of the transition model's equations.
    borrower_effect, income: for the heterogeneity model. The effect may be scaled by initial LTV;
        income is integrated out, if None, where there is a survey.
    classes: of the latent-class model; None chooses by BIC.
    prepayment: whether a hazard family has an equation for it.
    recalibrate: whether the common factor enters the fit and the forecasts; if None, where
        covariates are chosen.
    priors: start from assumed effects of LTV and the economy, and shrink the other terms; if
        None, where covariates are chosen.
    prior_means: your own in their place, by "ltv" or "unemployment": log odds per point.
    extraordinary: periods, as START..END, in which macro terms do not follow a leap in
        unemployment or GDP. None finds them from the past; an empty tuple says there are none.
    horizon: periods, for the fixed-horizon logit; a year if None.
    coefficients, coefficient_periods: for the family "typed", the log odds of default by term,
        and the periods that they cover; a year if None.
    train_until: the last period used, as the file writes it.
    """

    family: str = AUTOMATIC
    covariates: tuple[Term | str, ...] | None = None
    added: tuple[str, ...] = ()
    removed: tuple[str, ...] = ()
    scope: Scope = "all"
    min_iv: float = THRESHOLD
    binning: Binning = "auto"
    selection: Selection | None = None
    significance: float = 0.05
    references: dict[str, str] = field(default_factory=dict)
    baseline: Baseline = "spline"
    shapes: dict[str, Shape] = field(default_factory=dict)
    bins: dict[str, tuple[float, ...]] = field(default_factory=dict)
    interactions: tuple[tuple[str, str], ...] = ()
    standardise: bool = False
    vintage_effects: bool = False
    period_effects: bool = False
    macro_lag: int | None = None
    behaviour_lag: int | None = None
    choose_lags: bool = False
    transition_link: TransitionLink = "logit"
    borrower_effect: BorrowerEffect = "plain"
    income: bool | None = None
    classes: int | None = None
    prepayment: bool = True
    recalibrate: bool | None = None
    priors: bool | None = None
    prior_means: dict[str, float] = field(default_factory=dict)
    extraordinary: tuple[str, ...] | None = None
    horizon: int | None = None
    coefficients: dict[str, float] = field(default_factory=dict)
    coefficient_periods: int | None = None
    train_until: str | int | None = None

    def __post_init__(self) -> None:
        if self.family not in (known := [*family_titles(), *STATED]):
            raise unknown("model", self.family, known)
        if not all(map(math.isfinite, self.coefficients.values())):
            raise RiskcoreError("Each coefficient must be a number.")
        if self.coefficient_periods is not None and self.coefficient_periods < 1:
            raise RiskcoreError("Typed coefficients must cover at least 1 period.")
        check_choice("baseline", self.baseline, Baseline)
        check_choice("scope", self.scope, Scope)
        check_choice("binning", self.binning, Binning)
        check_choice("selection", self.selection or "none", Selection)
        check_choice("link", self.transition_link, TransitionLink)
        check_choice("borrower effect", self.borrower_effect, BorrowerEffect)
        if self.classes is not None and not 1 <= self.classes <= _MOST_CLASSES:
            raise RiskcoreError(
                f"{self.classes} classes are not possible. Give 1 to {_MOST_CLASSES}."
            )
        if not 0 < self.significance < 1:
            raise RiskcoreError(
                f"The significance level is {self.significance:g}. Give a fraction, such as 0.05."
            )
        for setting in ("added", "removed"):
            names = getattr(self, setting)
            object.__setattr__(self, setting, (names,) if isinstance(names, str) else tuple(names))
        if both := set(self.added) & set(self.removed):
            raise RiskcoreError(f"'{min(both)}' is both added and removed. Choose one.")
        object.__setattr__(self, "references", {k: str(v) for k, v in self.references.items()})
        _check_lag(self.macro_lag)
        _check_lag(self.behaviour_lag)
        if any(len(pair) != 2 for pair in self.interactions):
            raise RiskcoreError("An interaction is a pair of covariates, such as ltv*region.")
        if self.horizon is not None and self.horizon < 1:
            raise RiskcoreError(f"The horizon is {self.horizon}. Give at least 1 period.")
        for name, mean in self.prior_means.items():
            check_choice("prior", name, PriorName)
            if not 0 <= mean <= 1:
                raise RiskcoreError(
                    f"The prior for {name} is {mean:g}. Give log odds per point, from 0 to 1."
                )
        if (periods := self.extraordinary) is not None:
            spans = (periods,) if isinstance(periods, str) else tuple(periods)
            object.__setattr__(self, "extraordinary", spans)
        named: Iterable[Term | str] | None = self.covariates
        if named is not None:
            several = [named] if isinstance(named, str) else named
            object.__setattr__(self, "covariates", tuple(dict.fromkeys(several)))

    @property
    def is_automatic(self) -> bool:
        """Whether the covariates are to be chosen from the data."""
        return self.covariates is None

    @property
    def follows_cycle(self) -> bool:
        """Whether forecasts start from the common factor's last level."""
        usual = self.is_automatic and self.family not in STATED
        return usual if self.recalibrate is None else self.recalibrate


def _check_lag(lag: int | None) -> None:
    if lag is not None and not 0 <= lag <= _LONGEST_LAG:
        raise RiskcoreError(f"A lag of {lag} is not possible. Give 0 to {_LONGEST_LAG} periods.")
