"""Cases of default: each with its balance, its loss so far, and how and when it ended.

A case runs from a counted default to the loan's next, or to its last row. So a loan that cures and
defaults again is one case, unless cured loans re-enter.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from riskcore.compute import Floats
from riskcore.data import columns as c

COLUMNS = (
    c.DRAW, c.PERIOD, c.DEFAULT, c.PREPAID, c.CLOSED, c.BALANCE, c.IN_DEFAULT, c.SINCE_CURE,
    c.LIQUIDATED, c.LOSS, c.RESOLVED,
)  # fmt: skip

_period = pl.col(c.PERIOD)
_gone = pl.col(c.PREPAID) | pl.col(c.CLOSED)


def cases(rows: pl.DataFrame, roles: Mapping[str, str], last: int) -> pl.DataFrame:
    """A row per case, as it stood in the period `last`, from the workouts' rows up to then.

    row, last_row: the places in `rows` of its default and of its latest row.
    counted: False if the loan was in default when it was first seen.
    owed: the balance at default. loss: write-offs less recoveries, null if none is recorded.
    outcome: "cured" (performing or repaid, with no loss), "lost", or "open".
    ended: the period of that outcome; for an open case, the last in which it is known to be open.
    dropped: whether it is open, and yet no longer in the file.
    """
    rows = rows.select(COLUMNS).fill_nan(None).with_row_index("row")
    first_of_loan = pl.col(c.DRAW).ne_missing(pl.col(c.DRAW).shift())
    loan = first_of_loan.cum_sum()
    opens = pl.col(c.DEFAULT) | (first_of_loan & pl.col(c.IN_DEFAULT).is_not_null())
    positive = pl.when(pl.col(c.BALANCE) > 0).then(c.BALANCE)
    rows = rows.with_columns(
        case=pl.when(opens).then("row").forward_fill().over(loan),
        owed=positive.forward_fill().over(loan),
    )
    found = (
        rows.drop_nulls("case")
        .group_by("case", maintain_order=True)
        .agg(
            pl.col("row", "owed").first(),
            last_row=pl.col("row").last(),
            counted=pl.col(c.DEFAULT).first(),
            loss=pl.when(pl.col(c.LOSS).count() > 0).then(pl.col(c.LOSS).sum()),
            stated=pl.col(c.RESOLVED).drop_nulls().last(),
            left=_period.filter(_gone).first(),
            latest=_period.last(),
            repaid=pl.col(c.PREPAID).any(),
            liquidated=pl.col(c.LIQUIDATED).any(),
            cured_in=(_period - pl.col(c.SINCE_CURE)).last(),
        )
    )
    if "lgd" in roles:  # then the file's losses are shares, and it may have no balances
        found = found.with_columns(pl.col("owed").fill_null(1.0))
        found = found.with_columns(pl.col("loss") * pl.col("owed"))
    return _with_outcomes(found, "resolved" in roles, last)


def _with_outcomes(found: pl.DataFrame, dated: bool, last: int) -> pl.DataFrame:
    """If resolutions are `dated`, a loss with no date is only what has been booked so far."""
    loss = pl.col("loss")
    off_book = pl.col("left").is_not_null() | (pl.col("latest") < last)
    recovered = (pl.col("cured_in").is_not_null() | pl.col("repaid")) & ~pl.col("liquidated")
    cured = recovered & (loss.fill_null(0) == 0)
    final = pl.col("stated").is_not_null() if dated else off_book | recovered
    lost = ~cured & loss.is_not_null() & final
    ended = pl.coalesce("stated", pl.when(recovered).then("cured_in"), "left", "latest")
    known_open_until = pl.lit(last) if dated else pl.coalesce("left", "latest")
    return found.select(
        "row",
        "last_row",
        "counted",
        "owed",
        loss=pl.when(cured).then(0.0).otherwise(loss),
        outcome=pl.when(cured)
        .then(pl.lit("cured"))
        .when(lost)
        .then(pl.lit("lost"))
        .otherwise(pl.lit("open")),
        ended=pl.when(cured | lost).then(ended).otherwise(known_open_until).cast(pl.Float64),
        dropped=~cured & ~lost & off_book & ~pl.col("liquidated"),
    )


def discount_to_default(roles: Mapping[str, str], rate: Floats, periods: Floats) -> Floats:
    """The factor for a loss that was settled so many periods after its default.

    The whole loss is dated at the settlement, since when parts of it were booked is bookkeeping.
    An LGD that the file states is taken as discounted already.
    """
    if "lgd" in roles:
        return np.ones(np.shape(periods))
    return (1 + rate) ** -np.maximum(periods, 0)
