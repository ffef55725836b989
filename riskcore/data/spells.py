"""Which rows are at risk: duplicates, exits, cures, gaps and late entry."""

from collections.abc import Mapping

import polars as pl

from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Definitions
from riskcore.data.quality import Quality
from riskcore.data.tables import Table
from riskcore.messages import RiskcoreError

_IN_DEFAULT = "__in_default"
_AT_RISK = "__at_risk"

_loan, _period = pl.col(c.LOAN).to_physical(), pl.col(c.PERIOD)
FIRST_ROW = (_loan != _loan.shift()).fill_null(True)


def before(value: pl.Expr) -> pl.Expr:
    """The value on the loan's previous row. Rows must be sorted by loan and period."""
    return pl.when(~FIRST_ROW).then(value.shift())


def latest(value: pl.Expr) -> pl.Expr:
    """The loan's most recent value that is not null."""
    source = pl.when(value.is_not_null()).then(_loan).forward_fill()
    return pl.when(source == _loan).then(value.forward_fill())


def one_row_per_period(
    frame: pl.DataFrame, table: Table, roles: Mapping[str, str], quality: Quality
) -> pl.DataFrame:
    for column, role in ((c.LOAN, "id"), (c.PERIOD, "period")):
        frame = quality.leave_out(
            frame,
            pl.col(column).is_null(),
            f"No {role}",
            f"{{rows}} with '{roles[role]}' blank left out.",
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
            f"{table.name}: '{roles['id']}' and '{roles['period']}' do not identify a row: "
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
    frame: pl.DataFrame, roles: Mapping[str, str], definitions: Definitions, quality: Quality
) -> pl.DataFrame:
    """A loan is at risk from its first row to its exit, and after a cure if re-entry is on."""
    frame = quality.leave_out(
        frame,
        pl.col(c.DEFAULT).is_null(),
        "Unknown outcome",
        "{rows} with a blank or unknown outcome left out.",
    )
    late = pl.col(c.DAYS_LATE)
    in_default = pl.col(c.DEFAULT) | (late >= definitions.default_after).fill_null(False)
    paid_off = ((pl.col(c.REMAINING) <= 0) & (pl.col(c.BALANCE) <= 0)).fill_null(False)
    # In default until a row shows the loan up to date again.
    standing = pl.when(in_default).then(True).when(late.fill_null(0) == 0).then(False)
    frame = frame.with_columns(
        latest(standing).fill_null(False).alias(_IN_DEFAULT),
        in_default.alias(c.DEFAULT),
        (pl.col(c.CLOSED) | paid_off).alias(c.CLOSED),
    )
    quality.record(
        "Default and prepayment at once",
        "changed",
        frame.filter(pl.col(c.DEFAULT) & pl.col(c.PREPAID) & ~_happened(pl.col(c.DEFAULT)))[c.LOAN],
        "{rows} with both count as defaults.",
    )
    was_in_default = before(pl.col(_IN_DEFAULT)).fill_null(False)
    defaulted_before = _happened(pl.col(c.DEFAULT))
    gone = _happened(pl.col(c.PREPAID) | pl.col(c.CLOSED))
    resting = was_in_default if definitions.reentry else defaulted_before
    frame = frame.with_columns(
        (~gone & ~resting).alias(_AT_RISK), (pl.col(c.DEFAULT) & ~was_in_default).alias(c.DEFAULT)
    )
    frame = _attach_losses(frame, roles)
    if definitions.reentry:
        frame = frame.with_columns(defaulted_before.cast(pl.Float64).alias(c.PREVIOUSLY_DEFAULTED))
    frame = quality.leave_out(
        frame,
        ~pl.col(_AT_RISK),
        "Rows after an exit",
        "{rows} of {loans} come after default, prepayment or removal, and are not at risk.",
    )
    _describe_coverage(frame, quality)
    prepaid = pl.col(c.PREPAID) & ~pl.col(c.DEFAULT)
    return frame.with_columns(prepaid).drop(_IN_DEFAULT, _AT_RISK)


def _happened(event: pl.Expr) -> pl.Expr:
    """Whether the event took place on an earlier row of the loan."""
    return before(latest(pl.when(event).then(True))).fill_null(False)


