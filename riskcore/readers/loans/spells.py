"""Tidying loans' histories: duplicates, gaps, late entry, and balances that are not given."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.calendar import Calendar
from riskcore.data.quality import Quality
from riskcore.messages import Remedy, RiskcoreError
from riskcore.readers.formats import Table
from riskcore.readers.loans.sequences import BY_LOAN, EXITS
from riskcore.readers.loans.shapes import END_ROLES, FROM, loans_repeat

_CONFLICTS_ALWAYS_ALLOWED = 10
_MOST_SHARE_CONFLICTING = 0.2
_MANY_EARLY_ENDS = 0.1  # of the loans

_period = pl.col(c.PERIOD)
_repeats_period = (BY_LOAN.before(_period) == _period).fill_null(False)


def one_row_per_period(
    frame: pl.DataFrame, table: Table, roles: Mapping[str, str], quality: Quality
) -> pl.DataFrame:
    """Leave out rows with no id or period, and all but one of a loan's rows in each period.

    `frame` is sorted by loan and period, and its ROW column gives each row's place in `table`.
    """
    ends = [roles[role] for role in END_ROLES if role in roles]
    dated_by = (
        ("period", roles.get("period", "period"))
        if "period" in roles or not ends
        else ("date of exit", ends[0])
    )
    for column, (role, name) in {c.LOAN: ("id", roles.get("id", "")), c.PERIOD: dated_by}.items():
        wording = f"{{rows}} with '{name}' blank left out."
        blank = pl.col(column).is_null()
        frame = quality.leave_out(frame, blank, f"No {role}", wording, True, subject=name)
    shared = frame.filter(_repeats_period | _repeats_period.shift(-1, fill_value=False))
    if shared.is_empty():
        return frame
    is_first_copy = table.frame[shared[c.ROW]].select(pl.struct(pl.all()).is_first_distinct())
    copies = shared[c.ROW].filter(~is_first_copy.to_series())
    frame = quality.leave_out(
        frame,
        pl.col(c.ROW).is_in(copies.implode()),
        "Duplicates",
        "{rows} that repeat another row exactly left out.",
    )
    if FROM in frame.columns and "entry" in roles and loans_repeat(frame[c.LOAN]):
        return frame.sort(c.LOAN, c.PERIOD, FROM)  # intervals may end in the same period
    return _without_conflicts(frame, table.name, quality)


def _without_conflicts(frame: pl.DataFrame, file: str, quality: Quality) -> pl.DataFrame:
    conflicts = frame.select(_repeats_period.sum()).item()
    if not conflicts:
        return frame
    if conflicts > max(_CONFLICTS_ALWAYS_ALLOWED, _MOST_SHARE_CONFLICTING * frame.height):
        raise RiskcoreError(
            f"{file}: the loan id and the period do not identify a row: "
            f"{conflicts:,} rows share both with a different row. Check the roles 'id' and "
            "'period'.",
            Remedy("role"),
        )
    frame = frame.sort(
        [c.LOAN, c.PERIOD, c.DEFAULT, c.PREPAID, c.DAYS_LATE, c.BALANCE],
        descending=[False, False, True, True, True, True],
        nulls_last=True,
        maintain_order=True,
    )
    return quality.leave_out(
        frame,
        _repeats_period,
        "Conflicting rows",
        "{rows} that differ from another row of the same loan and period left out; the row with "
        "an exit, the most arrears or the highest balance is kept.",
        serious=True,
    )


def describe_coverage(frame: pl.DataFrame, last: int, quality: Quality) -> None:
    """Report the loans that are not seen throughout: gaps, late entry and an unexplained end."""
    quality.note(
        frame,
        (_period - BY_LOAN.before(_period) > 1) & ~BY_LOAN.before(EXITS),
        "Gaps",
        "{loans} with skipped periods, at risk only in the periods reported.",
        kind="method",
    )
    quality.note(
        frame,
        BY_LOAN.first & (pl.col(c.AGE) > 1),
        "Late entry",
        "{loans} first reported more than one period after origination, at risk only from then.",
        kind="method",
    )
    early = BY_LOAN.last & ~EXITS & (_period < last)
    wording = "{loans} ending before the last period with no exit recorded, counted as removed."
    many = frame.select(early.sum() > _MANY_EARLY_ENDS * BY_LOAN.last.sum()).item()
    remedy = None
    if many:
        wording += " If they prepaid or defaulted, give the column that says so its role."
        remedy = Remedy("role")
    quality.note(frame, early, "Early end", wording, serious=many, remedy=remedy, kind="assumption")


def restore_exit_balances(
    frame: pl.DataFrame, roles: Mapping[str, str], quality: Quality
) -> pl.DataFrame:
    """Put the previous balance and LTV on an exit row that has none: zero gives the exit away."""
    for role in ("balance", "ltv"):
        name = roles.get(role, "")
        if name not in frame.columns:
            continue
        value = pl.col(name)
        previous = BY_LOAN.latest(pl.when(value > 0).then(value))
        emptied = quality.note(
            frame,
            EXITS & ((value <= 0) | (value.is_null() & previous.is_not_null())),
            f"'{name}' emptied on exit",
            "on {rows} with an exit, the loan's previous value stands in.",
            action="changed",
            subject=name,
        )
        if emptied.any():
            frame = frame.with_columns(pl.when(emptied).then(previous).otherwise(value).alias(name))
    return frame


def fill_balances(
    frame: pl.DataFrame, roles: Mapping[str, str], calendar: Calendar
) -> pl.DataFrame:
    """Where no balance is reported: the last one that was, or else the scheduled one."""
    balance = pl.col(roles["balance"] if roles.get("balance") in frame.columns else c.BALANCE)
    frame = frame.with_columns(BY_LOAN.latest(balance).alias(c.BALANCE))
    original = roles.get("original_balance", "")
    if original not in frame.columns or not frame[c.BALANCE].null_count():
        return frame
    age = frame[c.AGE].clip(0).to_numpy()
    term = (frame[c.AGE] + frame[c.REMAINING]).clip(1).to_numpy()
    rate = frame[c.RATE].fill_null(0).to_numpy() / 100 / calendar.per_year
    free = np.zeros(frame.height)
    if c.INTEREST_ONLY in frame.columns:
        free = np.fmin(frame[c.INTEREST_ONLY].fill_null(0).to_numpy(), term - 1)
    share = pl.Series(share_outstanding(rate, term - free, np.maximum(age - free, 0))).fill_nan(1)
    return frame.with_columns(pl.col(c.BALANCE).fill_null(frame[original] * share))
