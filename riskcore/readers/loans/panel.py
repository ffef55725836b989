"""From a table of cells to typed columns, a row per loan and period, in time order."""

from datetime import date
from functools import cache, partial

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.partition import draws
from riskcore.messages import Caution, Remedy, RiskcoreError
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_levels
from riskcore.readers.formats.ratios import SIZES
from riskcore.readers.loans import shapes
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.contracts import contract_columns, with_contracts
from riskcore.readers.loans.losses import RECOVERY
from riskcore.readers.loans.outcomes import OUTCOME_ROLES, read_outcomes, read_switch
from riskcore.readers.loans.plan import Plan
from riskcore.readers.loans.sequences import BY_LOAN
from riskcore.readers.loans.shapes import FROM, UNTIL
from riskcore.readers.loans.spells import one_row_per_period
from riskcore.readers.loans.standing import is_too_late
from riskcore.readers.loans.timeline import LONGEST_LIFE_YEARS, Timeline
from riskcore.readers.loans.units import with_day_counts_as_dates, with_stated_units
from riskcore.readers.loans.values import Values

_period = pl.col(c.PERIOD)
_TERM = "__term"
_DATE_ROLES = {c.DEFAULT: "default_date", c.PREPAID: "prepaid_date"}
_PERIODS_PER_LOAN_KEY = 2**32


