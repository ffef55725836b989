"""The steps from the file's total balance in its last period to that of the book."""

from collections.abc import Mapping

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.quality import Quality, Totals
from riskcore.readers.loans.spells import fill_balances
from riskcore.readers.loans.standing import ON_BOOK


def record_totals(
    whole: pl.DataFrame,
    kept: list[pl.DataFrame],
    roles: Mapping[str, str],
    calendar: Calendar,
    last: int,
    size: int,
    quality: Quality,
) -> None:
    """Add one batch: its `whole` rows with their standing, and the frames `kept` by the filters.

    Where `size` periods are aggregated, the date is the end of the last complete run of them.
    """
    date = (last + 1) // size * size - 1
    totals = quality.totals = quality.totals or Totals(date // size)
    on_date = pl.col(c.PERIOD) == date
    today = whole.filter(on_date)
    filled = today[c.BALANCE]
    if filled.null_count():
        filled = fill_balances(whole, roles, calendar).filter(on_date)[c.BALANCE]
    passed = pl.concat(frame.filter(on_date)[c.LOAN] for frame in kept)
    rows = today.select(
        on_book=ON_BOOK,
        written=pl.col(c.BALANCE).fill_null(0),
        filled=filled.fill_null(0),
        filtered=~pl.col(c.LOAN).to_physical().is_in(passed.to_physical().implode()),
    )
    owed = rows.filter("on_book")
    gone = rows.filter(~pl.col("on_book"))
    filtered = owed.filter("filtered")

    def total(frame: pl.DataFrame, amount: pl.Expr) -> float:
        return float(frame.select(amount.sum()).item())

    written = pl.col("written")
    counted = pl.col("filled").clip(0)
    totals.add("In the file's last period, a row per loan", rows.height, total(rows, written))
    totals.add("less repaid, removed or liquidated", -gone.height, -total(gone, written))
    totals.add("plus blank balances, filled in", 0, total(owed, pl.col("filled") - written))
    totals.add("plus negative balances, as zero", 0, total(owed, counted - pl.col("filled")))
    totals.add("less left out by filters", -filtered.height, -total(filtered, counted))
