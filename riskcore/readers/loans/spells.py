"""Which rows are at risk: duplicates, exits, cures, gaps and late entry."""

from collections.abc import Mapping

import polars as pl

from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Definitions
from riskcore.data.quality import CURED, Quality
from riskcore.messages import RiskcoreError
from riskcore.readers.formats import Table
from riskcore.readers.loans.losses import attach_impaired, attach_losses
from riskcore.readers.loans.sequences import BY_LOAN

_IN_DEFAULT = "__in_default"
_AT_RISK = "__at_risk"

_period = pl.col(c.PERIOD)
before, latest, happened = BY_LOAN.before, BY_LOAN.latest, BY_LOAN.happened
EXITS = pl.col(c.DEFAULT) | pl.col(c.PREPAID) | pl.col(c.CLOSED)


def one_row_per_period(
    frame: pl.DataFrame, table: Table, roles: Mapping[str, str], quality: Quality
) -> pl.DataFrame:
    for column, role in ((c.LOAN, "id"), (c.PERIOD, "period")):
        frame = quality.leave_out(
            frame,
            pl.col(column).is_null(),
            f"No {role}",
            f"{{rows}} with '{roles.get(role, role)}' blank left out.",
            serious=True,
        )
    repeat = (before(_period) == _period).fill_null(False)
    shared = frame.filter(repeat | repeat.shift(-1, fill_value=False))
    if shared.is_empty():
        return frame
    cells = table.frame[shared[c.ROW]].select(pl.struct(pl.all()).is_first_distinct())
    frame = quality.leave_out(
        frame,
        pl.col(c.ROW).is_in(shared[c.ROW].filter(~cells.to_series()).implode()),
        "Duplicates",
        "{rows} that repeat another row exactly left out.",
    )
    conflicts = frame.select(repeat.sum()).item()
    if conflicts > max(10, frame.height / 5):
        raise RiskcoreError(
            f"{table.name}: the loan id and the period do not identify a row: "
            f"{conflicts:,} rows share both with a different row. Check the roles 'id' and "
            "'period'."
        )
    if conflicts:
        frame = frame.sort(
            [c.LOAN, c.PERIOD, c.DEFAULT, c.PREPAID, c.DAYS_LATE, c.BALANCE],
            descending=[False, False, True, True, True, True],
            nulls_last=True,
            maintain_order=True,
        )
    return quality.leave_out(
        frame,
        repeat,
        "Conflicting rows",
        "{rows} that differ from another row of the same loan and period left out; the row with "
        "an exit, the most arrears or the highest balance is kept.",
        serious=True,
    )


def rows_at_risk(
    frame: pl.DataFrame,
    roles: Mapping[str, str],
    definitions: Definitions,
    last: int,
    quality: Quality,
) -> pl.DataFrame:
    """A loan is at risk from its first row to its exit, and after a cure if re-entry is on."""
    unknown = pl.col(c.DEFAULT).is_null()
    frame = quality.leave_out(
        frame, unknown, "Unknown outcome", "{rows} with a blank or unknown outcome left out."
    )
    in_default = _default_definition(frame, roles, definitions, quality)
    paid_off = ((pl.col(c.REMAINING) <= 0) & (pl.col(c.BALANCE) <= 0)).fill_null(False)
    # In default until a row shows the loan up to date again.
    current = pl.col(c.DAYS_LATE).fill_null(0) == 0
    standing = pl.when(in_default).then(True).when(current).then(False)
    frame = frame.with_columns(
        latest(standing).fill_null(False).alias(_IN_DEFAULT),
        in_default.alias(c.DEFAULT),
        (pl.col(c.CLOSED) | paid_off).alias(c.CLOSED),
    )
    was_in_default = before(pl.col(_IN_DEFAULT)).fill_null(False)
    defaulted_before = happened(pl.col(c.DEFAULT))
    resting = was_in_default if definitions.reentry else defaulted_before
    at_risk = ~happened(pl.col(c.PREPAID) | pl.col(c.CLOSED)) & ~resting
    frame = frame.with_columns(at_risk.alias(_AT_RISK), pl.col(c.DEFAULT) & at_risk)
    frame = attach_losses(frame, roles, pl.col(_IN_DEFAULT), last)
    still_owed = BY_LOAN.last & (_period == last) & ~(pl.col(c.PREPAID) | pl.col(c.CLOSED))
    frame = attach_impaired(frame, still_owed & pl.col(_IN_DEFAULT))
    quality.note(
        frame,
        still_owed & ~pl.col(_IN_DEFAULT) & ~pl.col(_AT_RISK) & defaulted_before,
        CURED,
        "{loans} performing again after a default, left out of forecasts unless cured "
        "loans re-enter.",
    )
    if definitions.reentry:
        frame = frame.with_columns(defaulted_before.cast(pl.Float64).alias(c.PREVIOUSLY_DEFAULTED))
    frame = quality.leave_out(
        frame.drop(_IN_DEFAULT, c.FORBORNE),
        ~pl.col(_AT_RISK),
        "Rows after an exit",
        "{rows} of {loans} after default, prepayment or removal left out, as not at risk.",
    )
    both = pl.col(c.DEFAULT) & pl.col(c.PREPAID)
    quality.note(
        frame,
        both,
        "Default and prepayment at once",
        "{rows} counted as default.",
        action="changed",
    )
    return frame.with_columns(pl.col(c.PREPAID) & ~both).drop(_AT_RISK)


