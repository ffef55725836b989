"""How each loan stands in each period: at risk, in default, cured, or gone from the book."""

from collections.abc import Mapping

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Definitions
from riskcore.data.quality import Quality
from riskcore.messages import Remedy, RiskcoreError
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.losses import RECOVERY
from riskcore.readers.loans.plan import Plan
from riskcore.readers.loans.sequences import BY_LOAN

ON_BOOK = "__on_book"

_UNKNOWN = "__unknown"
_STATE = "__state"
_INHERITED = "__inherited"
_LASTED = "__lasted"
_ONLY_IN_WORKOUTS = (c.IN_DEFAULT, c.SINCE_CURE, c.LIQUIDATED, c.LOSS, RECOVERY, c.AT_RISK, ON_BOOK)
_MONTHS_KEPT_BEFORE = 24  # a default, for the lagged terms of a loan that cures
_NEARLY_ALL = 0.9
_LEAST_SHARE_PERSISTING = 0.25

_period = pl.col(c.PERIOD)
_in_default = pl.col(_STATE)
_leaves_book = pl.col(c.PREPAID) | pl.col(c.CLOSED)
_at_risk = pl.col(c.AT_RISK)


def with_standing(
    frame: pl.DataFrame, plan: Plan, calendar: Calendar, last: int, memo: Memo
) -> pl.DataFrame:
    """Every row, with AT_RISK, IN_DEFAULT, SINCE_CURE and ON_BOOK. DEFAULT marks counted defaults.

    A loan is at risk from its first row to its exit, and after a cure if re-entry is on. `last` is
    the data's last period.
    """
    roles, definitions, quality = plan.roles, plan.definitions, memo.quality
    frame = _with_unknown_rows(frame, last, quality)
    too_late = is_too_late(frame, definitions)
    if c.FORBORNE in frame.columns:
        excused = definitions.forbearance == "excuse"
        treatment = "excused" if excused else "counted as default; see the forbearance setting"
        quality.note(
            frame,
            (pl.col(c.DAYS_LATE) >= definitions.default_after) & pl.col(c.FORBORNE),
            "Arrears in forbearance",
            f"{{rows}} of {{loans}} pass the default threshold, and are {treatment}.",
            subject=roles["forbearance"],
            kind="method",
        )
    default = pl.col(c.DEFAULT) | too_late | _modified(frame, roles, definitions)
    frame = _with_states(
        frame, default, _from_before(frame, too_late, roles, memo) & (plan.shape == "panel")
    )
    unknown = pl.col(_UNKNOWN)
    defaulted_before = BY_LOAN.happened(_in_default)
    was_in_default = BY_LOAN.before(_in_default).fill_null(False)
    left_before = BY_LOAN.happened(_leaves_book | pl.col(c.LIQUIDATED))
    barred = was_in_default if definitions.reentry else defaulted_before
    at_risk = ~left_before & ~barred & ~unknown & ~pl.col(_INHERITED)
    frame = frame.with_columns(at_risk.alias(c.AT_RISK), pl.col(c.DEFAULT) & at_risk)
    if definitions.reentry:
        frame = frame.with_columns(defaulted_before.cast(pl.Float64).alias(c.PREVIOUSLY_DEFAULTED))
    quality.note(
        frame,
        pl.col(_INHERITED),
        "In default when first seen",
        "{loans} already in default in their first row are on the book, but are no new defaults, "
        "and are not at risk.",
        action="left out",
        intended=True,
    )
    quality.note(
        frame,
        ~_at_risk & ~unknown & ~pl.col(_INHERITED),
        "Rows after an exit",
        "{rows} of {loans} after default, prepayment or removal left out, as not at risk.",
        action="left out",
    )
    frame = _with_durations(frame, definitions, calendar)
    if definitions.forbearance == "excuse" and c.FORBORNE in frame.columns:
        frame = frame.with_columns(_arrears_before_forbearance())
    frame = frame.with_columns(_on_book(frame, roles, last, memo).alias(ON_BOOK))
    return frame.drop(_STATE, _UNKNOWN, _INHERITED)


