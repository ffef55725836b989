"""Every loan-level shape becomes a row per loan and period."""

from collections.abc import Mapping
from typing import Literal

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Definitions
from riskcore.data.quality import Quality
from riskcore.messages import Remedy, RiskcoreError
from riskcore.readers.formats import Table
from riskcore.readers.loans.losses import RECOVERY
from riskcore.readers.loans.sequences import BY_LOAN, EXITS

Shape = Literal["cross-section", "panel", "survival", "time-varying"]

END_ROLES = ("event_date", "default_date", "prepaid_date", "duration")
FROM = "__from"  # the first period that a row covers
UNTIL = "__until"  # and the last
DATE_OF = {c.DEFAULT: "__default_date", c.PREPAID: "__prepaid_date"}
_MOST_EXPANDED_ROWS = 100_000_000
_MOST_LOANS_PER_ROW = 0.9  # with more, repeated ids are taken for faults and not for histories
_MOST_DISTINCT_ROWS_PER_LOAN = 1.1  # in a file with no periods
_LEAST_SHARE_FLAGGED_THROUGHOUT = 0.98
_EXIT_FLAGS = (c.DEFAULT, c.PREPAID, c.CLOSED, c.LIQUIDATED)
_SPANS = (c.FIRST_RESET, c.RESET_EVERY, c.INTEREST_ONLY, c.IN_DEFAULT, c.SINCE_CURE)

_period = pl.col(c.PERIOD)


def loans_repeat(ids: pl.Series) -> bool:
    """Whether ids recur often enough for the rows to be histories."""
    return ids.n_unique() < _MOST_LOANS_PER_ROW * len(ids)


def detect_shape(table: Table, roles: Mapping[str, str], definitions: Definitions) -> Shape:
    """What a row is, told from whether loans repeat and from which dates there are."""
    ids = table.frame[roles["id"]].drop_nulls() if "id" in roles else pl.Series([])
    repeats = loans_repeat(ids)
    if repeats and "period" in roles and "event_date" not in roles:
        return "panel"
    has_end = any(role in roles for role in END_ROLES)
    has_start = any(role in roles for role in ("period", "origination", "entry", "duration"))
    if has_end and has_start:
        return "time-varying" if repeats and roles.keys() & {"period", "entry"} else "survival"
    undated = repeats and "period" not in roles
    if undated and table.frame.n_unique() > _MOST_DISTINCT_ROWS_PER_LOAN * ids.n_unique():
        raise RiskcoreError(
            f"{table.name} has several rows per loan, but no column was recognised as the period. "
            "Give one the role.",
            Remedy("role", "period=COLUMN"),
        )
    to_score = definitions.frequency and roles.keys().isdisjoint(c.OUTCOMES)
    if "period" not in roles or (ids.is_empty() and not to_score):
        return "cross-section"
    # One period's loans can be projected, once it is said how long a period is.
    snapshot = definitions.frequency and table.frame[roles["period"]].n_unique() == 1
    return "panel" if snapshot or ids.n_unique() < len(ids) else "cross-section"


def expand(frame: pl.DataFrame, name: str, quality: Quality) -> pl.DataFrame:
    """Repeat each row over its periods, FROM to UNTIL. A loan's event falls in the last of all."""
    frame = quality.leave_out(
        frame,
        (pl.col(UNTIL) < pl.col(FROM)).fill_null(True),
        "Dates out of order",
        "{rows} that end before they start, or lack a start, left out.",
        serious=True,
    )
    rows = frame.select((pl.col(UNTIL) - pl.col(FROM) + 1).sum()).item()
    if rows > _MOST_EXPANDED_ROWS:
        raise RiskcoreError(
            f"{name} would make {rows:,} loan-periods, and the limit is {_MOST_EXPANDED_ROWS:,}. "
            "Check the dates, or choose a longer frequency.",
            Remedy("frequency"),
        )
    frame = frame.with_columns(pl.int_ranges(FROM, pl.col(UNTIL) + 1).alias(FROM)).explode(FROM)
    shift = pl.col(FROM) - _period
    final = pl.col(FROM) == pl.col(UNTIL)
    return frame.with_columns(
        pl.col(FROM).alias(c.PERIOD),
        pl.col(c.AGE) + shift,
        pl.col(c.REMAINING) - shift,
        pl.when(pl.col(c.DEFAULT).is_not_null()).then(pl.col(c.DEFAULT) & final),
        *(pl.col(flag) & final for flag in (c.PREPAID, c.CLOSED, c.LIQUIDATED)),
        *(pl.when(final).then(value).alias(value) for value in (c.LOSS, c.RESOLVED, c.DAYS_LATE)),
    ).drop(FROM, UNTIL)


def without_overlaps(frame: pl.DataFrame, quality: Quality) -> pl.DataFrame:
    """Where a loan's expanded intervals overlap, one with an exit stands, or else the later."""
    frame = frame.sort(c.LOAN, c.PERIOD, EXITS.fill_null(False), maintain_order=True)
    superseded = ~BY_LOAN.last & (_period == _period.shift(-1))
    wording = "{rows} of {loans} covered twice; the row with an exit, or else the later, is used."
    return quality.leave_out(frame, superseded, "Overlapping intervals", wording)


