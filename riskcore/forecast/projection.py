"""PD and expected loss of the loans that are active now."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from riskcore.cache import cached_property
from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.book import book_of
from riskcore.data.economy import Economy
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.caveats import (
    baseline_caveats,
    cycle_notes,
    loan_caveats,
    path_caveats,
    scenario_caveats,
    segment_caveats,
)
from riskcore.forecast.collateral import ltv_of
from riskcore.forecast.engine import (
    LONGEST_LIFE_YEARS,
    Flows,
    Start,
    baseline_for,
    forecast_series,
    macro_series,
    roll,
    roll_block,
)
from riskcore.forecast.experience import Experience, experience_notes, experience_of
from riskcore.forecast.lgd import Lgd, fit_lgd, unused_assumptions
from riskcore.forecast.loss import LossAssumptions, balance, discount, exposure
from riskcore.messages import Caution, Note, RiskcoreError, Unsupported
from riskcore.models.cycle import Factor, Level, learn_factors, levels_at
from riskcore.models.model import Model, check_covariates
from riskcore.scenarios.baseline import MacroBaseline
from riskcore.scenarios.scenario import Scenario

Table: TypeAlias = pd.DataFrame  # within Projection, `pd` is the probability of default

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
    notes: tuple[Note, ...]

    def __repr__(self) -> str:
        return (
            f"<Projection {self.scenario.name}: PD {self.pd:.2%}, loss {self.expected_loss:,.0f}>"
        )

    @property
    def loans(self) -> int:
        """The number on the book and not in default at the origin."""
        return len(self.by_loan)

    @property
    def exposure(self) -> float:
        """The sum of today's balances."""
        return self._total("exposure")

    @property
    def pd(self) -> float:
        """The mean chance of default within the horizon, allowing for prepayment."""
        return self._total("pd") / self.loans

    @property
    def lifetime_pd(self) -> float:
        """The mean chance of default before maturity, allowing for prepayment."""
        return self._total("lifetime_pd") / self.loans

    @property
    def expected_loss(self) -> float:
        """The discounted loss on defaults within the horizon."""
        return self._total("expected_loss")

    @property
    def lifetime_expected_loss(self) -> float:
        """The discounted loss on all defaults before maturity."""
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
    baseline: MacroBaseline | None = None,
) -> Projection:
    """Roll every loan that is active in the last period forward to its maturity."""
    return Projector(model, portfolio, loss, baseline=baseline).project(scenario, horizon)


def loan_ids(rows: Rows) -> np.ndarray:
    """The id of each row's loan, as text."""
    return rows.partition.column(c.LOAN)[rows.index].cast(str).to_numpy()


class Losses(NamedTuple):
    """Amounts, steps by loans: the exposure expected to default, its loss, and that discounted."""

    defaulted: Floats
    lost: Floats
    discounted: Floats


class _Totals(NamedTuple):
    """Sums over loans, with a value for each step."""

    default: Floats
    prepayment: Floats
    defaulted: Floats
    lost: Floats
    discounted: Floats


