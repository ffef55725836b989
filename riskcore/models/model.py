"""What every fitted model offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data.rows import Rows
from riskcore.models.encoding import Encoding
from riskcore.models.spec import Spec


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(ABC):
    """A fitted model. `table` has a row per term of every equation, the default equation first.

    `spec` is the request as it was made, so that a backtest repeats any automatic choice.
    The likelihood, rows and events are those of default.
    """

    spec: Spec
    table: pd.DataFrame
    log_likelihood: float
    parameters: int
    rows: int
    events: int
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Model {self.spec.family}: {self.rows:,} rows, {self.events:,} defaults>"

    @abstractmethod
    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """The chances of default and prepayment in each period, for a loan alive at its start."""

    @property
    @abstractmethod
    def encodings(self) -> Sequence[Encoding]:
        """The terms of all equations."""

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(encoding.term.name for encoding in self.encodings))

    @property
    def coefficients(self) -> pd.DataFrame:
        """The rows of `table` for the default equation."""
        main = self.table["equation"].isin(self.table["equation"].head(1))
        return self.table[main].drop(columns="equation")

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(np.log(self.rows)) * self.parameters - 2 * self.log_likelihood