def _with_unknown_rows(frame: pl.DataFrame, last: int, quality: Quality) -> pl.DataFrame:
    """They are not at risk. Those that hold today's balance or a loss stay, as last known."""
    unknown = pl.col(c.DEFAULT).is_null()
    wording = "{rows} with a blank or unknown outcome left out."
    if not quality.note(frame, unknown, "Unknown outcome", wording, action="left out").any():
        return frame.with_columns(pl.lit(False).alias(_UNKNOWN))
    booked = [pl.col(name).is_not_null() for name in (c.LOSS, RECOVERY) if name in frame.columns]
    late = pl.col(c.DAYS_LATE)
    return frame.filter(~unknown | (_period == last) | pl.any_horizontal(booked)).with_columns(
        unknown.alias(_UNKNOWN),
        pl.col(c.DEFAULT).fill_null(False),
        pl.when(unknown).then(BY_LOAN.latest(late)).otherwise(late).alias(c.DAYS_LATE),
    )


def is_too_late(frame: pl.DataFrame, definitions: Definitions) -> pl.Expr:
    """Whether a row's arrears make a default."""
    too_late = (pl.col(c.DAYS_LATE) >= definitions.default_after).fill_null(False)
    excused = definitions.forbearance == "excuse" and c.FORBORNE in frame.columns
    return too_late & ~pl.col(c.FORBORNE) if excused else too_late


def _arrears_before_forbearance() -> pl.Expr:
    """Excused arrears do not grow, or a payment holiday would pass for a loan about to default."""
    late = pl.col(c.DAYS_LATE)
    before = BY_LOAN.latest(pl.when(~pl.col(c.FORBORNE)).then(late)).fill_null(0)
    return (
        pl.when(pl.col(c.FORBORNE) & (late > before))
        .then(before)
        .otherwise(late)
        .alias(c.DAYS_LATE)
    )


def _from_before(
    frame: pl.DataFrame, too_late: pl.Expr, roles: Mapping[str, str], memo: Memo
) -> pl.Expr:
    """Whether a loan's first row shows a default that may be older than that row.

    Arrears are a state, and so is a mark of default that loans keep from row to row. A mark that is
    set only once is an event of its own period, as is any default in a loan's first period of life.
    """
    marked = pl.col(c.DEFAULT)

    def marks_persist() -> bool:
        share = frame.select(BY_LOAN.before(marked).fill_null(False).filter(marked).mean()).item()
        return (share or 0) > _LEAST_SHARE_PERSISTING

    in_default = too_late | marked if memo.once("marks persist", marks_persist) else too_late
    newborn = (pl.col(c.AGE) <= 1) & bool(roles.keys() & {"origination", "age"})
    return BY_LOAN.first & in_default & ~newborn.fill_null(False)


def _modified(frame: pl.DataFrame, roles: Mapping[str, str], definitions: Definitions) -> pl.Expr:
    """Whether a row is a loan's first since a modification that counts as default."""
    if not definitions.modification_defaults:
        return pl.lit(False)
    if roles.get("modified") not in frame.columns:
        raise RiskcoreError(
            "To count modifications as defaults, give a column the role 'modified'.",
            Remedy("role", "modified=COLUMN"),
        )
    modified = pl.col(roles["modified"])
    return (modified > BY_LOAN.before(modified)).fill_null(False)


def _with_states(frame: pl.DataFrame, default: pl.Expr, inherited: pl.Expr) -> pl.DataFrame:
    """A loan is in default until it is up to date again, and closed once it matures repaid.

    A row with nothing left owing says nothing of a cure.
    """
    emptied = (pl.col(c.BALANCE) <= 0).fill_null(False)
    up_to_date = (pl.col(c.DAYS_LATE).fill_null(0) == 0) & ~pl.col(_UNKNOWN) & ~emptied
    state = pl.when(default).then(True).when(up_to_date).then(False)
    matured = emptied & (pl.col(c.REMAINING) <= 0).fill_null(False)
    return frame.with_columns(
        BY_LOAN.latest(state).fill_null(False).alias(_STATE),
        default.alias(c.DEFAULT),
        (pl.col(c.CLOSED) | matured).alias(c.CLOSED),
        inherited.alias(_INHERITED),
    )