class Projector:
    """What all projections of one model and portfolio share, so that no scenario refits.

    `whole_book` has every loan owed at the `origin`, which is the last period, and `book` those
    that are not in default. `series` names the series that are forecast, and `baseline` is the
    economy with their forecasts.
    """

    def __init__(
        self,
        model: Model,
        portfolio: Portfolio,
        loss: LossAssumptions | None = None,
        lgd: Lgd | None = None,
        experience: Experience | None = None,
        baseline: MacroBaseline | None = None,
    ) -> None:
        portfolio.require_history("Projections")
        check_covariates(model, portfolio)
        self.model = model
        self.portfolio = portfolio
        self.loss = loss or LossAssumptions()
        self.macro_baseline = baseline or MacroBaseline()
        self.origin = portfolio.periods[-1]
        self.calendar = portfolio.calendar
        self.lgd = lgd or fit_lgd(portfolio, self.loss)
        self.series = forecast_series(model, portfolio)
        self.experience = experience or experience_of(model, portfolio)
        self.levels = self.cycle if model.spec.follows_cycle else ()
        unrepaid = replace(portfolio, interest_only=self.loss.exposure == "interest-only")
        self.whole_book = book_of(unrepaid, model.memory(portfolio))
        self.book = self.whole_book.active
        model.forget()
        self.baseline, self._baseline_notes = self._forecast(self.series)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The common factors as they were learnt with the model, or else from these loans."""
        return self.experience.factors or learn_factors(self.model, self.portfolio)

    @cached_property
    def cycle(self) -> tuple[Level, ...]:
        """Where they stand today. `levels` has the same if forecasts follow them, or else none."""
        return levels_at(self.factors, self.model, self.portfolio, [self.origin])[0]

    def of(self, loans: Portfolio) -> "Projector":
        """The same model, LGD and baseline for other loans."""
        other = copy(self)
        other.book = replace(loans, interest_only=self.book.interest_only)
        for name in ("steps", "_caveats"):  # cached for the old book
            vars(other).pop(name, None)
        return other

    def only(self, draws: Floats) -> "Projector":
        """The same model, LGD and baseline for the loans that have these draws."""
        book = self.whole_book.only(draws)
        other = self.of(book.active)
        other.whole_book = book
        return other

    @cached_property
    def steps(self) -> int:
        """The number of periods to the last maturity."""

        def longest(part: Partition) -> float:
            rows = Rows.history(self.book, part, part.active_at(self.origin))
            return rows.periods_left.max(initial=0)

        if not (left := max(self.book.map(longest), default=0)):
            raise Unsupported(
                f"No loan is still active in {self.calendar.name(self.origin)}, so there is "
                "nothing to project. Load a file that includes today's loans, or widen the view."
            )
        return int(min(left, LONGEST_LIFE_YEARS * self.calendar.per_year))

    @property
    def macro_drivers(self) -> list[str]:
        """The series that move PD or LGD."""
        if self.lgd.method == "constant":
            return macro_series(self.model, self.portfolio)
        return self.series

    def _forecast(self, names: list[str]) -> tuple[Economy, tuple[Note, ...]]:
        steps = LONGEST_LIFE_YEARS * self.calendar.per_year
        return baseline_for(
            self.macro_baseline, self.model, self.portfolio, names, self.origin, steps
        )

    def path(self, scenario: Scenario, also: Sequence[str] = ()) -> Economy:
        """The economy under a scenario: its history, and then the changed baseline.

        Series that the model does not use are forecast only if others follow them, or if they
        are named `also`.
        """
        start = self.baseline
        wanted = dict.fromkeys([*also, *(scenario.series(start) if scenario.follow else ())])
        if extra := [name for name in wanted if name not in self.series]:
            wider = self._forecast(self.series + extra)[0]
            start = Economy(
                {**start.series, **{n: wider.series[n] for n in extra}}, start.roles, start.policies
            )
        return scenario.apply(start, self.calendar, self.origin, self.macro_baseline.method)

    def roll(
        self, path: Economy, steps: int, summarise: Callable[[Rows, Flows], Result]
    ) -> list[Result]:
        """Roll the book along a macro path, and return a summary of each block of loans."""
        return roll(self.model, self.book, self._start(path), steps, summarise)

    def flows_of(self, block: Rows, path: Economy, steps: int) -> Flows:
        """The loans of one block, along another path."""
        index = np.asarray(block.index)
        start = self._start(path)
        _, flows = roll_block(self.model, self.book, block.partition, index, start, steps)
        return flows

    def _start(self, path: Economy) -> Start:
        return Start(self.origin, path, self.levels, self.experience)

    def losses(self, rows: Rows, flows: Flows) -> Losses:
        """Marginal PD times exposure, then times LGD, then times the discount factor."""
        defaulted = flows.default * exposure(rows, self.loss)
        lost = defaulted * self.lgd.of(rows)
        return Losses(defaulted, lost, lost * discount(rows, self.loss))

    def project(self, scenario: Scenario | None = None, horizon: int | None = None) -> Projection:
        """The book's PDs and losses: by default under the baseline, with a horizon of a year."""
        scenario = scenario or Scenario()
        periods = check_horizon(self.portfolio, horizon)
        steps = self.steps
        path = self.path(scenario)
        blocks = self.roll(path, steps, lambda rows, flows: self._summarise(rows, flows, periods))
        parts, sums = zip(*blocks, strict=True)
        by_loan = Table({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
        by_loan = by_loan.sort_values("loan", ignore_index=True)
        totals = _Totals(*np.sum(sums, axis=0))

        owed = by_loan["exposure"].sum()
        priced = owed > 0
        defaulted = totals.defaulted[:periods].sum()
        term_structure = self._term_structure(totals, len(by_loan), priced)
        macro = path.table(self.origin + 1, self.origin + steps)[self.series]
        return Projection(
            scenario=scenario,
            horizon=periods,
            lgd=float(totals.lost[:periods].sum() / defaulted) if defaulted else np.nan,
            stress_loss_rate=float(self._stress_loss(totals.lost) / owed) if priced else np.nan,
            by_loan=by_loan,
            term_structure=term_structure,
            macro=macro.set_axis(pd.Index(term_structure["period"])),
            notes=self._notes(scenario, path, priced),
        )

    def scores(self) -> Table:
        """Each loan's 12-month PD and loss under the baseline, for a fraction of the work."""
        steps = min(self.calendar.per_year, self.steps)
        blocks = self.roll(
            self.baseline, steps, lambda rows, flows: Table(self._summarise(rows, flows, steps)[0])
        )
        return pd.concat(blocks, ignore_index=True)[["loan", "pd", "expected_loss"]]

    def _summarise(
        self, rows: Rows, flows: Flows, horizon: int
    ) -> tuple[dict[str, np.ndarray], Floats]:
        """One block's columns of `by_loan`, and its part of each of the totals."""
        losses = self.losses(rows, flows)
        today = Rows.history(self.book, rows.partition, np.asarray(rows.index))
        no_balance = np.isnan(rows.own(c.BALANCE))

        def amount(values: Floats) -> Floats:
            return np.where(no_balance, np.nan, values)

        loans = {
            "loan": loan_ids(rows),
            "exposure": amount(balance(rows)),
            "ltv": np.broadcast_to(ltv_of(today), no_balance.shape),
            "pd": flows.default[:horizon].sum(axis=0),
            "lifetime_pd": flows.default.sum(axis=0),
            "expected_loss": amount(losses.discounted[:horizon].sum(axis=0)),
            "lifetime_expected_loss": amount(losses.discounted.sum(axis=0)),
        }
        totals = _Totals(
            default=flows.default.sum(axis=1),
            prepayment=flows.prepayment.sum(axis=1),
            defaulted=losses.defaulted.sum(axis=1),
            lost=losses.lost.sum(axis=1),
            discounted=losses.discounted.sum(axis=1),
        )
        steps_after_maturity = self.steps - len(flows.default)
        return loans, np.pad(totals, ((0, 0), (0, steps_after_maturity)))

    def _term_structure(self, totals: _Totals, loans: int, priced: bool) -> Table:
        steps = range(1, self.steps + 1)
        loss = totals.discounted if priced else np.full(self.steps, np.nan)
        return Table(
            {
                "step": steps,
                "period": [self.calendar.label(self.origin + step) for step in steps],
                "marginal_pd": totals.default / loans,
                "cumulative_pd": totals.default.cumsum() / loans,
                "cumulative_prepayment": totals.prepayment.cumsum() / loans,
                "expected_loss": loss,
                "cumulative_expected_loss": loss.cumsum(),
            }
        )

    def _stress_loss(self, lost: Floats) -> float:
        """Over nine quarters. Yearly periods take their share of the third year."""
        cumulative = np.append(0, lost.cumsum())
        periods = STRESS_MONTHS / self.calendar.months
        return float(np.interp(periods, np.arange(len(cumulative)), cumulative))

    @cached_property
    def _caveats(self) -> list[Note]:
        loans = self.whole_book.states.set_index("state")["loans"].to_dict()
        return [
            *experience_notes(self.experience, self.model, self.book, loans),
            *baseline_caveats(self.baseline, self.portfolio, bool(self.macro_baseline.scenario)),
            *loan_caveats(self.model, self.book, self.portfolio),
        ]

    def _notes(self, scenario: Scenario, path: Economy, priced: bool) -> tuple[Note, ...]:
        if priced:
            notes = [cast(Note, self.lgd.note)]
        else:
            text = "Exposure and loss need a column with the role 'balance'."
            notes = [Caution(text, "unavailable", subject="balance")]
        notes += [*unused_assumptions(self.loss, self.lgd), *self._baseline_notes, *self._caveats]
        paths = [path, *map(self.path, scenario.in_segments())]
        notes += path_caveats(
            self.model, self.portfolio, self.book.partitions[0], paths, self.steps
        )
        notes += cycle_notes(self.levels, self.model)
        notes += scenario_caveats(self.model, self.portfolio, scenario, path, self.macro_drivers)
        return (*notes, *segment_caveats(scenario, self.book), *scenario.notes)