def _attach_losses(frame: pl.DataFrame, roles: Mapping[str, str]) -> pl.DataFrame:
    """Move each resolved default's loss, as a share of its balance, to the row of the default."""
    blank = pl.lit(None, pl.Float64)
    if not {"loss", "lgd"} & roles.keys():
        return frame.with_columns(blank.alias(c.LGD), blank.alias(c.RESOLVED))
    positive = latest(pl.when(pl.col(c.BALANCE) > 0).then(c.BALANCE))
    cases = (
        frame.with_columns(
            latest(pl.when(c.DEFAULT).then(c.ROW)).alias("__case"), positive.alias("__owed")
        )
        .filter(pl.col(_IN_DEFAULT) | before(pl.col(_IN_DEFAULT)))
        .group_by("__case")
        .agg(
            amount=pl.col(c.LGD).drop_nulls().last(),
            owed=pl.col("__owed").first(),
            stated=pl.col(c.RESOLVED).drop_nulls().last(),
            last=_period.last(),
            recovered=~pl.col(_IN_DEFAULT).last() | pl.col(c.PREPAID).last(),
        )
    )
    amount = pl.col("amount")
    if "resolved" in roles:
        written = pl.when(amount.is_not_null()).then("stated")
    else:
        # A zero on a default that is still open is a placeholder, not a result.
        ended = pl.col("last") < frame[c.PERIOD].max()
        written = pl.when(amount.is_not_null() & ((amount != 0) | ended)).then("last")
    share = amount if "lgd" in roles else amount / pl.col("owed")
    resolved = pl.coalesce(written, pl.when("recovered").then("last")).cast(pl.Float64)
    cases = cases.select(
        pl.col("__case").alias(c.ROW),
        pl.when(written.is_not_null()).then(share).when("recovered").then(0.0).alias(c.LGD),
        resolved.alias(c.RESOLVED),
    )
    return frame.drop(c.LGD, c.RESOLVED).join(cases, on=c.ROW, how="left", maintain_order="left")


def _describe_coverage(frame: pl.DataFrame, quality: Quality) -> None:
    def record(topic: str, where: pl.Expr, detail: str, serious: bool = False) -> None:
        loans = frame.select(pl.col(c.LOAN).filter(where)).to_series()
        quality.record(topic, "kept", loans, detail, serious)

    exits = pl.col(c.DEFAULT) | pl.col(c.PREPAID) | pl.col(c.CLOSED)
    record(
        "Gaps",
        (_period - before(_period) > 1) & ~before(exits),
        "{loans} skip periods, and are at risk only in the periods reported.",
    )
    record(
        "Late entry",
        FIRST_ROW & (pl.col(c.AGE) > 1),
        "{loans} first appear more than one period after origination, and are at risk only "
        "from then.",
    )
    record(
        "Early end",
        FIRST_ROW.shift(-1, fill_value=True) & ~exits & (_period < _period.max()),
        "{loans} stop before the last period with no exit recorded, and count as removed.",
    )


def restore_exit_balances(
    frame: pl.DataFrame, roles: Mapping[str, str], calendar: Calendar, quality: Quality
) -> pl.DataFrame:
    """A balance of zero on an exit row is the exit's result, and would give it away."""
    exits = pl.col(c.DEFAULT) | pl.col(c.PREPAID) | pl.col(c.CLOSED)
    for role in ("balance", "ltv"):
        name = roles.get(role, "")
        if name not in frame.columns:
            continue
        value = pl.col(name)
        emptied = exits & (value.fill_null(0) <= 0)
        previous = latest(pl.when(value > 0).then(value))
        quality.record(
            f"'{name}' emptied on exit",
            "changed",
            frame.filter(emptied & (previous.is_not_null() | (value <= 0)))[c.LOAN],
            "on {rows} with an exit, the loan's previous value stands in.",
        )
        frame = frame.with_columns(pl.when(emptied).then(previous).otherwise(value).alias(name))
        if role == "balance":
            frame = frame.with_columns(latest(pl.col(name)).alias(c.BALANCE))
    if "balance" not in roles and roles.get("original_balance") in frame.columns:
        frame = frame.with_columns(scheduled_balance(frame, roles["original_balance"], calendar))
    return frame


def scheduled_balance(frame: pl.DataFrame, original: str, calendar: Calendar) -> pl.Series:
    """The original balance less scheduled repayments; unchanged where the term is unknown."""
    age = frame[c.AGE].clip(0).to_numpy()
    term = (frame[c.AGE] + frame[c.REMAINING]).clip(1).to_numpy()
    rate = frame[c.RATE].fill_null(0).to_numpy() / 100 / calendar.per_year
    share = pl.Series(share_outstanding(rate, term, age)).fill_nan(1)
    return (frame[original] * share).alias(c.BALANCE)