def _with_durations(
    frame: pl.DataFrame, definitions: Definitions, calendar: Calendar
) -> pl.DataFrame:
    """For a default from before the loan's first row, its arrears tell how long ago that was."""
    changes = _in_default != BY_LOAN.before(_in_default).fill_null(False)
    days_beyond = (pl.col(c.DAYS_LATE) - definitions.default_after) * pl.col(_INHERITED)
    began = _period - days_beyond.fill_null(0).clip(0) // (30 * calendar.months)
    lasted = (_period - BY_LOAN.latest(pl.when(changes).then(began))).cast(pl.Float32)
    frame = frame.with_columns(lasted.alias(_LASTED))
    return frame.with_columns(
        pl.when(_in_default).then(_LASTED).alias(c.IN_DEFAULT),
        pl.when(~_in_default).then(_LASTED).alias(c.SINCE_CURE),
    ).drop(_LASTED)


def _on_book(frame: pl.DataFrame, roles: Mapping[str, str], last: int, memo: Memo) -> pl.Expr:
    """Whether anything is owed at the end of the row's period."""
    ends = _leaves_book | pl.col(c.LIQUIDATED)
    defaulted = pl.col(c.IN_DEFAULT).is_not_null() | pl.col(c.SINCE_CURE).is_not_null()
    settled = pl.col(c.BALANCE) <= 0
    if "resolved" in roles:
        settled = settled.fill_null(False) | (pl.col(c.RESOLVED) <= _period)
    elif roles.keys() & {"loss", "lgd"} and not memo.once("liquidations", frame[c.LIQUIDATED].any):
        booked = pl.col(c.LOSS) != 0
        if memo.once("losses close", lambda: _losses_close_loans(frame, last)):
            settled = settled.fill_null(False) | (
                booked & BY_LOAN.last & ~BY_LOAN.before(booked).fill_null(False)
            )
    return ~(ends | BY_LOAN.happened(ends) | (defaulted & settled.fill_null(False)))


def _losses_close_loans(frame: pl.DataFrame, last: int) -> bool:
    """In a file with no word for a liquidation, whether a loan's first loss is its end."""
    booked = (pl.col(c.LOSS) != 0).fill_null(False)
    goes_on = ~BY_LOAN.last & (pl.col(c.BALANCE).shift(-1) > 0).fill_null(True)
    earlier = frame.select(goes_on.filter(booked & (_period < last))).to_series()
    if earlier.is_empty():
        return bool(frame.select(pl.col(c.DEFAULT).filter(booked).all()).item())
    return (~earlier).sum() >= _NEARLY_ALL * len(earlier)


def rows_at_risk(frame: pl.DataFrame, quality: Quality) -> pl.DataFrame:
    """Those from which models learn."""
    frame = frame.filter(_at_risk).drop(_ONLY_IN_WORKOUTS, strict=False)
    both = pl.col(c.DEFAULT) & pl.col(c.PREPAID)
    topic = "Default and prepayment at once"
    quality.note(frame, both, topic, "{rows} counted as default.", action="changed")
    return frame.with_columns(pl.col(c.PREPAID) & ~both)


def workout_rows(frame: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Of loans that default or are off risk while owed: the first row, and those around that.

    CLOSED marks every row at whose end nothing is owed.
    """
    troubled = pl.col(c.IN_DEFAULT).is_not_null() | (pl.col(ON_BOOK) & ~_at_risk)
    loans = frame.select(pl.col(c.LOAN).to_physical().filter(troubled).unique()).to_series()
    frame = frame.filter(pl.col(c.LOAN).to_physical().is_in(loans.implode()))
    since = _period.filter(troubled).min().over(c.LOAN) - calendar.periods_in(_MONTHS_KEPT_BEFORE)
    frame = frame.filter(BY_LOAN.first | (_period >= since))
    liquidated = pl.col(c.LIQUIDATED)
    return frame.with_columns(
        (~pl.col(ON_BOOK)).alias(c.CLOSED), liquidated | BY_LOAN.happened(liquidated)
    ).drop(ON_BOOK)
