"""The steps from one batch's cells to its rows at risk and its workouts."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from riskcore.data import columns as c
from riskcore.data.amortisation import principal_share
from riskcore.data.calendar import MONTHS, Calendar
from riskcore.data.covariates import derived_names, unmet_needs
from riskcore.data.macro_names import in_loan_file
from riskcore.data.quality import Quality
from riskcore.messages import Note, listing
from riskcore.readers.formats import Table
from riskcore.readers.loans import accounts, checks, plausibility, shapes, spells, standing
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.filters import apply_filters, is_on_period, passes
from riskcore.readers.loans.losses import net_losses, note_missing_losses, with_final_losses
from riskcore.readers.loans.outcomes import DAYS_PER_MONTH
from riskcore.readers.loans.panel import PanelReader
from riskcore.readers.loans.plan import Plan
from riskcore.readers.macro.observed import Observed, from_column

_MONTHS_LATE = pl.col(c.DAYS_LATE) // DAYS_PER_MONTH


class Batch(NamedTuple):
    """`frames` are the rows at risk and the workouts; `counts` are by its `own_calendar`."""

    frames: list[pl.DataFrame]
    calendar: Calendar
    macro: list[Observed]
    own_calendar: Calendar
    counts: pl.DataFrame | None = None


def read_batch(table: Table, plan: Plan, memo: Memo) -> Batch:
    """Take a table of whole loans through every step. `memo` gathers the findings."""
    roles, definitions, quality = plan.roles, plan.definitions, memo.quality
    reader = PanelReader(table, plan, memo)
    fine = reader.timeline.calendar
    cells = reader.cells()
    memo.once("outcome", lambda: plausibility.ask_if_most_default(cells, table, plan))
    # An end date goes first: who is active, in default or resolved is judged at that date.
    ends = [r for r in definitions.rules if "<" in r.relation and is_on_period(r, roles)]
    frame = apply_filters(reader.panel(cells), ends, roles, fine, quality)
    if frame.is_empty():
        accounts.record_loans(cells, frame, table.absent, memo)
        return Batch([], fine, [], fine)
    last = memo.once("last period", lambda: frame.select(pl.col(c.PERIOD).max()).item())
    frame, macro = _without_macro_columns(frame, plan, fine, memo)
    if plan.shape == "panel" and not plan.published:
        checks.check_arrears(frame, roles, fine, quality)
    if plan.shape == "panel" and definitions.gaps == "hold":
        frame = shapes.held_until_next(frame, last)
    frame = standing.with_standing(frame, plan, fine, last, memo)
    at_risk = _checked(standing.rows_at_risk(frame, quality), plan, fine, last, memo)
    workouts = net_losses(standing.workout_rows(frame, fine), roles, memo)
    workouts = spells.fill_balances(workouts, roles, fine)
    note_missing_losses(workouts, roles, memo)
    at_risk = with_final_losses(at_risk, workouts, roles, last)
    workouts = apply_filters(workouts, definitions.rules, roles, fine, Quality())
    counts = plausibility.counts_of(at_risk, workouts)
    memo.once("gaps", lambda: plausibility.ask_if_mostly_gaps(counts, table.name, plan))
    frames = [_with_segments(each, plan, fine) for each in (at_risk, workouts)]
    calendar = fine
    if plan.shape == "cross-section":
        frames.pop()
    else:
        size = max(MONTHS[definitions.frequency or fine.frequency] // fine.months, 1)
        accounts.record_book(frame, frames, roles, fine, last, size, quality)
        if size > 1:
            calendar = replace(fine, frequency=definitions.frequency or fine.frequency)
            text = f"{fine.frequency.capitalize()}s are aggregated to {calendar.frequency}s."
            memo.notes.append(Note(text, "changed"))
            frames = [
                shapes.aggregate(each, fine, calendar, last, findings)
                for each, findings in zip(frames, (quality, Quality()), strict=True)
            ]
    accounts.record_loans(cells, frames[0], table.absent, memo)
    frames = [_finished(each, plan, calendar, memo) for each in frames if each.height]
    return Batch(frames, calendar, macro, fine, counts)


def _without_macro_columns(
    frame: pl.DataFrame, plan: Plan, calendar: Calendar, memo: Memo
) -> tuple[pl.DataFrame, list[Observed]]:
    """And those columns, which are equal for all loans in a period, as series."""
    settled = {name.casefold() for name in (*plan.roles.values(), *plan.definitions.uses)}
    names = [
        n for n, use in plan.uses.items() if use == "covariate" and n.casefold() not in settled
    ]
    region = plan.roles.get("region") if plan.roles.get("region") in frame.columns else None
    found = memo.once("macro", lambda: in_loan_file(frame, names, region))
    macro = []
    for name, by in found.items():
        observed = from_column(frame, name, by)
        if calendar.dated:
            values = observed.values.set_axis(observed.values.index * calendar.months)
            observed = replace(observed, values=values, frequency=calendar.frequency)
        macro.append(observed)
    if found:
        within = "a period and region" if any(found.values()) else "a period"
        text = f"Equal for all loans in {within}, so macro series: {listing(found, 20)}."
        memo.notes.append(Note(text, "reading", listing(found)))
    return frame.drop(found), macro


def _checked(
    frame: pl.DataFrame, plan: Plan, calendar: Calendar, last: int, memo: Memo
) -> pl.DataFrame:
    """The rows at risk with their balances complete, their values checked, and filtered."""
    roles, quality = plan.roles, memo.quality
    if plan.shape != "cross-section":
        frame = spells.restore_exit_balances(frame, roles, quality)
        spells.describe_coverage(frame, last, quality)
    frame = spells.fill_balances(frame, roles, calendar)
    if not plan.published:
        quality.suspects |= memo.once("placeholders", lambda: checks.placeholders(frame))
    checks.check_values(frame, roles, memo)
    frame = apply_filters(frame, plan.definitions.rules, roles, calendar, quality)
    if plan.shape == "panel" and not plan.published:
        checks.check_units(frame, roles, calendar, quality)
    return frame


def _with_segments(frame: pl.DataFrame, plan: Plan, calendar: Calendar) -> pl.DataFrame:
    """Flag the loans that each intervention covers, where it does not cover all."""
    for each in plan.definitions.interventions:
        if each.segment:
            inside = (passes(rule, frame, plan.roles, calendar) for rule in each.segment.rules)
            flag = pl.all_horizontal(inside).cast(pl.Float64)
            frame = frame.with_columns(flag.alias(c.PREFIX + each.name))
    return frame


def _finished(frame: pl.DataFrame, plan: Plan, calendar: Calendar, memo: Memo) -> pl.DataFrame:
    """With the covariates that rest on days past due in their place."""
    has_arrears = memo.once("arrears", lambda: frame[c.DAYS_LATE].count() > 0)
    if plan.has_outcome:
        memo.notes.append(_default_definition(plan, has_arrears))
    if (has_arrears or not plan.has_outcome) and plan.shape in ("panel", "time-varying"):
        late = _MONTHS_LATE if has_arrears else pl.lit(0.0)
        frame = frame.with_columns(late.alias(c.MONTHS_LATE))
    wanted = derived_names(plan.definitions.derived)
    possible = [name for name in wanted if not unmet_needs(name, plan.roles)]
    return _with_stored_covariates(frame, possible, plan.roles, calendar).drop(
        c.DAYS_LATE, c.MARKED
    )


def _default_definition(plan: Plan, has_arrears: bool) -> Note:
    roles, definitions = plan.roles, plan.definitions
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
