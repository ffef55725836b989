"""What every fitted model offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models import families
from riskcore.models.estimation.equation import Equation, Estimate
from riskcore.models.spec import Spec
from riskcore.models.terms.encoding import Simple, factors


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(ABC):
    """A fitted model. `table` has a row per term of every equation, the default equation first.

    `spec` is the request as it was made, so that a backtest repeats any automatic choice.
    `likelihood` says what `log_likelihood` is of; AICs compare only where it and `rows` agree.
    `statistics` and `tables` hold whatever else the family reports.
    """

    spec: Spec
    family: str
    table: pd.DataFrame
    likelihood: str
    log_likelihood: float
    parameters: int
    rows: int
    events: int
    notes: tuple[str, ...]
    statistics: Mapping[str, float] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Model {self.family}: {self.rows:,} rows, {self.events:,} defaults>"

    @property
    def traits(self) -> families.Family:
        """Its family's line of the table."""
        return families.FAMILIES[self.family]

    @property
    def ratio(self) -> str:
        """What the exponential of an estimate is a ratio of: "odds", "hazard" or "time"."""
        link = self.spec.transition_link if self.traits.by_state else self.family
        return families.FAMILIES[link].ratio

    @abstractmethod
    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """The chances of default and prepayment in each period, for a loan alive at its start."""

    @property
    @abstractmethod
    def equations(self) -> Sequence[Equation]: ...

    @property
    def encodings(self) -> list[Simple]:
        """The terms of all equations."""
        return factors(encoding for equation in self.equations for encoding in equation.encodings)

    def memory(self, portfolio: Portfolio) -> int:
        """How many of a loan's past periods its forecast rests on."""
        own = (e.term for e in self.encodings if not portfolio.covariates[e.term.name].is_macro)
        return max((term.lag or 0 for term in own), default=0)

    def forget(self) -> None:  # noqa: B027
        """Drop whatever was kept from scoring loans."""

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(encoding.term.name for encoding in self.encodings))

    @property
    def coefficients(self) -> pd.DataFrame:
        """The rows of `table` for the default equation."""
        main = self.table["equation"].isin(["default", *self.table["equation"].head(1)])
        return self.table[main & (self.table["equation"] != "prepayment")].drop(columns="equation")

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        size = self.events if self.family == "cox" else self.rows
        return float(np.log(size)) * self.parameters - 2 * self.log_likelihood


def results(
    spec: Spec, fits: Sequence[Estimate], notes: Sequence[str], **known: Any
) -> dict[str, Any]:
    """The fields that all models share, from their equations' fits, the main one first."""
    main = fits[0]
    return {
        "spec": spec,
        "family": spec.family,
        "table": pd.concat(
            [f.table for f in fits if len(f.table)] or [main.table], ignore_index=True
        ),
        "log_likelihood": main.log_likelihood,
        "parameters": main.parameters,
        "statistics": main.statistics,
        "tables": main.tables,
        "notes": (*notes, *(note for fit in fits for note in fit.notes)),
    } | known