class PanelReader:
    """Reads one batch, of any shape, as a panel."""

    def __init__(self, table: Table, plan: Plan, memo: Memo) -> None:
        self.plan = plan
        self.roles = roles = plan.roles
        self.shape = plan.shape
        self.definitions = definitions = plan.definitions
        self.memo = memo
        dated = with_day_counts_as_dates(table, roles, definitions, memo)
        reported = cache(partial(self._reporting_periods, dated))
        self.table = with_stated_units(dated, roles, definitions, memo, reported)
        self.timeline = Timeline(self.table, plan, memo)
        self.values = Values(self.table, roles, memo)

    def _reporting_periods(self, table: Table) -> tuple[pl.Series, Calendar]:
        """When each row was written: in its period, or else at the loan's origination."""
        role = next((role for role in ("period", "origination") if role in self.roles), None)
        if role is None:
            raise RiskcoreError(f"{table.name} has no dates, so a unit cannot change at one.")
        timeline = Timeline(table, self.plan, self.memo)
        return timeline.periods(role), timeline.calendar

    def _histories(self) -> pl.DataFrame | None:
        """Each row's loan and period, if loans are followed through time."""
        if self.shape != "panel":
            return None
        return pl.DataFrame([self.values.loan, self.timeline.periods("period").alias(c.PERIOD)])

    def cells(self) -> pl.DataFrame:
        """Every row, typed, sorted by loan and period, and MARKED if it says default."""
        covariates = [name for name, use in self.plan.uses.items() if use == "covariate"]
        frame = _in_time_order(self._typed_columns(covariates).with_row_index(c.ROW))
        marked = pl.col(c.DEFAULT).fill_null(False) | is_too_late(frame, self.definitions)
        if c.DEFAULT in self._dated_flags:
            marked |= (pl.col(shapes.DATE_OF[c.DEFAULT]) <= _period.max()).fill_null(False)
        return frame.with_columns(marked.alias(c.MARKED))

    def panel(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Those cells as a row per loan and period.

        Rows after an exit are still there, and arrears have not yet been turned into defaults.
        """
        frame = one_row_per_period(cells, self.table, self.roles, self.memo.quality).drop(c.ROW)
        frame = self._with_age(frame)
        self._check_ages(frame)
        remaining = pl.coalesce(c.REMAINING, pl.col(_TERM) - pl.col(c.AGE))
        frame = frame.with_columns(remaining).drop(_TERM)
        return self._to_panel(with_contracts(frame, self.values, self.timeline.calendar.per_year))

    def _typed_columns(self, covariates: list[str]) -> pl.DataFrame:
        """A row for each of the table's, with spans in periods and the rate in percent."""
        time = self.timeline
        values = self.values
        outcomes = read_outcomes(
            self.table, self.roles, self.definitions.statuses, self.memo, self._histories
        )
        end = self._end_periods(outcomes)
        if self.shape != "panel":
            outcomes = self._with_dated_exits(outcomes)
            end = self._with_open_ends(outcomes, end)
        period = self._row_periods(end).alias(c.PERIOD)
        frame = pl.DataFrame([values.loan, period, *map(values.covariate, covariates)])
        loss = values.share("lgd", SIZES["lgd"]) if "lgd" in self.roles else values.number("loss")
        frame = frame.hstack(outcomes).with_columns(
            pl.Series(c.DRAW, draws(values.loan)),
            pl.coalesce(_period - time.periods("origination"), time.span("age")).alias(c.AGE),
            values.number("balance").alias(c.BALANCE),
            values.in_percent("rate", SIZES["rate"], period).alias(c.RATE),
            loss.alias(c.LOSS),
            pl.lit(time.periods("resolved")).cast(pl.Float64).alias(c.RESOLVED),
            self._remaining_term().alias(c.REMAINING),
        )
        if name := self.roles.get("forbearance"):
            frame = frame.with_columns(read_switch(self.table.frame[name]).alias(c.FORBORNE))
        if self.shape == "cross-section" and "origination" in self.roles:
            frame = frame.with_columns(self._vintages(frame.columns))
        if "recovery" in self.roles:
            frame = frame.with_columns(values.number("recovery").alias(RECOVERY))
        frame = frame.with_columns(contract_columns(values, time))
        # LTVs stay in the file's units, which the portfolio records.
        for role in ("ltv", "original_ltv"):
            values.in_percent(role, SIZES["ltv"], period)
        return frame.with_columns(time.span("term").alias(_TERM), *self._intervals(end, period))

    def _vintages(self, taken: list[str]) -> list[pl.Series]:
        """Each loan's period of origination, and its year as a class."""
        calendar = self.timeline.calendar
        made = self.timeline.periods("origination")
        years = made // calendar.per_year
        names = {year: calendar.years_name(year, year) for year in years.drop_nulls().unique()}
        classes = years.replace_strict(names, default=None, return_dtype=pl.String)
        vintage = as_levels(classes.alias(c.VINTAGE))
        period = made.cast(pl.Float64).alias(c.ORIGINATED)
        return [period] if c.VINTAGE in taken else [period, vintage]

    def _remaining_term(self) -> pl.Expr:
        time = self.timeline
        return pl.coalesce(time.periods("maturity") - _period, time.span("remaining"))

    def _end_periods(self, outcomes: pl.DataFrame) -> pl.Series:
        """When each row's record ends: by its exit's date, its end date, or else its duration."""
        time = self.timeline
        first_exit = pl.min_horizontal(time.periods("default_date"), time.periods("prepaid_date"))
        lasted = time.periods("origination").fill_null(0) + time.span("duration").cast(pl.Int64)
        end = pl.select(pl.coalesce(first_exit, self._past_event_dates(outcomes), lasted))
        if self.shape != "panel" and (name := self.roles.get("duration")):
            text = (
                f"'{name}' is taken as the time to a loan's exit or last report. "
                "If it is the contract's length, give it the role 'term'."
            )
            self.memo.notes.append(Caution(text, "reading", name, Remedy("role", f"term={name}")))
        return end.to_series()

    def _past_event_dates(self, outcomes: pl.DataFrame) -> pl.Series:
        """Event dates, without those still to come: they are contractual ends, not history."""
        dates = self.timeline.periods("event_date")
        calendar = self.timeline.calendar
        today = date.today()
        next_month = today.year * 12 + today.month  # months count from 0
        future = (dates > next_month // calendar.months).fill_null(False)
        if not calendar.dated or not future.any():
            return dates
        name = self.roles["event_date"]
        future_defaults = future & outcomes[c.DEFAULT].fill_null(False)
        if future_defaults.any():
            raise RiskcoreError(
                f"{self.table.locate(name, future_defaults)}: a default is dated in the future. "
                "If the column is the contract's end, give it the role 'maturity'.",
                Remedy("role", f"maturity={name}"),
            )
        self.memo.quality.record(
            "Future end dates",
            "changed",
            self.values.loan.filter(future),
            "{loans} with an end date still to come, counted as having none.",
            subject=name,
        )
        return dates.set(future, None)

    def _with_dated_exits(self, outcomes: pl.DataFrame) -> pl.DataFrame:
        """The earlier of a default date and a prepayment date marks that exit."""
        defaulted = self.timeline.periods("default_date")
        prepaid = self.timeline.periods("prepaid_date")
        first_exit = pl.min_horizontal(defaulted, prepaid)
        return outcomes.with_columns(
            pl.col(c.DEFAULT) | (pl.lit(defaulted) == first_exit).fill_null(False),
            pl.col(c.PREPAID) | (pl.lit(prepaid) == first_exit).fill_null(False),
        )

    def _with_open_ends(self, outcomes: pl.DataFrame, end: pl.Series) -> pl.Series:
        """Loans with no event and no end date are active until the latest date in the file."""
        if "period" in self.roles or self.shape == "cross-section" or not end.null_count():
            return end
        time = self.timeline
        dates = pl.concat([end, time.periods("origination"), time.periods("entry")])
        last = self.memo.once("last date", dates.max)
        if not isinstance(last, int):
            return end
        active = end.is_null() & ~(outcomes[c.DEFAULT].fill_null(False) | outcomes[c.PREPAID])
        self.memo.quality.record(
            "No end date",
            "changed",
            self.values.loan.filter(active),
            f"{{loans}} taken as active until {time.calendar.name(last)}, the latest date in "
            "the file.",
            kind="assumption",
        )
        return end.set(active, last)

    def _row_periods(self, end: pl.Series) -> pl.Series:
        """The period that each row describes: the one reported, or else that of its end."""
        if "period" in self.roles and self.shape != "survival":
            return self.timeline.periods("period")
        if self.shape == "cross-section":
            return pl.zeros(len(end), pl.Int64, eager=True)
        return end.fill_null(self.timeline.periods("period"))

    @property
    def _dated_flags(self) -> list[str]:
        """In a panel, the exits that a column of dates gives."""
        if self.shape != "panel":
            return []
        return [flag for flag, role in _DATE_ROLES.items() if role in self.roles]

    def _intervals(self, end: pl.Series, period: pl.Series) -> list[pl.Expr]:
        """The columns from which `_to_panel` tells which periods each row covers."""
        time = self.timeline
        if self._dated_flags:
            return [
                pl.lit(time.periods(role)).alias(shapes.DATE_OF[flag])
                for flag, role in _DATE_ROLES.items()
            ]
        if self.shape in ("cross-section", "panel"):
            return []
        if self.shape == "time-varying" and "period" in self.roles:
            return [pl.lit(end).alias(UNTIL)]
        start = time.periods("entry").fill_null(time.periods("origination"))
        if not self.roles.keys() & {"origination", "entry"}:
            start = start.fill_null(0)
        # An event in the period of origination still needs a row.
        first = pl.when(start == period).then(start).otherwise(start + 1)
        return [first.alias(FROM), pl.lit(period).alias(UNTIL)]

    def _with_age(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Fill in ages from a loan's earlier rows, or else count its first period as age 1."""
        age = pl.col(c.AGE)
        if not frame[c.AGE].null_count():
            return frame
        if self.shape == "cross-section":
            return frame.with_columns(age.fill_null(0))
        entered = pl.col(FROM if FROM in frame.columns else c.PERIOD)
        before_entry = pl.when(BY_LOAN.first).then(entered - 1).forward_fill()
        originated = pl.coalesce(BY_LOAN.latest(_period - age), before_entry)
        if name := self.roles.get("origination") or self.roles.get("age"):
            self.memo.quality.note(
                frame,
                age.is_null(),
                "No origination date",
                "on {rows} of {loans}, age follows from the loan's earlier rows or its first.",
                action="changed",
                subject=name,
            )
        elif FROM in frame.columns and not self.timeline.calendar.dated:
            originated = pl.lit(0.0)  # numbered intervals are ages already
        else:
            text = (
                "There is no origination date or loan age, so age counts from each loan's "
                "first row. That is wrong for loans that were older when first reported."
            )
            self.memo.notes.append(Caution(text, "assumption"))
        return frame.with_columns((_period - originated).alias(c.AGE))

    def _check_ages(self, frame: pl.DataFrame) -> None:
        """Ages and durations are checked as they are read; these follow from dates."""
        calendar = self.timeline.calendar
        too_old = frame.filter(pl.col(c.AGE).abs() > LONGEST_LIFE_YEARS * calendar.per_year)
        if too_old.height and self.shape != "cross-section":
            name = self.roles.get("origination") or self.roles.get("period", "")
            raise RiskcoreError(
                f"{self.table.where(name)}: loan {too_old[c.LOAN][0]} would be "
                f"{calendar.span(int(too_old[c.AGE][0]))} old, and the limit is "
                f"{LONGEST_LIFE_YEARS} years. Correct its dates, or say which value stands for "
                "missing.",
                Remedy("missing", f"{name}=VALUE"),
            )

    def _to_panel(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Spread rows over the periods they cover, with each exit in the period when it came."""
        if self.shape == "cross-section":
            return frame.with_columns(pl.lit(0, pl.Int64).alias(c.PERIOD), pl.col(c.AGE).clip(0))
        name = self.table.name
        quality = self.memo.quality
        repeated = self.memo.once("repeated outcome", lambda: shapes.repeats_its_outcome(frame))
        if self._dated_flags:
            if repeated:  # the dates alone then say when
                frame = frame.with_columns(pl.lit(False).alias(flag) for flag in self._dated_flags)
            return shapes.with_event_dates(frame, name, quality)
        if FROM in frame.columns:
            if repeated:
                frame = shapes.outcome_on_last_row(frame)
            return shapes.without_overlaps(shapes.expand(frame, name, quality), quality)
        has_outcome_column = any(role in self.roles for role in OUTCOME_ROLES)
        if UNTIL in frame.columns and (repeated or not has_outcome_column):
            return shapes.expand(shapes.dated_rows(frame, quality), name, quality)
        if repeated:
            text = (
                "Loans that exit carry the flag on every row, so the exit is placed in each "
                "loan's last period. Add an event date if that is wrong."
            )
            self.memo.notes.append(Caution(text, "assumption"))
            frame = shapes.outcome_on_last_row(frame)
        return frame.drop(UNTIL, strict=False)


def _in_time_order(frame: pl.DataFrame) -> pl.DataFrame:
    """Sorted by loan and period, rows that lack either first. One key makes the test cheap."""
    loan = pl.col(c.LOAN).to_physical().cast(pl.Int64)
    key = (loan * _PERIODS_PER_LOAN_KEY + _period).fill_null(-1)
    if frame.select(key).to_series().is_sorted():
        return frame
    return frame.sort(key, maintain_order=True)
