"""PD and expected loss of the loans that are active now."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.economy import Economy
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.caveats import baseline_caveats, loan_caveats, path_caveats
from riskcore.forecast.engine import (
    LONGEST_LIFE_YEARS,
    Flows,
    Start,
    forecast_series,
    macro_series,
    roll,
)
from riskcore.forecast.lgd import Lgd, fit_lgd, ltv_of, unused_assumptions
from riskcore.forecast.loss import LossAssumptions, balance, discount, exposure
from riskcore.messages import Caution, RiskcoreError, Unsupported, listing
from riskcore.models.correction import corrections
from riskcore.models.model import Model
from riskcore.scenarios.scenario import Scenario
from riskcore.scenarios.var import baseline

Table: TypeAlias = pd.DataFrame

Result = TypeVar("Result")

STRESS_MONTHS = 27  # the supervisors' nine quarters


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """`pd`, `lgd` and `expected_loss` cover `horizon` periods. PDs are means over loans.

    Amounts are NaN if the data has no balances.
    """

    scenario: Scenario
    horizon: int
    lgd: float
    stress_loss_rate: float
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

    @property
    def collateral_cover(self) -> float:
        """Today's value of the houses over the exposure, for the loans with an LTV."""
        known = self.by_loan[self.by_loan["ltv"] > 0]
        owed = known["exposure"].sum()
        return float((known["exposure"] / known["ltv"]).sum() / owed) if owed else np.nan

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
    return Projector(model, portfolio, loss).project(scenario, horizon)


def loan_ids(rows: Rows) -> np.ndarray:
    return rows.partition.column(c.LOAN)[rows.index].cast(str).to_numpy()


