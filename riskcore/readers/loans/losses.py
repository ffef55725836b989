"""Realised losses, moved to the row of the default that led to them."""

from collections.abc import Mapping

import polars as pl

from riskcore.data import columns as c
from riskcore.readers.loans.sequences import BY_LOAN

_CASE = "__case"


def attach_losses(
    frame: pl.DataFrame, roles: Mapping[str, str], in_default: pl.Expr, last: int
) -> pl.DataFrame:
    """A case runs from a counted default to the next, or to the loan's last row.

    It is resolved once a loss is recorded, or if the loan ends up performing or repaid.
    """
    blank = pl.lit(None, pl.Float64)
    if not {"loss", "lgd"} & roles.keys():
        return frame.with_columns(blank.alias(c.LGD), blank.alias(c.RESOLVED))
    balance = BY_LOAN.latest(pl.when(pl.col(c.BALANCE) > 0).then(c.BALANCE))
    original = roles.get("original_balance", "")
    cases = (
        frame.select(
            c.LGD,
            c.RESOLVED,
            c.PERIOD,
            BY_LOAN.latest(pl.when(c.DEFAULT).then(pl.int_range(pl.len()))).alias(_CASE),
            owed=balance.fill_null(pl.col(original)) if original in frame.columns else balance,
            recovered=~in_default | pl.col(c.PREPAID),
        )
        .drop_nulls(_CASE)
        .group_by(_CASE)
        .agg(
            pl.col("owed").first(),
            pl.col("recovered").last(),
            amount=pl.col(c.LGD).drop_nulls().last(),
            sparse=pl.col(c.LGD).is_null().any(),
            stated=pl.col(c.RESOLVED).drop_nulls().last(),
            last=pl.col(c.PERIOD).last(),
        )
    )
    amount = pl.col("amount")
    if "resolved" in roles:
        written = pl.when(amount.is_not_null()).then("stated")
    else:
        # In a column with no blanks, a zero on an open default is a placeholder, not a result.
        written = pl.when(
            amount.is_not_null() & ((amount != 0) | pl.col("sparse") | (pl.col("last") < last))
        ).then("last")
    share = amount if "lgd" in roles else amount / pl.col("owed")
    cases = cases.select(
        _CASE,
        pl.when(written.is_not_null()).then(share).when("recovered").then(0.0).alias(c.LGD),
        pl.coalesce(written, pl.when("recovered").then("last")).cast(pl.Float64).alias(c.RESOLVED),
    )
    empty = pl.repeat(None, frame.height, dtype=pl.Float64, eager=True)
    return frame.with_columns(
        empty.clone().scatter(cases[_CASE], cases[name]).alias(name) for name in (c.LGD, c.RESOLVED)
    )


def attach_impaired(frame: pl.DataFrame, still_in_default: pl.Expr) -> pl.DataFrame:
    """Move the balance of each loan that ends the data in default to the row of that default."""
    case = BY_LOAN.latest(pl.when(c.DEFAULT).then(pl.int_range(pl.len()))).alias(_CASE)
    unresolved = BY_LOAN.latest(pl.when(c.DEFAULT).then(pl.col(c.RESOLVED).is_null()))
    cases = frame.select(case, c.BALANCE, (still_in_default & unresolved).alias(c.IMPAIRED))
    cases = cases.filter(c.IMPAIRED)
    empty = pl.repeat(None, frame.height, dtype=pl.Float64, eager=True)
    return frame.with_columns(empty.scatter(cases[_CASE], cases[c.BALANCE]).alias(c.IMPAIRED))
