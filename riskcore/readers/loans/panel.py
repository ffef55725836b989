"""From a table of cells to typed columns, a row per loan and period, in time order."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import polars as pl

from riskcore.data import columns as c
from riskcore.data.definitions import Definitions
from riskcore.data.partition import draws
from riskcore.messages import Caution, RiskcoreError, listing, match_name
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_levels, as_numbers, as_text, holds_numbers, is_numeric
from riskcore.readers.loans import shapes
from riskcore.readers.loans.memo import Memo
from riskcore.readers.loans.outcomes import read_outcomes, read_switch
from riskcore.readers.loans.roles import LOAN_ROLES
from riskcore.readers.loans.sequences import BY_LOAN
from riskcore.readers.loans.shapes import FROM, UNTIL, Shape
from riskcore.readers.loans.spells import one_row_per_period
from riskcore.readers.loans.timeline import Timeline

_period = pl.col(c.PERIOD)
_DATE_ROLES = {c.DEFAULT: "default_date", c.PREPAID: "prepaid_date"}


class PanelReader:
    """Reads each role's column of one table."""

    def __init__(
        self,
        table: Table,
        roles: Mapping[str, str],
        shape: Shape,
        definitions: Definitions,
        memo: Memo,
    ) -> None:
        self.table, self.roles, self.shape, self.memo = table, roles, shape, memo
        self.timeline = Timeline(table, roles, shape, definitions, memo)
        self.codes = {
            match_name("column", name, table.frame.columns): [float(code) for code in codes]
            for name, codes in definitions.missing.items()
        }
        ids = table.frame[roles["id"]] if "id" in roles else table.row_numbers()
        self.loan = as_levels(ids).alias(c.LOAN)
        self._read: dict[str, pl.Series] = {}

    def frame(self, covariates: list[str]) -> pl.DataFrame:
        time, quality = self.timeline, self.memo.quality
        outcomes = read_outcomes(self._without_codes("delinquency"), self.roles, self.memo)
        outcomes, end = self._with_event_dates(outcomes)
        period = self._period(end)
        forborne = self.roles.get("forbearance")
        frame = pl.DataFrame([self.loan, period, *map(self._covariate, covariates)]).hstack(
            outcomes
        )
        frame = frame.with_columns(
            pl.Series(c.DRAW, draws(self.loan)),
            pl.coalesce(_period - time.periods("origination"), time.span("age")).alias(c.AGE),
            self._number("balance").alias(c.BALANCE),
            (
                self._number("rate") * self.memo.once("rate", lambda: self.scale("rate", period))
            ).alias(c.RATE),
            self._lgd().alias(c.LGD),
            pl.lit(time.periods("resolved")).cast(pl.Float64).alias(c.RESOLVED),
            pl.coalesce(time.periods("maturity") - _period, time.span("remaining")).alias(
                c.REMAINING
            ),
            pl.lit(read_switch(self.table.frame[forborne]) if forborne else False).alias(
                c.FORBORNE
            ),
        )
        ltv = "ltv" if "ltv" in self.roles else "original_ltv"
        self.memo.once("ltv", lambda: self.scale(ltv, period))
        frame = frame.with_columns(time.span("term").alias("__term"), *self._intervals(end, period))
        order = (pl.col(c.LOAN).to_physical().cast(pl.Int64) * 2**32 + _period).fill_null(-1)
        frame = frame.with_row_index(c.ROW)
        if not frame.select(order).to_series().is_sorted():
            frame = frame.sort(order, maintain_order=True)
        frame = one_row_per_period(frame, self.table, self.roles, quality).drop(c.ROW)
        frame = self._with_age(frame)
        remaining = pl.coalesce(c.REMAINING, pl.col("__term") - pl.col(c.AGE))
        return self._to_panel(frame.with_columns(remaining).drop("__term"))

    def _to_panel(self, frame: pl.DataFrame) -> pl.DataFrame:
        quality = self.memo.quality
        if self.shape == "cross-section":
            return frame.with_columns(pl.lit(0, pl.Int64).alias(c.PERIOD), pl.col(c.AGE).clip(0))
        repeated = self.memo.once("repeated outcome", lambda: shapes.repeats_its_outcome(frame))
        if dated := [
            flag
            for flag, role in _DATE_ROLES.items()
            if role in self.roles and self.shape == "panel"
        ]:
            frame = frame.with_columns(pl.col(flag) & (not repeated) for flag in dated)
            last = frame.select(_period.max()).item()
            return shapes.with_event_dates(frame, self.table.name, last, quality)
        if FROM in frame.columns:
            frame = shapes.outcome_on_last_row(frame) if repeated else frame
            return one_row_per_interval(shapes.expand(frame, self.table.name, quality), self.memo)
        if UNTIL in frame.columns and (
            repeated or not self.roles.keys() & {"default", "event", "delinquency"}
        ):
            return shapes.expand(shapes.dated_rows(frame, quality), self.table.name, quality)
        if repeated:
            self.memo.notes.append(
                Caution(
                    "Loans that exit carry the flag on every row, so the exit is placed in each "
                    "loan's last period. Add an event date if that is wrong."
                )
            )
            frame = shapes.outcome_on_last_row(frame)
        return frame.drop(UNTIL, strict=False)

    def _with_event_dates(self, outcomes: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
        """Outcomes with those that dates imply, and the period in which each row's story ends."""
        time = self.timeline
        defaulted, prepaid = time.periods("default_date"), time.periods("prepaid_date")
        lasted = time.periods("origination").fill_null(0) + time.span("duration").cast(pl.Int64)
        first = pl.min_horizontal(defaulted, prepaid)
        end = pl.select(pl.coalesce(first, self._past_dates(outcomes), lasted)).to_series()
        if self.shape == "panel":
            return outcomes, end
        if "duration" in self.roles:
            self.memo.notes.append(
                Caution(
                    f"'{self.roles['duration']}' is taken as the time to a loan's exit or "
                    "last report. If it is the contract's length, give it the role 'term'."
                )
            )
        outcomes = outcomes.with_columns(
            pl.col(c.DEFAULT) | (pl.lit(defaulted) == first).fill_null(False),
            pl.col(c.PREPAID) | (pl.lit(prepaid) == first).fill_null(False),
        )
        if "period" not in self.roles and self.shape != "cross-section" and end.null_count():
            end = self._open_ended(outcomes, end)
        return outcomes, end

    def _past_dates(self, outcomes: pl.DataFrame) -> pl.Series:
        """Event dates, without those still to come: they are contractual ends, not history."""
        dates, calendar = self.timeline.periods("event_date"), self.timeline.calendar
        today = date.today()
        future = (dates > (today.year * 12 + today.month) // calendar.months).fill_null(False)
        if not calendar.dated or not future.any():
            return dates
        if (happened := future & outcomes[c.DEFAULT].fill_null(False)).any():
            raise RiskcoreError(
                f"{self.table.locate(self.roles['event_date'], happened)}: a default is dated in "
                "the future. If the column is the contract's end, give it the role 'maturity'."
            )
        wording = "{loans} with an end date still to come, counted as having none."
        self.memo.quality.record("Future end dates", "changed", self.loan.filter(future), wording)
        return dates.set(future, None)

    def _open_ended(self, outcomes: pl.DataFrame, end: pl.Series) -> pl.Series:
        """Loans with no event and no end date are active until the latest date in the file."""
        dates = pl.concat(
            [end, self.timeline.periods("origination"), self.timeline.periods("entry")]
        )
        last = self.memo.once("last date", dates.max)
        active = end.is_null() & ~(outcomes[c.DEFAULT].fill_null(False) | outcomes[c.PREPAID])
        if isinstance(last, int):
            when = self.timeline.calendar.name(last)
            wording = f"{{loans}} taken as active until {when}, the latest date in the file."
            self.memo.quality.record("No end date", "changed", self.loan.filter(active), wording)
            return end.set(active, last)
        return end

    def _period(self, end: pl.Series) -> pl.Series:
        time = self.timeline
        if "period" in self.roles and self.shape != "survival":
            return time.periods("period").alias(c.PERIOD)
        if self.shape == "cross-section":
            return pl.zeros(len(end), pl.Int64, eager=True).alias(c.PERIOD)
        return end.fill_null(time.periods("period")).alias(c.PERIOD)

    def _intervals(self, end: pl.Series, period: pl.Series) -> list[pl.Expr]:
        time = self.timeline
        if self.shape == "panel" and self.roles.keys() & set(_DATE_ROLES.values()):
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
        age = pl.col(c.AGE)
        if not frame[c.AGE].null_count():
            return frame
        if self.shape == "cross-section":
            return frame.with_columns(age.fill_null(0))
        entered = pl.col(FROM if FROM in frame.columns else c.PERIOD)
        born = pl.coalesce(
            BY_LOAN.latest(_period - age), pl.when(BY_LOAN.first).then(entered - 1).forward_fill()
        )
        if self.roles.keys() & {"origination", "age"}:
            wording = "on {rows} of {loans}, age follows from the loan's earlier rows or its first."
            self.memo.quality.note(
                frame, age.is_null(), "No origination date", wording, action="changed"
            )
        elif FROM in frame.columns and not self.timeline.calendar.dated:
            born = pl.lit(0.0)
        else:
            self.memo.notes.append(
                Caution(
                    "There is no origination date or loan age, so age counts from each loan's "
                    "first row. That is wrong for loans that were older when first reported."
                )
            )
        return frame.with_columns((_period - born).alias(c.AGE))

    def _covariate(self, name: str) -> pl.Series:
        column = self.table.frame[name]
        role = next((role for role in self.roles if self.roles[role] == name), None)
        if role == "modified":
            return read_switch(column).cast(pl.Float64)
        numeric_role = role is not None and LOAN_ROLES[role].fits is holds_numbers
        if role != "region" and (numeric_role or self._is_numeric(name)):
            return self._numbers(name)
        levels = as_levels(column, any_case=True)
        if codes := [f"{code:g}" for code in self.codes.get(name, ())]:
            return as_levels(as_text(levels).replace(codes, None))
        return levels

    def _is_numeric(self, name: str) -> bool:
        return self.memo.once(("numeric", name), lambda: is_numeric(self.table.frame[name]))

    def _numbers(self, name: str) -> pl.Series:
        if name in self._read:
            return self._read[name]
        column, quality = self.table.frame[name], self.memo.quality
        numbers = as_numbers(column)
        if numbers.null_count() > column.null_count():
            blank = numbers.is_null()
            cells = as_text(column.filter(blank))
            examples = listing(f"'{cell[:20]}'" for cell in cells.drop_nulls().unique().sort()[:3])
            unread = self.loan.filter(blank).filter(cells.is_not_null())
            wording = f"{{rows}} with text such as {examples} counted as missing."
            quality.record(f"Not a number in '{name}'", "changed", unread, wording, serious=True)
        owed = name in (self.roles.get("balance"), self.roles.get("original_balance"))
        if owed and self.memo.once(
            ("sign", name), lambda: (numbers < 0).sum() > 10 * (numbers > 0).sum()
        ):
            self.memo.notes.append(f"'{name}' is negative, as in a ledger; its sign is turned.")
            numbers = -numbers
        if codes := self.codes.get(name):
            coded = numbers.is_in(codes).fill_null(False)
            wording = f"{{rows}} with {listing(f'{code:g}' for code in codes)} counted as missing."
            quality.record(f"Missing in '{name}'", "changed", self.loan.filter(coded), wording)
            numbers = numbers.set(coded, None)
        return self._read.setdefault(name, numbers)

    def _number(self, role: str) -> pl.Expr:
        if role not in self.roles:
            return pl.lit(None, pl.Float64)
        name = self.roles[role]
        if not self.memo.once(("numbers", name), lambda: holds_numbers(self.table.frame[name])):
            raise RiskcoreError(
                f"{self.table.where(name)} does not hold numbers, which the role '{role}' needs. "
                "Correct the column, or give the role to another."
            )
        return pl.lit(self._numbers(name))

    def scale(self, role: str, period: pl.Series) -> float:
        """What turns a rate or LTV into percent. The earliest rows decide, so later ones cannot."""
        values = pl.select(period, value=self._number(role)).filter(pl.col("value") > 0)
        earliest = values.filter(_period == _period.min())["value"].median()
        if not isinstance(earliest, float):
            return 1
        if earliest < (0.3 if role == "rate" else 3):
            self.memo.notes.append(f"'{self.roles[role]}' is read as a fraction: 0.05 is 5%.")
            return 100
        if earliest > (100 if role == "rate" else 1000):
            self.memo.notes.append(f"'{self.roles[role]}' is read in basis points: 500 is 5%.")
            return 0.01
        return 1

    def _lgd(self) -> pl.Expr:
        if "lgd" not in self.roles:
            return self._number("loss")

        def in_percent() -> bool:
            values = pl.select(self._number("lgd")).to_series()
            typical = values.filter(values > 0).median()
            found = isinstance(typical, float) and 3 < typical <= 150
            self.memo.notes += [f"'{self.roles['lgd']}' is read in percent."] * found
            return found

        return self._number("lgd") / (100 if self.memo.once("lgd", in_percent) else 1)

    def _without_codes(self, role: str) -> Table:
        """The table with the values that stand for missing blanked in one role's column."""
        name = self.roles.get(role, "")
        if not (codes := self.codes.get(name)):
            return self.table
        column = self.table.frame[name]
        blanked = column.set(as_numbers(column).is_in(codes).fill_null(False), None)
        return replace(self.table, frame=self.table.frame.with_columns(blanked))


def one_row_per_interval(frame: pl.DataFrame, memo: Memo) -> pl.DataFrame:
    """Where a loan's intervals overlap, the later row stands."""
    frame = frame.sort(c.LOAN, c.PERIOD, maintain_order=True)
    hidden = ~BY_LOAN.last & (_period == _period.shift(-1))
    wording = "{rows} of {loans} covered twice; the later row is used."
    return memo.quality.leave_out(frame, hidden, "Overlapping intervals", wording)