def _default_definition(
    frame: pl.DataFrame, roles: Mapping[str, str], definitions: Definitions, quality: Quality
) -> pl.Expr:
    too_late = (pl.col(c.DAYS_LATE) >= definitions.default_after).fill_null(False)
    excused = definitions.forbearance == "excuse"
    quality.note(
        frame,
        too_late & pl.col(c.FORBORNE),
        "Arrears in forbearance",
        "{rows} of {loans} pass the default threshold, and are "
        + ("excused." if excused else "counted as default; see the forbearance setting."),
    )
    default = pl.col(c.DEFAULT) | (too_late & ~pl.col(c.FORBORNE) if excused else too_late)
    if not definitions.modification_defaults:
        return default
    if roles.get("modified") not in frame.columns:
        raise RiskcoreError(
            "To count modifications as defaults, give a column the role 'modified'."
        )
    return default | (pl.col(roles["modified"]) > before(pl.col(roles["modified"]))).fill_null(
        False
    )


def describe_coverage(frame: pl.DataFrame, last: int, quality: Quality) -> None:
    quality.note(
        frame,
        (_period - before(_period) > 1) & ~before(EXITS),
        "Gaps",
        "{loans} with skipped periods, at risk only in the periods reported.",
    )
    quality.note(
        frame,
        BY_LOAN.first & (pl.col(c.AGE) > 1),
        "Late entry",
        "{loans} first reported more than one period after origination, at risk only from then.",
    )
    early = BY_LOAN.last & ~EXITS & (_period < last)
    wording = "{loans} ending before the last period with no exit recorded, counted as removed."
    many = frame.select(early.sum() > BY_LOAN.last.sum() / 10).item()
    advice = " If they prepaid or defaulted, give the column that says so its role." * many
    quality.note(frame, early, "Early end", wording + advice, serious=many)


def restore_exit_balances(
    frame: pl.DataFrame, roles: Mapping[str, str], quality: Quality
) -> pl.DataFrame:
    """A balance of zero on an exit row is the exit's result, and would give it away."""
    for name in (roles.get(role, "") for role in ("balance", "ltv")):
        if name in frame.columns:
            value = pl.col(name)
            previous = latest(pl.when(value > 0).then(value))
            emptied = quality.note(
                frame,
                EXITS & ((value <= 0) | (value.is_null() & previous.is_not_null())),
                f"'{name}' emptied on exit",
                "on {rows} with an exit, the loan's previous value stands in.",
                action="changed",
            )
            if emptied.any():
                frame = frame.with_columns(
                    pl.when(emptied).then(previous).otherwise(value).alias(name)
                )
    return frame


def fill_balances(
    frame: pl.DataFrame, roles: Mapping[str, str], calendar: Calendar
) -> pl.DataFrame:
    """Where no balance is reported: the last one that was, or else the scheduled one."""
    balance = pl.col(roles["balance"] if roles.get("balance") in frame.columns else c.BALANCE)
    frame = frame.with_columns(latest(balance).alias(c.BALANCE))
    original = roles.get("original_balance", "")
    if original not in frame.columns or not frame[c.BALANCE].null_count():
        return frame
    age = frame[c.AGE].clip(0).to_numpy()
    term = (frame[c.AGE] + frame[c.REMAINING]).clip(1).to_numpy()
    rate = frame[c.RATE].fill_null(0).to_numpy() / 100 / calendar.per_year
    share = pl.Series(share_outstanding(rate, term, age)).fill_nan(1)
    return frame.with_columns(pl.col(c.BALANCE).fill_null(frame[original] * share))
