"""Every loan-level shape becomes a row per loan and period."""

from collections.abc import Mapping
from typing import Literal

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Definitions
from riskcore.data.quality import Quality
from riskcore.messages import RiskcoreError
from riskcore.readers.formats import Table
from riskcore.readers.loans.sequences import BY_LOAN

Shape = Literal["cross-section", "panel", "survival", "time-varying"]

END_ROLES = ("event_date", "default_date", "prepaid_date", "duration")
FROM, UNTIL = "__from", "__until"
DATE_OF = {c.DEFAULT: "__default_date", c.PREPAID: "__prepaid_date"}
_MOST_EXPANDED_ROWS = 100_000_000

_period = pl.col(c.PERIOD)


def detect_shape(table: Table, roles: Mapping[str, str], definitions: Definitions) -> Shape:
    ids = table.frame[roles["id"]].drop_nulls() if "id" in roles else pl.Series([])
    repeats = ids.n_unique() < 0.9 * len(ids)
    ends = roles.keys() & set(END_ROLES)
    if repeats and "period" in roles and "event_date" not in roles:
        return "panel"
    if ends and ("period" in roles or roles.keys() & {"origination", "entry", "duration"}):
        return "time-varying" if repeats and roles.keys() & {"period", "entry"} else "survival"
    if repeats and "period" not in roles and table.frame.n_unique() > 1.1 * ids.n_unique():
        raise RiskcoreError(
            f"{table.name} has several rows per loan, but no column was recognised as the period. "
            "Give one the role (--role period=COLUMN)."
        )
    if "period" not in roles or ids.is_empty():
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
            "Check the dates, or choose a longer frequency."
        )
    frame = frame.with_columns(pl.int_ranges(FROM, pl.col(UNTIL) + 1).alias(FROM)).explode(FROM)
    shift, final = pl.col(FROM) - _period, pl.col(FROM) == pl.col(UNTIL)
    return frame.with_columns(
        pl.col(FROM).alias(c.PERIOD),
        pl.col(c.AGE) + shift,
        pl.col(c.REMAINING) - shift,
        pl.when(pl.col(c.DEFAULT).is_not_null()).then(pl.col(c.DEFAULT) & final),
        *(pl.col(flag) & final for flag in (c.PREPAID, c.CLOSED)),
        *(pl.when(final).then(value).alias(value) for value in (c.LGD, c.RESOLVED, c.DAYS_LATE)),
    ).drop(FROM, UNTIL)


def dated_rows(frame: pl.DataFrame, quality: Quality) -> pl.DataFrame:
    """Rows with their own period and the loan's event date, in UNTIL: each holds until the next."""
    frame = quality.leave_out(
        frame, _period > pl.col(UNTIL), "Rows after the event date", "{rows} of {loans} left out."
    )
    last = BY_LOAN.last
    return frame.with_columns(
        _period.alias(FROM),
        pl.when(last)
        .then(pl.coalesce(UNTIL, _period))
        .otherwise(_period.shift(-1) - 1)
        .alias(UNTIL),
        *(pl.col(flag) & last for flag in (c.DEFAULT, c.PREPAID, c.CLOSED)),
    )


def with_event_dates(frame: pl.DataFrame, name: str, last: int, quality: Quality) -> pl.DataFrame:
    """A panel with each loan's dates of default and prepayment in columns named by `DATE_OF`."""
    end = pl.min_horizontal(DATE_OF.values())
    # A loan may leave the file before the period of its event.
    until = pl.when(BY_LOAN.last & (end > _period) & (end <= last)).then(end).otherwise(_period)
    frame = expand(frame.with_columns(_period.alias(FROM), until.alias(UNTIL)), name, quality)
    reached = {flag: (_period >= pl.col(date)).fill_null(False) for flag, date in DATE_OF.items()}
    return frame.with_columns(pl.col(flag) | when for flag, when in reached.items()).drop(
        DATE_OF.values()
    )


def repeats_its_outcome(frame: pl.DataFrame) -> bool:
    """Whether loans that exit carry the flag on every row, not only on the row of the exit."""
    exits = pl.col(c.DEFAULT).fill_null(False) | pl.col(c.PREPAID)
    longer = ~(BY_LOAN.first & BY_LOAN.last)
    from_start, at_end = frame.select(
        first=(exits & longer & BY_LOAN.first).sum(), last=(exits & longer & BY_LOAN.last).sum()
    ).row(0)
    return bool(from_start > 0.8 * at_end > 0)


def outcome_on_last_row(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(
        pl.col(flag) & BY_LOAN.last for flag in (c.DEFAULT, c.PREPAID, c.CLOSED)
    )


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
    )
    exits = pl.col(c.DEFAULT) | pl.col(c.PREPAID) | pl.col(c.CLOSED)
    frame = frame.filter(exits | BY_LOAN.last | (longer != longer.shift(-1)))
    frame = frame.filter(BY_LOAN.before(longer).ne_missing(longer))
    return frame.with_columns(
        longer,
        (longer - (_period - pl.col(c.AGE)) // size).alias(c.AGE),
        ((_period + pl.col(c.REMAINING)) // size - longer).alias(c.REMAINING),
        pl.col(c.RESOLVED) // size,
    )
