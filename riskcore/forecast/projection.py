"""PD and expected loss of the loans that are active now."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from riskcore.cache import cached_property
from riskcore.compute import Floats, map_parts
from riskcore.data import columns as c
from riskcore.data.book import Book, book_of
from riskcore.data.economy import Economy
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.adjustments import Adjustment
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
    Loans,
    Run,
    Start,
    active_loans,
    baseline_for,
    forecast_series,
    macro_series,
    roll,
)
from riskcore.forecast.experience import Experience, experience_notes, experience_of
from riskcore.forecast.lgd import Lgd, fit_lgd, unused_assumptions
from riskcore.forecast.loss import LossAssumptions, balance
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


class _Totals(NamedTuple):
    """Sums over loans, with a value for each step."""

    default: Floats
    prepayment: Floats
    defaulted: Floats
    lost: Floats
    discounted: Floats


class Projector:
    """What all projections of one model and portfolio share, so that no scenario refits.

    `whole_book` has every loan owed at the `origin`, which is the last period. `series` names the
    series that are forecast, and `baseline` is the economy with their forecasts. `adjustments`
    are made to the model's hazards, in order.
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
        levels = self.cycle if model.spec.follows_cycle else ()
        self.adjustments = self.experience.adjustments(
            model, portfolio.definitions, levels, portfolio.has_arrears
        )
        unrepaid = replace(portfolio, interest_only=self.loss.exposure == "interest-only")
        self.whole_book = book_of(unrepaid, model.memory(portfolio))
        model.forget()
        self.baseline, self._baseline_notes = self._forecast(self.series)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The common factors as they were learnt with the model, or else from these loans."""
        return self.experience.factors or learn_factors(self.model, self.portfolio)

    @cached_property
    def cycle(self) -> tuple[Level, ...]:
        """Where they stand today, whether or not forecasts follow them."""
        return levels_at(self.factors, self.model, self.portfolio, [self.origin])[0]

    @property
    def book(self) -> Portfolio:
        """The loans that are not in default."""
        return self.whole_book.active

    def but(
        self,
        book: Book | None = None,
        adjustments: tuple[Adjustment, ...] | None = None,
        baseline: Economy | None = None,
    ) -> "Projector":
        """The same model and LGD, with other loans, adjustments or baseline."""
        other = copy(self)
        other.adjustments = self.adjustments if adjustments is None else adjustments
        other.baseline = baseline or self.baseline
        other.whole_book = book or self.whole_book
        for name in ("_caveats", *(("steps", "loans", "_today") if book else ())):
            vars(other).pop(name, None)
        return other

    def of(self, loans: Portfolio) -> "Projector":
        """The same for other loans that are not in default."""
        active = replace(loans, interest_only=self.book.interest_only)
        return self.but(replace(self.whole_book, active=active))

    @cached_property
    def steps(self) -> int:
        """The number of periods to the last maturity."""

        def longest(part: Partition) -> float:
            rows = Rows.history(self.book, part, part.active_at(self.origin))
            return rows.periods_left.max(initial=0)

        if not (left := max(self.book.map(longest), default=0)):
            in_default = self.whole_book.defaulted.partitions
            why = "Every loan in view is in default" if in_default else "No loan is still active"
            raise Unsupported(
                f"{why} in {self.calendar.name(self.origin)}, so there is no PD to project. Load a "
                "file with performing loans in that period, or widen the view."
            )
        return int(min(left, LONGEST_LIFE_YEARS * self.calendar.per_year))

    @cached_property
    def loans(self) -> Sequence[Loans]:
        """The book as the engine takes it. Its tables are filled once, and serve every scenario."""
        return active_loans(self.model, self.book, self.origin, self.steps)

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
        scenario = self._placed(scenario)
        wanted = dict.fromkeys([*also, *(scenario.series(start) if scenario.follow else ())])
        if extra := [name for name in wanted if name not in self.series]:
            wider = self._forecast(self.series + extra)[0]
            start = Economy(
                {**start.series, **{n: wider.series[n] for n in extra}}, start.roles, start.policies
            )
        return scenario.apply(start, self.calendar, self.origin, self.macro_baseline.method)

    def _placed(self, scenario: Scenario) -> Scenario:
        return (
            scenario.on(self.baseline.until(self.origin), self.calendar)
            if scenario.footing
            else scenario
        )

    def roll(self, path: Economy, steps: int, summarise: Callable[[Run], Result]) -> list[Result]:
        """Roll the book along a macro path, and return a summary of each block of loans."""
        return roll(self.loans, Start(path, self.adjustments), steps, summarise)

    def project(self, scenario: Scenario | None = None, horizon: int | None = None) -> Projection:
        """The book's PDs and losses: by default under the baseline, with a horizon of a year."""
        lacking = scenario.left_out(self.baseline) if scenario else []
        scenario = self._placed(scenario or Scenario())
        periods = check_horizon(self.portfolio, horizon)
        path = self.path(scenario)
        by_loan, totals = self._summed(path, self.steps, periods)
        owed = by_loan["exposure"].sum()
        priced = owed > 0
        defaulted = totals.defaulted[:periods].sum()
        term_structure = self._term_structure(totals, len(by_loan), priced)
        macro = path.table(self.origin + 1, self.origin + self.steps)[self.series]
        return Projection(
            scenario=scenario,
            horizon=periods,
            lgd=float(totals.lost[:periods].sum() / defaulted) if defaulted else np.nan,
            stress_loss_rate=float(self._stress_loss(totals.lost) / owed) if priced else np.nan,
            by_loan=by_loan,
            term_structure=term_structure,
            macro=macro.set_axis(pd.Index(term_structure["period"])),
            notes=(*self._notes(scenario, path, priced), *lacking),
        )

    def scores(self) -> Table:
        """Each loan's 12-month PD and loss under the baseline, for a fraction of the work."""
        year = self.calendar.per_year
        return self._summed(self.baseline, year, year)[0][["loan", "pd", "expected_loss"]]

    def bridge(self, scenario: Scenario | None = None, horizon: int | None = None) -> Table:
        """The loans' mean `pd` by the equations alone, and after each adjustment in turn."""
        path = self.path(scenario or Scenario())
        made = range(len(self.adjustments) + 1)

        def defaults(run: Run) -> list[float]:
            runs = (run.again(Start(path, self.adjustments[:count])) for count in made)
            return [run.rows.shape[-1], *(each.flows.default.sum(dtype=float) for each in runs)]

        loans, *sums = np.sum(self.roll(path, check_horizon(self.portfolio, horizon), defaults), 0)
        steps = ["The model's equations alone", *(each.name for each in self.adjustments)]
        return Table({"step": steps, "pd": np.divide(sums, loans)})

    @cached_property
    def _today(self) -> Table:
        """Each loan's id, exposure and LTV, by id. The index is its place in the engine's order."""

        def facts(loans: Loans) -> Table:
            rows = loans.today
            exposure = np.where(np.isnan(rows.own(c.BALANCE)), np.nan, balance(rows))
            ltv = np.broadcast_to(ltv_of(rows), rows.shape)
            return Table({"loan": loan_ids(rows), "exposure": exposure, "ltv": ltv})

        return pd.concat(map_parts(facts, self.loans), ignore_index=True).sort_values("loan")

    def _summed(self, path: Economy, steps: int, horizon: int) -> tuple[Table, _Totals]:
        """A row per loan, with sums over steps; and the sums over loans."""

        def add(run: Run) -> tuple[Floats, Floats]:
            flows, losses = run.flows, run.losses(self.lgd, self.loss)
            by_loan = [
                each[:until].sum(axis=0, dtype=float)
                for each in (flows.default, losses.discounted)
                for until in (horizon, None)
            ]
            by_step = [each.sum(axis=1, dtype=float) for each in (*flows[:2], *losses)]
            return np.array(by_loan), np.pad(by_step, ((0, 0), (0, steps - len(flows.default))))

        by_loan, by_step = zip(*self.roll(path, steps, add), strict=True)
        today = self._today
        sums = np.hstack(by_loan)[:, today.index]
        sums[2:, today["exposure"].isna()] = np.nan
        names = ("pd", "lifetime_pd", "expected_loss", "lifetime_expected_loss")
        table = today.reset_index(drop=True).assign(**dict(zip(names, sums, strict=True)))
        return table, _Totals(*np.sum(by_step, axis=0))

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
        notes += cycle_notes(self.adjustments)
        notes += scenario_caveats(self.model, self.portfolio, scenario, path, self.macro_drivers)
        return (*notes, *segment_caveats(scenario, self.book), *scenario.notes)
