"""Which rows are at risk: duplicates, exits, cures, gaps and late entry."""

from collections.abc import Mapping

import polars as pl

from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Definitions
from riskcore.data.quality import CURED, Quality
from riskcore.messages import Remedy, RiskcoreError
from riskcore.readers.formats import Table
from riskcore.readers.loans.losses import attach_impaired, attach_losses
from riskcore.readers.loans.sequences import BY_LOAN, EXITS

_IN_DEFAULT = "__in_default"
_AT_RISK = "__at_risk"
_CONFLICTS_ALWAYS_ALLOWED = 10
_MOST_SHARE_CONFLICTING = 0.2
_MANY_EARLY_ENDS = 0.1  # of the loans

_period = pl.col(c.PERIOD)
_in_default = pl.col(_IN_DEFAULT)
_leaves_book = pl.col(c.PREPAID) | pl.col(c.CLOSED)
_repeats_period = (BY_LOAN.before(_period) == _period).fill_null(False)


def one_row_per_period(
    frame: pl.DataFrame, table: Table, roles: Mapping[str, str], quality: Quality
) -> pl.DataFrame:
    """Leave out rows with no id or period, and all but one of a loan's rows in each period.

    `frame` is sorted by loan and period, and its ROW column gives each row's place in `table`.
    """
    for column, role in ((c.LOAN, "id"), (c.PERIOD, "period")):
        frame = quality.leave_out(
            frame,
            pl.col(column).is_null(),
            f"No {role}",
            f"{{rows}} with '{roles.get(role, role)}' blank left out.",
            serious=True,
            subject=roles.get(role, ""),
        )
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


def rows_at_risk(
    frame: pl.DataFrame,
    roles: Mapping[str, str],
    definitions: Definitions,
    last: int,
    quality: Quality,
) -> pl.DataFrame:
    """A loan is at risk from its first row to its exit, and after a cure if re-entry is on.

    What the rows after a default say of its loss moves to the default's row before they go.
    `last` is the data's last period.
    """
    unknown = pl.col(c.DEFAULT).is_null()
    frame = quality.leave_out(
        frame, unknown, "Unknown outcome", "{rows} with a blank or unknown outcome left out."
    )
    frame = _with_states(frame, _meets_definition(frame, roles, definitions, quality))
    defaulted_before = BY_LOAN.happened(pl.col(c.DEFAULT))
    was_in_default = BY_LOAN.before(_in_default).fill_null(False)
    barred = was_in_default if definitions.reentry else defaulted_before
    at_risk = ~BY_LOAN.happened(_leaves_book) & ~barred
    frame = frame.with_columns(at_risk.alias(_AT_RISK), pl.col(c.DEFAULT) & at_risk)

    frame = attach_losses(frame, roles, _in_default, last)
    still_owed = BY_LOAN.last & (_period == last) & ~_leaves_book
    frame = attach_impaired(frame, still_owed & _in_default)
    quality.note(
        frame,
        still_owed & ~_in_default & ~pl.col(_AT_RISK) & defaulted_before,
        CURED,
        "{loans} performing again after a default, left out of forecasts unless cured "
        "loans re-enter.",
        kind="left out",
    )
    if definitions.reentry:
        frame = frame.with_columns(defaulted_before.cast(pl.Float64).alias(c.PREVIOUSLY_DEFAULTED))
    frame = quality.leave_out(
        frame.drop(_IN_DEFAULT, c.FORBORNE),
        ~pl.col(_AT_RISK),
        "Rows after an exit",
        "{rows} of {loans} after default, prepayment or removal left out, as not at risk.",
    )
    return _default_before_prepayment(frame.drop(_AT_RISK), quality)


def _meets_definition(
    frame: pl.DataFrame, roles: Mapping[str, str], definitions: Definitions, quality: Quality
) -> pl.Expr:
    """Whether a row is a default: marked as one, too far past due, or, if chosen, modified."""
    too_late = (pl.col(c.DAYS_LATE) >= definitions.default_after).fill_null(False)
    excused = definitions.forbearance == "excuse"
    treatment = "excused" if excused else "counted as default; see the forbearance setting"
    quality.note(
        frame,
        too_late & pl.col(c.FORBORNE),
        "Arrears in forbearance",
        f"{{rows}} of {{loans}} pass the default threshold, and are {treatment}.",
        subject=roles.get("forbearance", ""),
        kind="method",
    )
    if excused:
        too_late &= ~pl.col(c.FORBORNE)
    default = pl.col(c.DEFAULT) | too_late
    if not definitions.modification_defaults:
        return default
    if roles.get("modified") not in frame.columns:
        raise RiskcoreError(
            "To count modifications as defaults, give a column the role 'modified'.",
            Remedy("role", "modified=COLUMN"),
        )
    modified = pl.col(roles["modified"])
    newly_modified = (modified > BY_LOAN.before(modified)).fill_null(False)
    return default | newly_modified


def _with_states(frame: pl.DataFrame, default: pl.Expr) -> pl.DataFrame:
    """A loan is in default until it is up to date again, and closed once it matures repaid."""
    up_to_date = pl.col(c.DAYS_LATE).fill_null(0) == 0
    state = pl.when(default).then(True).when(up_to_date).then(False)
    matured = ((pl.col(c.REMAINING) <= 0) & (pl.col(c.BALANCE) <= 0)).fill_null(False)
    return frame.with_columns(
        BY_LOAN.latest(state).fill_null(False).alias(_IN_DEFAULT),
        default.alias(c.DEFAULT),
        (pl.col(c.CLOSED) | matured).alias(c.CLOSED),
    )


def _default_before_prepayment(frame: pl.DataFrame, quality: Quality) -> pl.DataFrame:
    both = pl.col(c.DEFAULT) & pl.col(c.PREPAID)
    topic = "Default and prepayment at once"
    quality.note(frame, both, topic, "{rows} counted as default.", action="changed")
    return frame.with_columns(pl.col(c.PREPAID) & ~both)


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
    share = pl.Series(share_outstanding(rate, term, age)).fill_nan(1)
    return frame.with_columns(pl.col(c.BALANCE).fill_null(frame[original] * share))
