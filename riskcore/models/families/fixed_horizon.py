"""The fixed-horizon logit: default within so many periods, from the covariates at their start."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from riskcore.compute import Flags, Floats
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import RiskcoreError
from riskcore.models.estimation.equation import DEFAULT, PREPAYMENT, Outcome
from riskcore.models.families.binary import LogitModel
from riskcore.models.families.hazard import share_exits
from riskcore.models.spec import Spec


class FixedHorizonModel(LogitModel):
    """The logit's likelihood, with an observation for each active loan once per horizon."""

    likelihood_of = "default within the horizon"

    @classmethod
    def horizon_of(cls, portfolio: Portfolio, spec: Spec) -> int:
        """A year unless given. A cross-section's one row already covers the whole horizon."""
        if not portfolio.timed:
            return 1
        return spec.horizon or portfolio.calendar.per_year

    @classmethod
    def exits(cls, portfolio: Portfolio, spec: Spec) -> tuple[Outcome, Outcome]:
        """Default and prepayment within the horizon, in windows that the data covers whole."""
        if not portfolio.timed:
            return super().exits(portfolio, spec)
        horizon = cls.horizon_of(portfolio, spec)
        default, prepayment = _exits_within(horizon, portfolio.periods[-1])
        windows, defaults = default.size(portfolio)
        if not 0 < defaults < windows:
            raise RiskcoreError(
                f"No complete window of {portfolio.calendar.span(horizon)} has both loans that "
                "default and loans that do not. Choose a shorter horizon, or a longer history."
            )
        return default, prepayment

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """Level hazards that give each stretch's chances, from the covariates at its start."""
        if np.ndim(rows.ahead):
            stretch = np.maximum(np.asarray(rows.ahead) - 1, 0) // self.horizon
            rows = replace(rows, ahead=stretch * self.horizon)
        default, prepayment = super().hazards(rows)
        lasts_a_period = np.maximum(1 - default - prepayment, 0) ** (1 / self.horizon)
        return share_exits(1 - lasts_a_period, default, prepayment)


# A portfolio remembers its counts by outcome, so they must be the same objects each time.
@lru_cache(maxsize=4096)
def _exits_within(horizon: int, last: int) -> tuple[Outcome, Outcome]:
    def defaults(part: Partition) -> Flags:
        return part.within("default", slice(None), horizon)

    def prepays(part: Partition) -> Flags:
        return part.within("prepaid", slice(None), horizon)

    def starts_window(part: Partition) -> Flags:
        return part.snapshots(horizon, last)

    def starts_window_without_default(part: Partition) -> Flags:
        return starts_window(part) & ~defaults(part)

    return (
        replace(DEFAULT, happens=defaults, exposed=starts_window),
        replace(PREPAYMENT, happens=prepays, exposed=starts_window_without_default),
    )