class Projector:
    """All that projections of one model and portfolio share, so that no scenario refits
    anything.
    """

    def __init__(
        self,
        model: Model,
        portfolio: Portfolio,
        loss: LossAssumptions | None = None,
        lgd: Lgd | None = None,
    ) -> None:
        portfolio.require_history("Projections")
        check_covariates(model, portfolio)
        self.model, self.portfolio, self.loss = model, portfolio, loss or LossAssumptions()
        self.origin, self.calendar = portfolio.periods[-1], portfolio.calendar
        self.lgd = lgd or fit_lgd(portfolio, self.loss)
        (self.correction,) = corrections(model, portfolio, [self.origin])
        self.series = forecast_series(model, portfolio)
        self.book = portfolio.active(model.memory(portfolio))
        model.forget()
        self.baseline, self._var_notes = self._forecast(self.series)

    def of(self, loans: Portfolio) -> "Projector":
        """The same model, LGD and baseline for other loans."""
        other = copy(self)
        other.book = loans
        for name in ("steps", "_caveats"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def steps(self) -> int:
        """To the last maturity."""

        def longest(part: Partition) -> float:
            return Rows.history(self.book, part, part.active_at(self.origin)).periods_left.max(
                initial=0
            )

        if not (left := max(self.book.map(longest), default=0)):
            raise Unsupported(
                f"No loan is still active in {self.calendar.name(self.origin)}, the "
                "last period, so there is nothing to project. Load a file that includes today's "
                "loans."
            )
        return int(min(left, LONGEST_LIFE_YEARS * self.calendar.per_year))

    @property
    def macro_drivers(self) -> list[str]:
        """The series that move PD or LGD."""
        return (
            macro_series(self.model, self.portfolio)
            if self.lgd.method == "constant"
            else self.series
        )

    def _forecast(self, names: list[str]) -> tuple[Economy, tuple[str, ...]]:
        steps = LONGEST_LIFE_YEARS * self.calendar.per_year
        return baseline(self.portfolio.economy, names, self.calendar, self.origin, steps)

    def path(self, scenario: Scenario) -> Economy:
        """Series outside the VAR are forecast beside it, for the sake of those that follow them."""
        start = self.baseline
        if extra := [n for n in scenario.series(start) if n not in self.series and scenario.follow]:
            wider = self._forecast(self.series + extra)[0]
            start = Economy(
                {**start.series, **{n: wider.series[n] for n in extra}}, start.roles, start.policies
            )
        return scenario.apply(start, self.calendar, self.origin)

    def roll(
        self, path: Economy, steps: int, summarise: Callable[[Rows, Flows], Result]
    ) -> list[Result]:
        return roll(
            self.model, self.book, Start(self.origin, path, self.correction), steps, summarise
        )

    def losses(self, rows: Rows, flows: Flows) -> tuple[Floats, Floats, Floats]:
        """Steps by loans: exposure expected to default, its loss, and that loss discounted."""
        defaulted = flows.default * exposure(rows, self.loss)
        lost = defaulted * self.lgd.of(rows)
        return defaulted, lost, lost * discount(rows, self.loss)

    def project(self, scenario: Scenario | None = None, horizon: int | None = None) -> Projection:
        scenario, horizon, steps = (
            scenario or Scenario(),
            check_horizon(self.portfolio, horizon),
            self.steps,
        )
        path = self.path(scenario)

        def summarise(rows: Rows, flows: Flows) -> tuple[dict[str, np.ndarray], Floats]:
            defaulted, lost, discounted = self.losses(rows, flows)
            now = Rows.history(self.book, rows.partition, np.asarray(rows.index))
            known = np.where(np.isnan(rows.own(c.BALANCE)), np.nan, 1.0)
            loans = {
                "loan": loan_ids(rows),
                "exposure": balance(rows) * known,
                "ltv": np.broadcast_to(ltv_of(now), known.shape),
                "pd": flows.default[:horizon].sum(axis=0),
                "lifetime_pd": flows.default.sum(axis=0),
                "expected_loss": discounted[:horizon].sum(axis=0) * known,
                "lifetime_expected_loss": discounted.sum(axis=0) * known,
            }
            sums = np.zeros((5, steps))
            sums[:, : len(lost)] = [
                each.sum(axis=1)
                for each in (flows.default, flows.prepayment, defaulted, lost, discounted)
            ]
            return loans, sums

        parts, sums = zip(*self.roll(path, steps, summarise), strict=True)
        by_loan = Table({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
        by_loan = by_loan.sort_values("loan", ignore_index=True)
        default, prepayment, defaulted, lost, discounted = np.sum(sums, axis=0)
        owed = by_loan["exposure"].sum() or np.nan
        labels = [self.calendar.label(self.origin + step) for step in range(1, steps + 1)]
        term_structure = Table(
            {
                "step": np.arange(1, steps + 1),
                "period": labels,
                "marginal_pd": default / len(by_loan),
                "cumulative_pd": default.cumsum() / len(by_loan),
                "cumulative_prepayment": prepayment.cumsum() / len(by_loan),
                "expected_loss": discounted + 0 * owed,
                "cumulative_expected_loss": discounted.cumsum() + 0 * owed,
            }
        )
        macro = path.table(self.origin + 1, self.origin + steps)[self.series]
        # Yearly periods take their share of the third year.
        stress = np.interp(
            STRESS_MONTHS / self.calendar.months, np.arange(steps + 1), np.append(0, lost.cumsum())
        )
        return Projection(
            scenario,
            horizon,
            float(lost[:horizon].sum() / (defaulted[:horizon].sum() or np.nan)),
            float(stress / owed),
            by_loan,
            term_structure,
            macro.set_axis(pd.Index(labels, name="period")),
            self._notes(scenario, path, priced=owed > 0),
        )

    @cached_property
    def _caveats(self) -> list[str]:
        return [
            *baseline_caveats(self.baseline, self.origin),
            *loan_caveats(self.model, self.book, self.portfolio),
        ]

    def _notes(self, scenario: Scenario, path: Economy, priced: bool) -> tuple[str, ...]:
        notes = [
            self.lgd.note
            if priced
            else Caution("Exposure and loss need a column with the role 'balance'.")
        ]
        notes += [*unused_assumptions(self.loss, self.lgd), *self._var_notes, *self._caveats]
        notes += path_caveats(self.model, self.portfolio, self.book.partitions[0], path, self.steps)
        if self.correction:
            notes.append(
                f"Recent defaults differ from the model's by more than chance, so its hazards are "
                f"multiplied by {self.correction.factor:.2f} at first; the gap halves "
                "every two years."
            )
        changed = scenario.series(path)
        if changed and "horizon" in self.model.traits.settings:
            notes.append(
                Caution(
                    "The fixed-horizon logit reads its covariates once per horizon, so its first "
                    "horizon's PD is the same in every scenario. Stress with another family."
                )
            )
        unfelt = (
            [] if scenario.follow else [name for name in changed if name not in self.macro_drivers]
        )
        unfelt += [name for name in scenario.policies if name not in self.model.covariates]
        if unfelt:
            note = f"The model does not use {listing(unfelt)}, so changing it has no effect."
            notes.append(note if set(changed) & set(self.macro_drivers) else Caution(note))
        return tuple(notes)


def check_covariates(model: Model, portfolio: Portfolio) -> None:
    """For a model that was fitted to other data."""
    known = portfolio.covariates
    missing = [name for name in model.covariates if name not in known]
    missing += [c.MONTHS_LATE] * (model.traits.by_state and not portfolio.has_arrears)
    if missing:
        raise RiskcoreError(
            f"The model uses {listing(missing)}, which {portfolio.name} lacks. Add them, or "
            "fit a model to this portfolio (--refit)."
        )
    if changed := [
        e.term.name
        for e in model.encodings
        if known[e.term.name].categorical != hasattr(e, "levels")
    ]:
        raise RiskcoreError(
            f"{listing(changed)} holds text in one of the training data and {portfolio.name}, and "
            "numbers in the other. Write it the same way in both."
        )
