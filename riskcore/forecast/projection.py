"""PD and expected loss of the loans that are active now."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.caveats import loan_caveats, path_caveats
from riskcore.forecast.engine import LONGEST_LIFE_YEARS, Flows, macro_series, roll
from riskcore.forecast.loss import LossAssumptions, discount, exposure, loss_given_default
from riskcore.forecast.scenario import Scenario
from riskcore.forecast.var import baseline
from riskcore.messages import Caution, RiskcoreError, Unsupported, listing
from riskcore.models.model import Model

Table: TypeAlias = pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """`pd` and `expected_loss` cover `horizon` periods. PDs are means over loans.

    Amounts are NaN if the data has no balances.
    """

    scenario: Scenario
    horizon: int
    lgd: float
    by_loan: Table
    term_structure: Table
    macro: Table
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"<Projection {self.scenario.name}: PD {self.pd:.2%}, loss {self.expected_loss:,.0f}>"
        )

    @property
    def loans(self) -> int:
        return len(self.by_loan)

    @property
    def exposure(self) -> float:
        return self._total("exposure")

    @property
    def pd(self) -> float:
        return self._total("pd") / self.loans

    @property
    def lifetime_pd(self) -> float:
        return self._total("lifetime_pd") / self.loans

    @property
    def expected_loss(self) -> float:
        return self._total("expected_loss")

    @property
    def lifetime_expected_loss(self) -> float:
        return self._total("lifetime_expected_loss")

    def _total(self, column: str) -> float:
        return float(self.by_loan[column].sum(min_count=1))


def check_horizon(portfolio: Portfolio, horizon: int | None) -> int:
    """The horizon in periods: a year unless given."""
    longest = LONGEST_LIFE_YEARS * portfolio.calendar.per_year
    if horizon is not None and not 1 <= horizon <= longest:
        raise RiskcoreError(f"The horizon is {horizon}. Give 1 to {longest} periods.")
    return horizon or portfolio.calendar.per_year


def project(
    model: Model,
    portfolio: Portfolio,
    scenario: Scenario | None = None,
    *,
    horizon: int | None = None,
    loss: LossAssumptions | None = None,
) -> Projection:
    """Roll every loan that is active in the last period forward to its maturity."""
    portfolio.require_history("Projections")
    scenario, loss = scenario or Scenario(), loss or LossAssumptions()
    horizon = check_horizon(portfolio, horizon)
    calendar, origin = portfolio.calendar, portfolio.periods[-1]
    steps = _steps_to_last_maturity(model, portfolio)
    felt = macro_series(model, portfolio)
    path, var_notes = baseline(portfolio.economy, felt, calendar, origin, steps)
    path = scenario.apply(path, calendar, origin)
    lgd, lgd_note = loss_given_default(portfolio, loss)

    def summarise(rows: Rows, flows: Flows) -> tuple[Table, Floats]:
        losses = flows.default * exposure(rows) * discount(rows, loss) * lgd
        balance = rows.own(c.BALANCE)
        known = np.where(np.isnan(balance), np.nan, 1.0)
        loans = {
            "loan": rows.partition.frame[c.LOAN][rows.index].cast(str).to_numpy(),
            "exposure": np.maximum(balance, 0),
            "pd": flows.default[:horizon].sum(axis=0),
            "lifetime_pd": flows.default.sum(axis=0),
            "expected_loss": losses[:horizon].sum(axis=0) * known,
            "lifetime_expected_loss": losses.sum(axis=0) * known,
        }
        sums = np.zeros((3, steps))
        sums[:, : len(losses)] = [
            each.sum(axis=1) for each in (flows.default, flows.prepayment, losses)
        ]
        return Table(loans), sums

    tables, sums = zip(*roll(model, portfolio, path, origin, steps, summarise), strict=True)
    by_loan = pd.concat(tables).sort_values("loan", ignore_index=True)
    notes = [lgd_note, *var_notes, *loan_caveats(model, portfolio)]
    notes += path_caveats(model, portfolio, path, steps)
    if unfelt := [name for name in scenario.series(path) if name not in felt]:
        notes.append(
            Caution(f"The model does not use {listing(unfelt)}, so changing it has no effect.")
        )
    default, prepayment, losses = np.sum(sums, axis=0)
    if by_loan["exposure"].isna().all():
        losses = np.full(steps, np.nan)
        notes.append(Caution("Exposure and loss need a column with the role 'balance'."))
    labels = [calendar.label(origin + step) for step in range(1, steps + 1)]
    term_structure = Table(
        {
            "step": np.arange(1, steps + 1),
            "period": labels,
            "marginal_pd": default / len(by_loan),
            "cumulative_pd": default.cumsum() / len(by_loan),
            "cumulative_prepayment": prepayment.cumsum() / len(by_loan),
            "expected_loss": losses,
            "cumulative_expected_loss": losses.cumsum(),
        }
    )
    macro = path.table(origin + 1, origin + steps)[felt].set_axis(pd.Index(labels, name="period"))
    return Projection(scenario, horizon, lgd, by_loan, term_structure, macro, tuple(notes))


def _steps_to_last_maturity(model: Model, portfolio: Portfolio) -> int:
    if missing := [name for name in model.covariates if name not in portfolio.covariates]:
        raise RiskcoreError(
            f"The model uses {listing(missing)}, which {portfolio.name} lacks. "
            "Add them, or fit a model to this portfolio."
        )
    origin = portfolio.periods[-1]
    left = np.concatenate(
        portfolio.map(
            lambda part: Rows.history(portfolio, part, part.active_at(origin)).periods_left
        )
    )
    if not len(left):
        raise Unsupported(
            f"No loan is still active in {portfolio.calendar.name(origin)}, the last period, so "
            "there is nothing to project. Load a file that includes today's loans."
        )
    return int(min(left.max(), LONGEST_LIFE_YEARS * portfolio.calendar.per_year))
