"""One loan on its own: picked from the book, typical of it, or with values changed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.partition import Partition, from_text, to_text
from riskcore.data.portfolio import Portfolio
from riskcore.messages import RiskcoreError, Unsupported, match_name

Values = Mapping[str, float | str | None]

_MOST_LOANS = 50_000


def _active_rows(portfolio: Portfolio) -> pl.DataFrame:
    """The last rows of the active loans, or of a sample of them."""
    share = _MOST_LOANS / portfolio.loans

    def rows(part: Partition) -> pl.DataFrame:
        index = part.active_at(portfolio.periods[-1])
        return to_text(part.table()[index[part.numbers(c.DRAW)[index] < share]])

    active = pl.concat(portfolio.map(rows))
    if active.is_empty():
        raise Unsupported(
            "No loan is active in the last period. Load a file that includes today's loans."
        )
    return active


def editable(portfolio: Portfolio) -> list[str]:
    """The covariates that can be set directly; the others follow from them."""
    own = (name for name in portfolio.covariates if name in portfolio.partitions[0].columns)
    return list(dict.fromkeys([*own, c.LOAN_AGE, c.REMAINING_TERM]))


def _columns_of(portfolio: Portfolio, name: str) -> list[str]:
    roles = portfolio.roles
    twins = {roles.get("balance"): c.BALANCE, roles.get("remaining"): c.REMAINING}
    return {c.LOAN_AGE: [c.AGE], c.REMAINING_TERM: [c.REMAINING]}.get(name) or [
        name,
        *filter(None, [twins.get(name)]),
    ]


def loan_values(portfolio: Portfolio, loan: str | None = None) -> dict[str, float | str | None]:
    """A loan's editable values in the last period; with no id, the medians and commonest levels."""
    row = _history(portfolio, loan).row(-1, named=True)
    values = {name: row[_columns_of(portfolio, name)[0]] for name in editable(portfolio)}
    return {name: None if value != value else value for name, value in values.items()}


def _history(portfolio: Portfolio, loan: str | None) -> pl.DataFrame:
    last = portfolio.periods[-1]
    if loan is None:
        active = _active_rows(portfolio).fill_nan(None)
        typical = active.select(
            pl.col(name).drop_nulls().mode().sort().first()
            if kind == pl.String
            else pl.col(name).drop_nulls().sort().get(pl.col(name).count() // 2, null_on_oob=True)
            for name, kind in active.schema.items()
        )
        # A year of the same values behind it, for terms that are lagged.
        back = np.arange(portfolio.calendar.per_year, -1, -1)
        return typical[np.zeros(len(back), int)].with_columns(
            pl.Series(c.PERIOD, last - back), pl.col(c.AGE) - pl.Series(back)
        )
    found = portfolio.map(lambda part: loan in part.levels(c.LOAN))
    holders = (portfolio.partitions[place].table() for place in np.flatnonzero(found).tolist())
    own = (frame.filter(pl.col(c.LOAN) == loan) for frame in holders)
    rows = next((each for each in own if each.height), None)
    if rows is None or not len(Partition.of(rows).active_at(last)):
        raise RiskcoreError(
            f"No loan '{loan}' is active in {portfolio.calendar.name(last)}. Check the id."
        )
    return to_text(rows)


def quintiles(portfolio: Portfolio, name: str) -> list[float | str]:
    """The middle of each fifth of the active loans; for text, the five commonest levels."""
    name = match_name("covariate that can be set", name, editable(portfolio))
    column = _active_rows(portfolio).fill_nan(None)[_columns_of(portfolio, name)[0]].drop_nulls()
    if column.dtype == pl.String:
        return (
            column.value_counts(name=c.ROW)
            .sort(c.ROW, name, descending=[True, False])[name]
            .head(5)
            .to_list()
        )
    middles = (column.quantile(share) for share in (0.1, 0.3, 0.5, 0.7, 0.9))
    return list(dict.fromkeys(value for value in middles if isinstance(value, float)))


def what_if(portfolio: Portfolio, changes: Sequence[Values], loan: str | None = None) -> Portfolio:
    """A portfolio of copies of one loan, or of the typical loan, each with its changes."""
    base, copies = _history(portfolio, loan), []
    for number, values in enumerate(changes):
        copy = base.with_columns(
            pl.lit(f"{number:04d}").alias(c.LOAN), pl.lit(number / len(changes)).alias(c.DRAW)
        )
        for given, value in values.items():
            name = match_name("covariate that can be set", given, editable(portfolio))
            copy = copy.with_columns(_changed(portfolio, copy, name, value))
        copies.append(copy)
    return replace(portfolio, partitions=(from_text(pl.concat(copies)),))


def _changed(
    portfolio: Portfolio, rows: pl.DataFrame, name: str, value: float | str | None
) -> list[pl.Expr]:
    columns = _columns_of(portfolio, name)
    if rows[columns[0]].dtype == pl.String:
        return [pl.lit(value if value is None else str(value), pl.String).alias(name)]
    try:
        number = np.nan if value is None else float(value)
    except ValueError:
        raise RiskcoreError(f"'{name}' needs a number in place of '{value}'.") from None
    if name == c.LOAN_AGE:
        if not 0 <= number <= 1200:
            raise RiskcoreError("A loan's age must be from 0 to 1,200 periods.")
        return [
            (round(number) - (portfolio.periods[-1] - pl.col(c.PERIOD)))
            .cast(pl.Float64)
            .alias(c.AGE)
        ]
    changed = [pl.lit(number).alias(column) for column in columns]
    if name == portfolio.roles.get("rate"):
        changed.append(pl.lit(number * 100 / portfolio.rate_unit).alias(c.RATE))
    return changed


def used_values(portfolio: Portfolio, covariates: Sequence[str]) -> list[str]:
    """The editable values that bear on a loan's PD or loss, under a model with these covariates."""
    roles = (portfolio.roles.get(role) for role in ("balance", "rate", "ltv", "original_ltv"))
    wanted = {*covariates, *roles, c.LOAN_AGE, c.REMAINING_TERM, c.MONTHS_LATE}
    return [name for name in editable(portfolio) if name in wanted]
