"""A scenario's headline figures at once, from a sample of a large book."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.rows import Rows
from riskcore.forecast.engine import Flows
from riskcore.forecast.projection import STRESS_MONTHS, Projection, Projector, loan_ids
from riskcore.scenarios.scenario import Scenario

_LOANS = 400
_SIZES = ["lifetime_expected_loss", "pd", "exposure"]


class Estimate(NamedTuple):
    """As the fields of `Projection`, from so many `loans`."""

    pd: float
    expected_loss: float
    lifetime_expected_loss: float
    stress_loss_rate: float
    loans: int


@dataclass(frozen=True, eq=False)
class Sample:
    """Loans drawn with chances that grow with their baseline loss, PD and balance.

    Each stands for `weights` loans, and `scale` then makes the baseline's figures exact.
    """

    projector: Projector
    weights: pd.Series
    scale: np.ndarray

    @classmethod
    def of(cls, projector: Projector, baseline: Projection) -> "Sample":
        """Drawn at even steps through the loans in order of risk, which stratifies them."""
        loans = baseline.by_loan.sort_values("lifetime_pd").set_index("loan")
        shares = (loans[_SIZES] / loans[_SIZES].sum()).mean(axis=1).fillna(1 / len(loans))
        chances = (_LOANS * shares).clip(1e-9, 1)
        drawn = np.diff(np.floor(chances.cumsum() + 0.5), prepend=0) > 0
        weights = 1 / chances[drawn]

        def chosen(part: Partition) -> np.ndarray:
            return part.column(c.LOAN).cast(str).is_in(list(weights.index)).to_numpy()

        unscaled = cls(projector.of(projector.book.keep(chosen)), weights, np.ones(4))
        exact = [getattr(baseline, name) for name in Estimate._fields[:4]]
        found = np.array(unscaled.estimate(Scenario())[:4])
        return cls(unscaled.projector, weights, exact / np.where(found > 0, found, np.inf))

    def estimate(self, scenario: Scenario) -> Estimate:
        """The figures of the whole book."""
        projector = self.projector
        year = projector.calendar.per_year
        quarters = STRESS_MONTHS // projector.calendar.months

        def add(rows: Rows, flows: Flows) -> np.ndarray:
            _, lost, discounted = projector.losses(rows, flows)
            parts = (flows.default[:year], discounted[:year], discounted, lost[:quarters])
            return np.array([each.sum(axis=0) for each in parts]) @ self.weights[loan_ids(rows)]

        totals = sum(projector.roll(projector.path(scenario), projector.steps, add))
        return Estimate(*(totals * self.scale).tolist(), len(self.weights))  # type: ignore[call-arg]