def dated_rows(frame: pl.DataFrame, quality: Quality) -> pl.DataFrame:
    """Rows with their own period and the loan's event date, in UNTIL: each holds until the next."""
    frame = quality.leave_out(
        frame, _period > pl.col(UNTIL), "Rows after the event date", "{rows} of {loans} left out."
    )
    until = pl.when(BY_LOAN.last).then(pl.coalesce(UNTIL, _period)).otherwise(_period.shift(-1) - 1)
    return outcome_on_last_row(frame.with_columns(_period.alias(FROM), until.alias(UNTIL)))


def with_event_dates(frame: pl.DataFrame, name: str, quality: Quality) -> pl.DataFrame:
    """Flag a panel's rows from each loan's dates of default and prepayment, in `DATE_OF`."""
    last = frame.select(_period.max()).item()
    end = pl.min_horizontal(DATE_OF.values())
    # A loan may leave the file before the period of its event.
    until = pl.when(BY_LOAN.last & (end > _period) & (end <= last)).then(end).otherwise(_period)
    frame = expand(frame.with_columns(_period.alias(FROM), until.alias(UNTIL)), name, quality)
    flags = [
        pl.col(flag) | (_period >= pl.col(date)).fill_null(False) for flag, date in DATE_OF.items()
    ]
    return frame.with_columns(flags).drop(DATE_OF.values())


def held_until_next(frame: pl.DataFrame, last: int) -> pl.DataFrame:
    """Each row stands for the periods up to the loan's next, or to the `last` if it is no exit.

    So does its status, on later rows where that is blank.
    """
    blank = pl.col(c.DEFAULT).is_null()
    frame = frame.with_columns(
        pl.when(blank).then(BY_LOAN.latest(pl.col(name))).otherwise(name).alias(name)
        for name in (c.DEFAULT, c.DAYS_LATE)
    )
    ends = pl.col(c.MARKED) | EXITS.fill_null(False) | (_period > last)
    stop = pl.when(~BY_LOAN.last).then(_period.shift(-1)).when(ends).then(_period + 1)
    frame = frame.with_columns(pl.int_ranges(_period, stop.otherwise(last + 1)).alias(FROM))
    shift = pl.col(FROM) - _period
    booked = (name for name in (c.LOSS, RECOVERY) if name in frame.columns)
    return (
        frame.explode(FROM)
        .with_columns(
            pl.col(FROM).alias(c.PERIOD),
            pl.col(c.AGE) + shift,
            pl.col(c.REMAINING) - shift,
            *(pl.when(shift == 0).then(name) for name in booked),
        )
        .drop(FROM)
    )


def repeats_its_outcome(frame: pl.DataFrame) -> bool:
    """Whether loans that exit carry the flag on every row, so that it cannot say when."""
    exits = pl.col(c.DEFAULT).fill_null(False) | pl.col(c.PREPAID)
    rows = frame.select(
        later=exits & ~BY_LOAN.before(exits),
        first=exits & BY_LOAN.first & ~BY_LOAN.last,
        ceases=~exits & BY_LOAN.before(exits) & pl.col(c.DEFAULT).is_not_null(),
    )
    later, first, ceases = rows.sum().row(0)
    return bool(first - ceases > _LEAST_SHARE_FLAGGED_THROUGHOUT * (first + later))


def outcome_on_last_row(frame: pl.DataFrame) -> pl.DataFrame:
    """Clear the flags of an exit from all of a loan's earlier rows."""
    return frame.with_columns(pl.col(flag) & BY_LOAN.last for flag in _EXIT_FLAGS)


def aggregate(
    frame: pl.DataFrame, fine: Calendar, coarse: Calendar, last: int, quality: Quality
) -> pl.DataFrame:
    """Longer periods, each described by the loan's exit row in it, or else its last row."""
    size = coarse.months // fine.months
    longer = _period // size
    frame = quality.leave_out(
        frame,
        longer >= (last + 1) // size,
        f"Unfinished {coarse.frequency}",
        f"{{rows}} left out, since the data ends within the last {coarse.frequency}.",
        intended=True,
    )
    last_in_period = BY_LOAN.last | (longer != longer.shift(-1))
    if c.LOSS in frame.columns:  # workouts, which go on after a default
        within = [c.LOAN, longer]
        booked = pl.when(pl.col(c.LOSS).count() > 0).then(pl.col(c.LOSS).sum())
        frame = frame.with_columns(
            pl.col(c.DEFAULT).any().over(within),
            booked.over(within),
            pl.col(c.RESOLVED).max().over(within),
        ).filter(last_in_period)
    else:
        frame = frame.filter(EXITS | last_in_period)
        frame = frame.filter(BY_LOAN.before(longer).ne_missing(longer))
    if c.ORIGINATION_PD in frame.columns:
        frame = frame.with_columns(
            (1 - (1 - pl.col(c.ORIGINATION_PD)) ** size).alias(c.ORIGINATION_PD)
        )
    originated = (_period - pl.col(c.AGE)) // size
    matures = (_period + pl.col(c.REMAINING)) // size
    return frame.with_columns(
        longer,
        (longer - originated).alias(c.AGE),
        (matures - longer).alias(c.REMAINING),
        pl.col(c.RESOLVED) // size,
        *((pl.col(name) / size).ceil() for name in _SPANS if name in frame.columns),
    )
