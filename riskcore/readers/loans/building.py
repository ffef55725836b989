"""From batches of loan rows to the partitions of a Portfolio."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import chain

import polars as pl

from riskcore.compute import keep_freed_memory, work_ahead
from riskcore.data import columns as c
from riskcore.data.amortisation import principal_share
from riskcore.data.calendar import MONTHS, Calendar
from riskcore.data.covariates import derived_names, unmet_needs
from riskcore.data.definitions import Definitions, Use
from riskcore.data.macro_names import in_loan_file
from riskcore.data.partition import Partition, split
from riskcore.data.quality import Quality
from riskcore.data.reading import Line
from riskcore.messages import Caution, Note, NotLoans, Progress, Remedy, RiskcoreError, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import SAMPLE_CELLS, as_text
from riskcore.readers.formats.missing import blanked, coded_cells
from riskcore.readers.loans import checks, shapes, spells, standing
from riskcore.readers.loans.batches import LoanFiles, Memo
from riskcore.readers.loans.filters import apply_filters, is_on_period, passes
from riskcore.readers.loans.interim import RateSoFar
from riskcore.readers.loans.lines import column_lines, dates_line
from riskcore.readers.loans.losses import net_losses, note_missing_losses, with_final_losses
from riskcore.readers.loans.outcomes import DAYS_PER_MONTH, OUTCOME_ROLES, arrears_amounts
from riskcore.readers.loans.panel import PanelReader
from riskcore.readers.loans.roles import column_uses, detect_roles, named_column
from riskcore.readers.loans.roles.detection import unused_recoveries, unused_terms
from riskcore.readers.loans.roles.uses import restates_arrears
from riskcore.readers.loans.totals import record_totals
from riskcore.readers.loans.units import PERCENT_IN
from riskcore.readers.macro.observed import Observed, from_column

_MOST_LEVELS = 5000  # a column with more classes cannot be the regions of a macro series
_TERMS = ("first_reset", "reset_every", "margin", "rate_cap", "reset_cap", "interest_only")
_ROWS_SHOWN = 5
_MONTHS_LATE = pl.col(c.DAYS_LATE) // DAYS_PER_MONTH


class Builder:
    """Takes each batch through every step; what the batches share ends up in its attributes.

    They are complete once `partitions` is exhausted. `macro` has the series found among the
    loans' columns, and `levels` the classes in each column of text.
    """

    calendar: Calendar
    shape: shapes.Shape
    first_rows: Table

    def __init__(self, files: LoanFiles, definitions: Definitions) -> None:
        self.files = files
        self.definitions = definitions
        self.memo = Memo()
        self.roles: dict[str, str] = {}
        self.uses: dict[str, Use] = {}
        self.is_workout: list[bool] = []  # for each partition given
        self.macro: list[Observed] = []
        self.levels: dict[str, set[str]] = {}

    def partitions(self, progress: Progress) -> Iterator[Partition]:
        """Read the files, one batch at a time, as the partitions are asked for."""
        keep_freed_memory()
        so_far = RateSoFar(progress)
        for part in chain.from_iterable(work_ahead(split, self._frames(so_far.report))):
            self.is_workout.append(c.IN_DEFAULT in part.columns)
            if not self.is_workout[-1] and self.shape != "cross-section":
                so_far.add(part, self.calendar)
            yield part

    def _frames(self, progress: Progress) -> Iterator[pl.DataFrame]:
        """For each batch, its rows at risk and then those of its workouts."""
        for table in self.files.batches(self.definitions, progress):
            coded = coded_cells(table, self.definitions)
            written = table
            table = blanked(written, coded)
            if not self.roles:
                self.first_rows = replace(written, frame=written.frame.head(SAMPLE_CELLS))
                self._settle_roles(table)
            self._record_missing(written, coded)
            self.memo.notes += table.notes
            self.memo.quality.rows_read += table.frame.height
            for frame in self._at_risk_and_workouts(table):
                if frame.height:
                    yield self._finish(frame)

    def lines(self) -> list[Line]:
        """How the files were understood."""
        table = self.first_rows
        macro = {each.name for each in self.macro}
        published = bool(self.files.layout)
        columns = column_lines(
            table, self.roles, self.uses, macro, self.definitions, self.memo, published
        )
        if not hasattr(self, "calendar"):  # reading stopped before the dates
            return [*table.lines, *columns]
        dates = dates_line(table, self.shape, self.calendar, self.definitions)
        return [*table.lines, dates, *columns]

    def preview(self) -> pl.DataFrame:
        """The first few rows, as text."""
        return pl.DataFrame([as_text(column) for column in self.first_rows.frame.head(_ROWS_SHOWN)])

    def unit_size(self, role: str) -> float:
        """The value that stands for 100% in a rate's or an LTV's column."""
        unit = self.memo.units.get(self.roles.get(role, ""))
        return 100 / PERCENT_IN[unit.value] if unit else 100

    def _record_missing(self, table: Table, coded: Mapping[str, pl.Series]) -> None:
        loans = table.frame[self.roles["id"]] if "id" in self.roles else table.row_numbers()
        for name, flags in coded.items():
            codes = listing(as_text(table.frame[name].filter(flags)).unique().sort())
            wording = f"{{rows}} with {codes} counted as missing."
            topic = f"Missing in '{name}'"
            self.memo.quality.record(topic, "changed", loans.filter(flags), wording, subject=name)

    def _settle_roles(self, table: Table) -> None:
        self.roles = detect_roles(table, self.definitions, self.files.roles)
        self.uses = column_uses(table.frame.columns, self.roles, self.definitions)
        if self.files.layout:  # its contracts' terms are blank for nearly all loans
            self.uses |= {self.roles[role]: "ignore" for role in _TERMS if role in self.roles}
        _check_for_outcome(table, self.roles)
        self.shape = shapes.detect_shape(table, self.roles, self.definitions)
        self.memo.notes += self._notes_on_roles(table)
        self.memo.notes += unused_recoveries(table.frame.columns, self.roles)
        self.memo.notes += unused_terms(list(self.uses), self.roles)
        self._set_arrears_aside()
        if self.shape == "survival":
            self._set_final_values_aside()

    def _notes_on_roles(self, table: Table) -> Iterator[Note]:
        roles = self.roles
        loan = roles.get("id", "")
        if loan and "id" not in self.definitions.roles and not named_column("id", [loan]):
            text = (
                f"'{loan}' is taken as the loan id, since each of its values runs through "
                "successive periods. If it is not, give the role to another column, or to none."
            )
            yield Caution(text, "reading", loan, Remedy("role", "id=COLUMN"))
        if self.shape == "cross-section":
            text = "Each row is a loan with its outcome, and there is no history."
            yield Note(text, "reading", table.name)
            if "period" in roles and "id" not in roles:
                text = "If rows repeat loans, give the loan id its role."
                yield Caution(text, "reading", table.name, Remedy("role", "id=COLUMN"))
            elif "period" in roles and table.frame[roles["period"]].n_unique() == 1:
                text = (
                    "All rows are of one period, and are read as loans with their outcomes. A PD "
                    "is then the chance of that outcome, not over 12 months, and repaid loans "
                    "still count. To read them as the book on that date, give the frequency."
                )
                yield Caution(text, "reading", table.name, Remedy("frequency"))
        elif "delinquency" not in roles and (amounts := arrears_amounts(table, self.uses)):
            text = (
                f"{listing(amounts)} holds amounts, which play no part in the default "
                "definition. For default at so many days past due, add days or months late."
            )
            yield Caution(text, "reading", listing(amounts))
        if self.definitions.forbearance == "excuse" and "forbearance" not in roles:
            text = "No column has the role 'forbearance', so no arrears are excused."
            yield Caution(text, "no effect")

    def _set_arrears_aside(self) -> None:
        """With no history, other columns of arrears date from the outcome, and restate it."""
        if self.shape != "cross-section" or "delinquency" not in self.roles:
            return
        stated = {name.casefold() for name in self.definitions.uses}
        restating = [
            name
            for name, use in self.uses.items()
            if use == "covariate" and name.casefold() not in stated and restates_arrears(name)
        ]
        if restating:
            self.uses |= dict.fromkeys(restating, "outcome")
            text = (
                f"Kept out of models, as restating the arrears that define default: "
                f"{listing(restating)}. If one was known beforehand, make it a covariate."
            )
            remedy = Remedy("role", f"covariate={restating[0]}")
            self.memo.notes.append(Note(text, "left out", listing(restating), remedy))

    def _set_final_values_aside(self) -> None:
        """With one row per loan, current values are those at its end, and give the exit away."""
        current = [self.roles[r] for r in ("balance", "ltv", "remaining") if r in self.roles]
        if final := [name for name in current if name not in self.definitions.uses]:
            self.uses |= dict.fromkeys(final, "outcome")
            text = f"Taken at each loan's end, so not covariates: {listing(final)}."
            self.memo.notes.append(Note(text, "left out", listing(final)))

    def _at_risk_and_workouts(self, table: Table) -> list[pl.DataFrame]:
        roles = self.roles
        covariates = [name for name, use in self.uses.items() if use == "covariate"]
        reader = PanelReader(table, roles, self.shape, self.definitions, self.memo)
        self.calendar = fine = reader.timeline.calendar
        frame = self._until_end_date(reader.frame(covariates))
        if frame.is_empty():
            return []
        last = self.memo.once("last period", lambda: frame.select(pl.col(c.PERIOD).max()).item())
        settled = {name.casefold() for name in (*roles.values(), *self.definitions.uses)}
        frame = self._take_macro_columns(
            frame, [n for n in covariates if n.casefold() not in settled]
        )
        if self._is_own_panel:
            checks.check_arrears(frame, roles, fine, self.memo.quality)
            checks.check_end(frame, roles, fine, self.memo.quality)
        panel = self.shape == "panel"
        frame = standing.with_standing(frame, roles, self.definitions, fine, last, panel, self.memo)
        at_risk = self._checked(standing.rows_at_risk(frame, self.memo.quality), last)
        workouts = standing.workout_rows(frame, fine)
        workouts = spells.fill_balances(net_losses(workouts, roles, self.memo), roles, fine)
        note_missing_losses(workouts, roles, self.memo)
        at_risk = with_final_losses(at_risk, workouts, roles, last)
        if self.shape == "cross-section":
            return [self._with_segments(at_risk, fine)]
        workouts = apply_filters(workouts, self.definitions.rules, roles, fine, Quality())
        self.calendar = self._chosen_calendar()
        size = self.calendar.months // fine.months
        record_totals(frame, [at_risk, workouts], roles, fine, last, size, self.memo.quality)
        frames = [self._with_segments(each, fine) for each in (at_risk, workouts)]
        if size == 1:
            return frames
        return [
            shapes.aggregate(each, fine, self.calendar, last, quality)
            for each, quality in zip(frames, (self.memo.quality, Quality()), strict=True)
        ]

    @property
    def _is_own_panel(self) -> bool:
        """The codes and units of a published layout are known, and need no checks."""
        return self.shape == "panel" and not self.files.layout

    def _checked(self, frame: pl.DataFrame, last: int) -> pl.DataFrame:
        """The rows at risk with their balances complete, their values checked, and filtered."""
        roles = self.roles
        quality = self.memo.quality
        if self.shape != "cross-section":
            frame = spells.restore_exit_balances(frame, roles, quality)
            spells.describe_coverage(frame, last, quality)
        frame = spells.fill_balances(frame, roles, self.calendar)
        if not self.files.layout:
            quality.suspects |= self.memo.once("placeholders", lambda: checks.placeholders(frame))
        checks.check_values(frame, roles, self.memo)
        frame = apply_filters(frame, self.definitions.rules, roles, self.calendar, quality)
        if self._is_own_panel:
            checks.check_units(frame, roles, self.calendar, quality)
        return frame

    def _until_end_date(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Apply an end date first: who is active, in default or resolved is judged at that date."""
        ends = [
            rule
            for rule in self.definitions.rules
            if "<" in rule.relation and is_on_period(rule, self.roles)
        ]
        return apply_filters(frame, ends, self.roles, self.calendar, self.memo.quality)

    def _take_macro_columns(self, frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
        """Move the columns that are equal for all loans in a period to `macro`."""
        region = self.roles.get("region") if self.roles.get("region") in frame.columns else None
        found = self.memo.once("macro", lambda: in_loan_file(frame, names, region))
        for name, by in found.items():
            observed = from_column(frame, name, by)
            if self.calendar.dated:
                values = observed.values.set_axis(observed.values.index * self.calendar.months)
                observed = replace(observed, values=values, frequency=self.calendar.frequency)
            self.macro.append(observed)
        if found:
            within = "a period and region" if any(found.values()) else "a period"
            text = f"Equal for all loans in {within}, so macro series: {listing(found, 20)}."
            self.memo.notes.append(Note(text, "reading", listing(found)))
        return frame.drop(found)

    def _with_segments(self, frame: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
        """Flag the loans that each intervention covers, where it does not cover all."""
        for intervention in self.definitions.interventions:
            if intervention.segment:
                inside = pl.all_horizontal(
                    passes(rule, frame, self.roles, calendar) for rule in intervention.segment.rules
                )
                flag = inside.cast(pl.Float64).alias(c.PREFIX + intervention.name)
                frame = frame.with_columns(flag)
        return frame

    def _chosen_calendar(self) -> Calendar:
        """That of the file, unless longer periods were chosen."""
        fine = self.calendar
        chosen = self.definitions.frequency
        if not chosen or MONTHS[chosen] <= fine.months:
            return fine
        text = f"{fine.frequency.capitalize()}s are aggregated to {chosen}s."
        self.memo.notes.append(Note(text, "changed"))
        return replace(fine, frequency=chosen)

    def _finish(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Turn days past due into the covariates that rest on them, and note the classes seen."""
        has_arrears = self.memo.once("arrears", lambda: frame[c.DAYS_LATE].count() > 0)
        self.memo.notes.append(_default_definition(self.roles, self.definitions, has_arrears))
        if has_arrears and self.shape in ("panel", "time-varying"):
            frame = frame.with_columns(_MONTHS_LATE.alias(c.MONTHS_LATE))
        wanted = derived_names(self.definitions.derived)
        possible = [name for name in wanted if not unmet_needs(name, self.roles)]
        frame = _with_stored_covariates(frame, possible, self.roles, self.calendar)
        for name, kind in frame.schema.items():
            if (
                isinstance(kind, pl.Enum)
                and name != c.LOAN
                and len(kind.categories) <= _MOST_LEVELS
            ):
                self.levels.setdefault(name, set()).update(kind.categories)
        return frame.drop(c.DAYS_LATE)


def _check_for_outcome(table: Table, roles: Mapping[str, str]) -> None:
    if roles.keys() & {*OUTCOME_ROLES, "default_date"}:
        return
    for name in table.frame.columns:
        if named_column("default_date", [name]):
            raise RiskcoreError(
                f"{table.where(name)} is named as the date of default, but holds other things too. "
                "If a placeholder such as 0 stands for no date, declare it missing.",
                Remedy("missing", f"{name}=0"),
            )
    error = RiskcoreError if "id" in roles else NotLoans
    raise error(
        f"{table.name}: no column was recognised as default, arrears or an event, among "
        f"{listing(table.frame.columns, 30)}. A file of default rates is for cohort regressions. "
        "In a file of loans, give one column the role 'default' if it is a flag, 'delinquency' if "
        "it counts days or months late, or 'event' if it holds status words.",
        Remedy("role", "default=COLUMN"),
    )


def _default_definition(
    roles: Mapping[str, str], definitions: Definitions, has_arrears: bool
) -> Note:
    rules = []
    if has_arrears:
        rules.append(f"{definitions.default_after} or more days past due")
    if marks := [f"'{roles[r]}'" for r in ("default", "event", "default_date") if r in roles]:
        rules.append(f"as marked in {listing(marks)}")
    if definitions.modification_defaults:
        rules.append("a modification")
    unused = "" if has_arrears else "; with no arrears in the file, days past due play no part"
    return Note(f"Default is {', or '.join(rules)}{unused}.", "default definition")


def _with_stored_covariates(
    frame: pl.DataFrame, names: Collection[str], roles: Mapping[str, str], calendar: Calendar
) -> pl.DataFrame:
    """Add those that rest on a loan's own past. The rest are derived as rows are read."""
    added = {}
    if c.PERIODS_IN_ARREARS in names:
        behind = _MONTHS_LATE.fill_null(0) > 0
        added[c.PERIODS_IN_ARREARS] = behind.cum_sum().over(c.LOAN).cast(pl.Float64)
    if c.INSTALMENT in names:
        added[c.INSTALMENT] = _instalment(frame, calendar)
    if c.ARREARS_RATIO in names and "original_balance" in roles:
        lent = pl.col(roles["original_balance"])
        missed = _MONTHS_LATE * _instalment(frame, calendar) / calendar.months
        added[c.ARREARS_RATIO] = pl.when(lent > 0).then(100 * missed / lent)
    return frame.with_columns(**added)


def _instalment(frame: pl.DataFrame, calendar: Calendar) -> pl.Expr:
    """The level payment per period, B r / (1 - (1 + r)^-n): interest, plus the principal repaid."""
    rate = frame[c.RATE].to_numpy() / 100 / calendar.per_year
    periods_left = frame[c.REMAINING].clip(1).to_numpy()
    per_unit_owed = rate + principal_share(rate, periods_left)
    return pl.col(c.BALANCE) * pl.Series(per_unit_owed).fill_nan(None)
