"""What every fitted model offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_type_hints

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Floats
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note, Progress, Remedy, RiskcoreError, listing
from riskcore.models import families
from riskcore.models.estimation.equation import DEFAULT, PREPAYMENT, Equation, Estimate, Outcome
from riskcore.models.spec import Spec
from riskcore.models.terms.encoding import Categorical, Simple, factors

if TYPE_CHECKING:
    from riskcore.models.families.binary import State


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(ABC):
    """A fitted model. `table` has a row per term of every equation, the default equation first.

    `spec` is the request as it was made, so that a backtest repeats any automatic choice.
    `likelihood` says what `log_likelihood` is of; AICs compare only where it and `rows` agree.
    `statistics` and `tables` hold whatever else the family reports.

    Each family is a subclass. Its own fields hold plain values, or frozen dataclasses of them,
    which is what lets a study save it.
    """

    kind: ClassVar[str]  # names the subclass's set of fields in a saved study

    spec: Spec
    family: str
    table: pd.DataFrame
    likelihood: str
    log_likelihood: float
    parameters: int
    rows: int
    events: int
    notes: tuple[Note, ...]
    statistics: Mapping[str, float] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Model {self.family}: {self.rows:,} rows, {self.events:,} defaults>"

    @classmethod
    @abstractmethod
    def fit(cls, portfolio: Portfolio, spec: Spec, full: bool, progress: Progress) -> Self:
        """The family's own step of `riskcore.fit`, which has checked the data and settled `spec`.

        `full` asks for the diagnostics that a forecast does not need.
        """

    @classmethod
    def field_types(cls) -> dict[str, Any]:
        """The type that each field must have when a saved model is read."""
        return get_type_hints(cls)

    @abstractmethod
    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """The chances of default and prepayment in each period, for a loan alive at its start."""

    @property
    def steps_to_default(self) -> list[str]:
        """The names of the moves that take a current loan into default."""
        return [DEFAULT.name]

    def outturns(self, rows: Rows) -> tuple[Flags, Floats]:
        """For past rows, each step to default as it happened, and its chance: steps by rows."""
        return rows.partition.default[rows.index][None], self.hazards(rows)[0][None]

    def shifted(self, rows: Rows, shifts: Sequence[Floats]) -> tuple[Floats, Floats]:
        """`hazards`, with a shift in the log odds of each of the steps in `outturns`."""
        default, prepayment = self.hazards(rows)
        moved = shift_odds(default, shifts[0])
        return moved, prepayment * (1 - moved) / np.maximum(1 - default, 1e-300)

    def as_chain(self) -> "tuple[State, ...]":
        """Its states with their binary equations; none if the model is not additive."""
        return ()

    @property
    @abstractmethod
    def equations(self) -> Sequence[Equation]:
        """The fitted equations, the one for default first."""

    @property
    def outcomes(self) -> Sequence[Outcome]:
        """The events that the `equation` column of `table` may name."""
        return (DEFAULT, PREPAYMENT)

    @property
    def traits(self) -> families.Family:
        """Its family's line of the table."""
        return families.traits_of(self.family)

    @property
    def is_stated(self) -> bool:
        """Whether the user gave it. Nothing is then added for arrears or cures."""
        return self.family in families.STATED

    @property
    def ratio(self) -> str:
        """What the exponential of an estimate is a ratio of: "odds", "hazard" or "time"."""
        return self.traits.ratio

    @property
    def encodings(self) -> list[Simple]:
        """The terms of all equations."""
        return factors(encoding for equation in self.equations for encoding in equation.encodings)

    def memory(self, portfolio: Portfolio) -> int:
        """How many of a loan's past periods its forecast rests on."""
        terms = [encoding.term for encoding in self.encodings]
        lags = [term.lag or 0 for term in terms if not portfolio.covariates[term.name].is_macro]
        return max(lags, default=0)

    def forget(self) -> None:  # noqa: B027
        """Drop whatever was kept from scoring loans."""

    @property
    def covariates(self) -> list[str]:
        """The columns and series that any equation reads, each once."""
        return list(dict.fromkeys(encoding.term.name for encoding in self.encodings))

    @property
    def default_covariates(self) -> list[str]:
        """Those that bear on default itself, and not only on prepayment."""
        return [each.term.name for each in factors(self.equations[0].encodings)]

    @property
    def coefficients(self) -> pd.DataFrame:
        """The rows of `table` for the default equation, or for the first move towards default."""
        equation = self.table["equation"]
        # Prepayment comes first only where the default equation has no estimate.
        main = equation.isin(equation.head(1)) & (equation != PREPAYMENT.name)
        return self.table[main].drop(columns="equation")

    @property
    def aic(self) -> float:
        """Akaike's (1974) criterion, 2 k - 2 ln L for k parameters. Lower is better."""
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's (1978) criterion, k ln n - 2 ln L, where n is `sample_size`."""
        return float(np.log(self.sample_size)) * self.parameters - 2 * self.log_likelihood

    @property
    def sample_size(self) -> int:
        """The number of observations that BIC counts."""
        return self.rows


def shift_odds(chance: Floats, shift: Floats) -> Floats:
    """The chance whose log odds are higher by `shift`."""
    raised = chance * np.exp(shift)
    return raised / (1 - chance + raised)


def shared_fields(
    spec: Spec, fits: Sequence[Estimate], notes: Sequence[Note], **known: Any
) -> dict[str, Any]:
    """The fields that all models have, from their equations' fits, the main one first.

    `known` must give `likelihood`, `rows` and `events`, and may overrule any other field.
    """
    main = fits[0]
    tables = [fit.table for fit in fits if len(fit.table)] or [main.table]
    return {
        "spec": spec,
        "family": spec.family,
        "table": pd.concat(tables, ignore_index=True),
        "log_likelihood": main.log_likelihood,
        "parameters": main.parameters,
        "statistics": main.statistics,
        "tables": main.tables,
        "notes": (*notes, *(note for fit in fits for note in fit.notes)),
    } | known


def check_covariates(model: Model, portfolio: Portfolio) -> None:
    """Refuse a portfolio that lacks a covariate of the model, or holds it in another type."""
    known = portfolio.covariates
    missing = [name for name in model.covariates if name not in known]
    if model.traits.by_state and not portfolio.has_arrears:
        missing.append(c.MONTHS_LATE)
    if missing:
        raise RiskcoreError(
            f"The model uses {listing(missing)}, which {portfolio.name} lacks. Add them, or "
            "fit a model to this portfolio.",
            Remedy("refit"),
        )
    if changed := [
        encoding.term.name
        for encoding in model.encodings
        if known[encoding.term.name].categorical != isinstance(encoding, Categorical)
    ]:
        raise RiskcoreError(
            f"{listing(changed)} holds text in one of the training data and {portfolio.name}, and "
            "numbers in the other. Write it the same way in both."
        )
