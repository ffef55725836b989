"""Realised losses, moved to the row of the default that led to them.

A case runs from a counted default to the loan's next, or to its last row.
"""

from collections.abc import Mapping

import polars as pl

from riskcore.data import columns as c
from riskcore.readers.loans.sequences import BY_LOAN

_CASE = "__case"
_DEFAULT_ROW = BY_LOAN.latest(pl.when(c.DEFAULT).then(pl.int_range(pl.len()))).alias(_CASE)


def attach_losses(
    frame: pl.DataFrame, roles: Mapping[str, str], in_default: pl.Expr, last: int
) -> pl.DataFrame:
    """Put each resolved case's LGD, and the period when it became known, on its default's row.

    A case is resolved once a loss is recorded, or, with an LGD of zero, if the loan ends up
    performing or repaid. LGD = loss / balance at default, unless the file states it. `last` is
    the data's last period.
    """
    if not {"loss", "lgd"} & roles.keys():
        blank = pl.lit(None, pl.Float64)
        return frame.with_columns(blank.alias(c.LGD), blank.alias(c.RESOLVED))
    loss = pl.col("loss")
    if "resolved" in roles:
        recorded_in = pl.when(loss.is_not_null()).then("stated_period")
    else:
        # In a column with no blanks, a zero on an open default is a placeholder, not a result.
        is_result = (loss != 0) | pl.col("has_blanks") | (pl.col("last_period") < last)
        recorded_in = pl.when(loss.is_not_null() & is_result).then("last_period")
    share = loss if "lgd" in roles else loss / pl.col("owed")
    lgd = pl.when(recorded_in.is_not_null()).then(share).when("recovered").then(0.0)
    resolved = pl.coalesce(recorded_in, pl.when("recovered").then("last_period")).cast(pl.Float64)
    cases = _cases(frame, roles, in_default).select(
        _CASE, lgd.alias(c.LGD), resolved.alias(c.RESOLVED)
    )
    return frame.with_columns(
        _on_default_rows(cases, name, frame.height) for name in (c.LGD, c.RESOLVED)
    )


def attach_impaired(frame: pl.DataFrame, still_in_default: pl.Expr) -> pl.DataFrame:
    """Move the balance of each loan that ends the data in default to the row of that default."""
    unresolved = BY_LOAN.latest(pl.when(c.DEFAULT).then(pl.col(c.RESOLVED).is_null()))
    rows = frame.select(_DEFAULT_ROW, c.BALANCE, impaired=still_in_default & unresolved)
    balances = _on_default_rows(rows.filter("impaired"), c.BALANCE, frame.height)
    return frame.with_columns(balances.alias(c.IMPAIRED))


def _cases(frame: pl.DataFrame, roles: Mapping[str, str], in_default: pl.Expr) -> pl.DataFrame:
    """A row per case: what was owed at default, the last loss written, and how the case ended."""
    owed = BY_LOAN.latest(pl.when(pl.col(c.BALANCE) > 0).then(c.BALANCE))
    if roles.get("original_balance") in frame.columns:
        owed = owed.fill_null(pl.col(roles["original_balance"]))
    recovered = ~in_default | pl.col(c.PREPAID)
    rows = frame.select(c.LGD, c.RESOLVED, c.PERIOD, _DEFAULT_ROW, owed=owed, recovered=recovered)
    return (
        rows.drop_nulls(_CASE)
        .group_by(_CASE)
        .agg(
            pl.col("owed").first(),
            pl.col("recovered").last(),
            loss=pl.col(c.LGD).drop_nulls().last(),
            has_blanks=pl.col(c.LGD).is_null().any(),
            stated_period=pl.col(c.RESOLVED).drop_nulls().last(),
            last_period=pl.col(c.PERIOD).last(),
        )
    )


def _on_default_rows(cases: pl.DataFrame, name: str, height: int) -> pl.Series:
    empty = pl.repeat(None, height, dtype=pl.Float64, eager=True)
    return empty.scatter(cases[_CASE], cases[name]).alias(name)
