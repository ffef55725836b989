"""From batches of loan rows to the partitions of a Portfolio."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.calendar import MONTHS, Calendar
from riskcore.data.covariates import derived_names, unmet_needs
from riskcore.data.definitions import Definitions
from riskcore.data.partition import Partition, split
from riskcore.messages import Caution, NotLoans, Progress, RiskcoreError, listing
from riskcore.readers.formats import Table
from riskcore.readers.loans import checks, shapes, spells
from riskcore.readers.loans.batches import LoanFiles
from riskcore.readers.loans.filters import apply_filters, passes
from riskcore.readers.loans.memo import Memo
from riskcore.readers.loans.outcomes import OUTCOME_ROLES, arrears_amounts
from riskcore.readers.loans.panel import PanelReader
from riskcore.readers.loans.roles import column_uses, detect_roles
from riskcore.readers.macro.observed import Observed, from_column, in_loan_file


class Builder:
    """Takes each batch through every step; what the batches share ends up in its attributes."""

    calendar: Calendar

    def __init__(self, files: LoanFiles, definitions: Definitions) -> None:
        self.files, self.definitions, self.memo = files, definitions, Memo()
        self.roles: dict[str, str] = {}
        self.macro: list[Observed] = []
        self.levels: dict[str, set[str]] = {}

    def partitions(self, progress: Progress) -> Iterator[Partition]:
        for table in self.files.batches(self.definitions, progress):
            if not self.roles:
                self._settle_roles(table)
            self.memo.notes += table.notes
            self.memo.quality.rows_read += table.frame.height
            frame = self._rows_at_risk(table)
            if frame.height:
                yield from split(self._finish(frame))

    def _settle_roles(self, table: Table) -> None:
        roles = detect_roles(table, self.definitions, self.files.roles)
        if not roles.keys() & {*OUTCOME_ROLES, "default_date"}:
            raise (RiskcoreError if "id" in roles else NotLoans)(
                f"{table.name}: no column was recognised as default, arrears or an event. Give the "
                f"role to one (--role default=COLUMN): {listing(table.frame.columns, 30)}."
                " A file of default rates goes under Scenarios, Cohorts (riskcore cohorts)."
            )
        self.roles, self.shape = roles, shapes.detect_shape(table, roles, self.definitions)
        self.uses = column_uses(table.frame.columns, roles, self.definitions)
        notes = self.memo.notes
        if self.shape == "cross-section":
            notes.append("Each row is a loan with its outcome, and there is no history.")
            if "period" in roles and "id" not in roles:
                notes.append(
                    Caution("If rows repeat loans, give the loan id its role (--role id=COLUMN).")
                )
        elif "delinquency" not in roles and (amounts := arrears_amounts(table, self.uses)):
            notes.append(
                Caution(
                    f"{listing(amounts)} holds amounts, which play no part in the default "
                    "definition. For default at so many days past due, add days or months late."
                )
            )
        if self.definitions.forbearance == "excuse" and "forbearance" not in roles:
            notes.append(
                Caution("No column has the role 'forbearance', so no arrears are excused.")
            )
        if self.shape == "survival":
            final = [roles[role] for role in ("balance", "ltv", "remaining") if role in roles]
            final = [name for name in final if name not in self.definitions.uses]
            self.uses |= dict.fromkeys(final, "outcome")
            notes += [f"Taken at each loan's end, so not covariates: {listing(final)}."] * bool(
                final
            )

    def _rows_at_risk(self, table: Table) -> pl.DataFrame:
        roles, definitions, memo, quality = (
            self.roles,
            self.definitions,
            self.memo,
            self.memo.quality,
        )
        covariates = [name for name, use in self.uses.items() if use == "covariate"]
        reader = PanelReader(table, roles, self.shape, definitions, memo)
        self.calendar = calendar = reader.timeline.calendar
        frame = reader.frame(covariates)
        # The data then ends there: who is active, in default or resolved is judged at that date.
        ends = [
            replace(rule, low=None)
            for rule in definitions.filters
            if rule.high is not None
            and rule.column.casefold() == roles.get("period", "").casefold()
        ]
        frame = apply_filters(frame, tuple(ends), roles, calendar, quality)
        if frame.is_empty():
            return frame
        last = memo.once("last period", lambda: frame.select(pl.col(c.PERIOD).max()).item())
        frame = self._take_macro_columns(frame, [n for n in covariates if n not in roles.values()])
        own_panel = self.shape == "panel" and not self.files.layout
        if own_panel:
            checks.check_arrears(frame, roles, calendar, quality)
            checks.check_end(frame, roles, calendar, quality)
        frame = spells.rows_at_risk(frame, roles, definitions, last, quality)
        if self.shape != "cross-section":
            frame = spells.restore_exit_balances(frame, roles, quality)
            spells.describe_coverage(frame, last, quality)
        frame = spells.fill_balances(frame, roles, calendar)
        if not self.files.layout:
            quality.suspects |= memo.once("placeholders", lambda: checks.placeholders(frame))
        checks.check_values(frame, roles, memo)
        frame = apply_filters(frame, definitions.filters, roles, calendar, quality)
        if own_panel:
            checks.check_units(frame, roles, calendar, quality)
        for intervention in (each for each in definitions.interventions if each.segment):
            assert intervention.segment
            inside = passes(intervention.segment, frame, roles, calendar)
            frame = frame.with_columns(inside.cast(pl.Float64).alias(c.PREFIX + intervention.name))
        if definitions.frequency and MONTHS[definitions.frequency] > calendar.months:
            self.calendar = replace(calendar, frequency=definitions.frequency)
            frame = shapes.aggregate(frame, calendar, self.calendar, last, quality)
            memo.notes.append(
                f"{calendar.frequency.capitalize()}s are aggregated to {definitions.frequency}s."
            )
        return frame

    def _take_macro_columns(self, frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
        region = self.roles.get("region") if self.roles.get("region") in frame.columns else None
        found = self.memo.once("macro", lambda: in_loan_file(frame, names, region))
        for name, by in found.items():
            observed = from_column(frame, name, by)
            if self.calendar.dated:
                values = observed.values.set_axis(observed.values.index * self.calendar.months)
                observed = replace(observed, values=values, frequency=self.calendar.frequency)
            self.macro.append(observed)
        if found:
            self.memo.notes.append(
                f"Equal for all loans in a period{' and region' * any(found.values())}, so macro "
                f"series: {listing(found, 20)}."
            )
        return frame.drop(found)

    def _finish(self, frame: pl.DataFrame) -> pl.DataFrame:
        roles, definitions = self.roles, self.definitions
        tracked = self.memo.once("arrears", lambda: frame[c.DAYS_LATE].count() > 0)
        marks = listing(f"'{roles[r]}'" for r in ("default", "event", "default_date") if r in roles)
        rules = [f"{definitions.default_after} or more days past due"] * tracked
        rules += [f"as marked in {marks}"] * bool(marks)
        rules += ["a modification"] * definitions.modification_defaults
        unused = "" if tracked else "; with no arrears in the file, days past due play no part"
        self.memo.notes.append(f"Default is {', or '.join(rules)}{unused}.")
        if tracked and self.shape in ("panel", "time-varying"):
            frame = frame.with_columns((pl.col(c.DAYS_LATE) // 30).alias(c.MONTHS_LATE))
        names = [
            name for name in derived_names(definitions.derived) if not unmet_needs(name, roles)
        ]
        frame = with_stored_covariates(frame, names, roles, self.calendar)
        for name, kind in frame.schema.items():
            if isinstance(kind, pl.Enum) and name != c.LOAN and len(kind.categories) <= 5000:
                self.levels.setdefault(name, set()).update(kind.categories)
        return frame.drop(c.DAYS_LATE)


def with_stored_covariates(
    frame: pl.DataFrame, names: Collection[str], roles: Mapping[str, str], calendar: Calendar
) -> pl.DataFrame:
    """Add those that rest on a loan's own past. The rest are derived as rows are read."""
    late = pl.col(c.DAYS_LATE) // 30
    added = {}
    if c.PERIODS_IN_ARREARS in names:
        added[c.PERIODS_IN_ARREARS] = (
            (late.fill_null(0) > 0).cum_sum().over(c.LOAN).cast(pl.Float64)
        )
    if {c.INSTALMENT, c.ARREARS_RATIO} & set(names):
        rate, left = (
            frame[c.RATE].to_numpy() / 100 / calendar.per_year,
            frame[c.REMAINING].clip(1).to_numpy(),
        )
        share = pl.Series(np.asarray(1 + rate - share_outstanding(rate, left, 1))).fill_nan(None)
        instalment = pl.col(c.BALANCE) * share
        added[c.INSTALMENT] = instalment
        if "original_balance" in roles:
            lent = pl.col(roles["original_balance"])
            added[c.ARREARS_RATIO] = pl.when(lent > 0).then(
                100 * late * instalment / calendar.months / lent
            )
    return frame.with_columns(**{name: value for name, value in added.items() if name in names})
