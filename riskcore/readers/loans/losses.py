"""Write-offs and recoveries, however they were booked, as the net loss of each period."""

import re
from collections.abc import Mapping
from functools import partial

import polars as pl

from riskcore.data import columns as c
from riskcore.data.columns import plain_name
from riskcore.data.reading import Decided
from riskcore.data.workouts import cases
from riskcore.messages import Caution, Note, Remedy
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.sequences import BY_LOAN

RECOVERY = "__recovery"
BOOKINGS = ("per period", "cumulative")

_CUMULATIVE_NAME = re.compile(r"(^|_)(cum\w*|to_date|ltd|itd)($|_)")
_HIGHEST_LGD = 1.5
_LEAST_SHARE_KEPT = 0.7  # of a running total's peak, after recoveries
_NEARLY_ALL = 0.9
_CENTS = 1.0  # by which a fall in the balance may differ from what was written off


def net_losses(frame: pl.DataFrame, roles: Mapping[str, str], memo: Memo) -> pl.DataFrame:
    """With LOSS as each period's write-offs less its recoveries, from a loan's first default on."""
    defaulted = BY_LOAN.latest(pl.when(pl.col(c.IN_DEFAULT).is_not_null()).then(True)).is_not_null()
    for column, role in ((c.LOSS, "lgd" if "lgd" in roles else "loss"), (RECOVERY, "recovery")):
        if role not in roles or column not in frame.columns:
            continue
        frame = frame.with_columns(pl.when(defaulted).then(column).alias(column))
        if role == "loss" and memo.once("losses negative", partial(_are_negative, frame)):
            text = f"'{roles[role]}' is mostly negative, so a negative amount is read as a loss."
            memo.notes.append(Caution(text, "reading", roles[role]))
            frame = frame.with_columns(-pl.col(column))
        if role == "lgd" or _booking(frame, column, roles[role], memo) == "cumulative":
            frame = frame.with_columns(_increases(column))
    if RECOVERY not in frame.columns:
        return frame
    net = pl.col(c.LOSS).fill_null(0) - pl.col(RECOVERY).abs().fill_null(0)
    booked = pl.col(c.LOSS).is_not_null() | (pl.col(RECOVERY) != 0)
    return frame.with_columns(pl.when(booked).then(net).alias(c.LOSS)).drop(RECOVERY)


def _are_negative(frame: pl.DataFrame) -> bool:
    """Whether nearly all loans' amounts add up to less than nothing."""
    totals = frame.group_by(c.LOAN).agg(pl.col(c.LOSS).sum())[c.LOSS].to_numpy()
    return bool((totals < 0).sum() > max(_NEARLY_ALL * (totals != 0).sum(), 1))


def note_missing_losses(workouts: pl.DataFrame, roles: Mapping[str, str], memo: Memo) -> None:
    """Warn of liquidations with no loss, unless the file dates the losses that are yet to come."""
    name = roles.get("lgd") or roles.get("loss")
    if not name or "resolved" in roles or workouts.is_empty():
        return
    memo.quality.note(
        workouts,
        BY_LOAN.last & pl.col(c.LIQUIDATED) & BY_LOAN.latest(pl.col(c.LOSS)).is_null(),
        "Liquidated with no loss recorded",
        "{loans} left out of the LGD. If a blank means no loss, write 0: the LGD is too high.",
        serious=True,
        subject=name,
        kind="suspect data",
    )


def _increases(column: str) -> pl.Expr:
    """Of a running total. A zero after the loan has left is a blank, and no recovery."""
    left_before = BY_LOAN.before(pl.col(c.CLOSED) | pl.col(c.PREPAID)).fill_null(False)
    total = pl.when((pl.col(column) != 0) | ~left_before).then(column)
    return (total - BY_LOAN.before(BY_LOAN.latest(total)).fill_null(0)).alias(column)


