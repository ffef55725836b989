"""What to fit, before any data is seen."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from riskcore.messages import RiskcoreError, check_choice
from riskcore.screening.ranking import THRESHOLD

Family = Literal["logit", "cloglog"]
Baseline = Literal["none", "polynomial", "spline"]
Shape = Literal["linear", "segments", "spline", "polynomial"]
Scope = Literal["all", "loan", "macro"]


@dataclass(frozen=True)
class Term:
    """A covariate and how it enters.

    lag: periods; None takes the Spec's lag for macro series or behaviour.
    shape: a straight line, joined straight segments, a natural cubic spline, or t, t², ln t, ln² t.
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
        return f"{self.name} (lag {self.lag})" if self.lag else self.name


@dataclass(frozen=True, kw_only=True)
class Spec:
    """A model's description.

    covariates: names or Terms. None chooses them from the training data, within `scope`,
        among those with an Information Value of at least `min_iv`.
    baseline: how the hazard depends on loan age.
    macro_lag, behaviour_lag: periods. If None, named covariates enter unlagged, except that
        arrears are lagged by a year; chosen ones by a quarter and by a year.
    train_until: the last period used, as the file writes it.
    """

    family: Family = "logit"
    covariates: tuple[Term | str, ...] | None = None
    baseline: Baseline = "spline"
    macro_lag: int | None = None
    behaviour_lag: int | None = None
    scope: Scope = "all"
    min_iv: float = THRESHOLD
    train_until: str | int | None = None

    def __post_init__(self) -> None:
        check_choice("model", self.family, Family)
        check_choice("baseline", self.baseline, Baseline)
        check_choice("scope", self.scope, Scope)
        _check_lag(self.macro_lag)
        _check_lag(self.behaviour_lag)
        named: Iterable[Term | str] | None = self.covariates
        if named is not None:
            several = [named] if isinstance(named, str) else named
            object.__setattr__(self, "covariates", tuple(dict.fromkeys(several)))


def _check_lag(lag: int | None) -> None:
    if lag is not None and not 0 <= lag <= 600:
        raise RiskcoreError(f"A lag of {lag} is not possible. Give 0 to 600 periods.")