def _booking(frame: pl.DataFrame, column: str, name: str, memo: Memo) -> str:
    if name in memo.units and memo.units[name].value in BOOKINGS:
        return memo.units[name].value
    if _CUMULATIVE_NAME.search(plain_name(name)):
        memo.units[name] = Decided("cumulative", "certain", "by its name")
        return "cumulative"
    loans = _evidence(frame, column)
    if loans.is_empty():  # booked once for each loan, so both readings agree
        return "per period"
    cumulative = (loans["cumulative"].sum() or 0) > loans.height / 2
    booking = BOOKINGS[cumulative]
    sure = (loans["sure"] & (loans["cumulative"] == cumulative)).sum() > loans.height / 2
    meaning = "a running total" if cumulative else "each period's own amount, and summed"
    text = f"'{name}' is read as {meaning}. If that is wrong, state how it is booked."
    remedy = Remedy("unit", f"{name}={'|'.join(BOOKINGS)}")
    memo.notes.append((Note if sure else Caution)(text, "reading", name, remedy))
    memo.units[name] = Decided(booking, "certain" if sure else "guessed", "by its loans' sequences")
    return booking


def _evidence(frame: pl.DataFrame, column: str) -> pl.DataFrame:
    """For each loan with several amounts, whether they look `cumulative`, and if that is `sure`."""
    amount = pl.col(column).fill_null(0)
    booked = amount != 0
    earlier = BY_LOAN.before(amount).fill_null(0)
    fall = BY_LOAN.before(pl.col(c.BALANCE)) - pl.col(c.BALANCE)
    left_before = BY_LOAN.before(pl.col(c.CLOSED) | pl.col(c.PREPAID)).fill_null(False)
    follows = booked & (earlier != 0)
    rows = frame.select(
        c.LOAN,
        c.BALANCE,
        amount=pl.when(booked).then(amount),
        # A running total does not turn negative, or drop to nothing while the loan is on the book.
        breaks=(amount < 0) | (~booked & (earlier != 0) & ~left_before),
        written_off=follows & ((fall - amount).abs() < _CENTS),
        added=follows & (fall > _CENTS) & ((fall - (amount - earlier)).abs() < _CENTS),
        carried=follows & left_before & (amount == earlier),
    )
    amounts = pl.col("amount").drop_nulls()
    loans = rows.group_by(c.LOAN).agg(
        cells=amounts.len(),
        flow=(pl.col("breaks") | pl.col("written_off")).any(),
        total=(pl.col("added") | pl.col("carried")).any()
        | (amounts.sum() > _HIGHEST_LGD * pl.col(c.BALANCE).max()).fill_null(False),
        grows=(amounts.last() > amounts.first() + _CENTS)
        & (amounts.last() >= _LEAST_SHARE_KEPT * amounts.max()),
    )
    return loans.filter(pl.col("cells") > 1).select(
        cumulative=~pl.col("flow") & (pl.col("total") | pl.col("grows")),
        sure=pl.col("flow") | pl.col("total"),
    )


def with_final_losses(
    at_risk: pl.DataFrame, workouts: pl.DataFrame, roles: Mapping[str, str], last: int
) -> pl.DataFrame:
    """The rows at risk, with each settled case's LGD and its date on the row of its default."""
    blank = pl.lit(None, pl.Float64)
    at_risk = at_risk.with_columns(blank.alias(c.LGD), blank.alias(c.RESOLVED))
    if workouts.is_empty() or not roles.keys() & {"loss", "lgd"}:
        return at_risk
    settled = cases(workouts, roles, last).filter("counted", pl.col("outcome") != "open")
    losses = workouts.select(c.LOAN, c.PERIOD)[settled["row"]].with_columns(
        (settled["loss"] / settled["owed"]).alias(c.LGD), settled["ended"].alias(c.RESOLVED)
    )
    places = at_risk.select(c.LOAN, c.PERIOD, c.DEFAULT).with_row_index(c.ROW).filter(c.DEFAULT)
    losses = places.join(losses, [c.LOAN, c.PERIOD]).sort(c.ROW)
    return at_risk.with_columns(
        at_risk[name].scatter(losses[c.ROW], losses[name]) for name in (c.LGD, c.RESOLVED)
    )
