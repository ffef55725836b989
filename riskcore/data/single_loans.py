"""One loan on its own: picked from the book, typical of it, or with values changed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from riskcore.compute import Ints
from riskcore.data import columns as c
from riskcore.data.partition import Partition, from_text, to_text
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, Note, RiskcoreError, Unsupported, match_name

Values = Mapping[str, float | str | None]

_MOST_LOANS = 50_000
_ALWAYS_TYPICAL = (c.BALANCE, c.RATE, c.REMAINING)
_MOST_AGE = 1200
_QUINTILE_MIDDLES = (0.1, 0.3, 0.5, 0.7, 0.9)


def _current(portfolio: Portfolio, part: Partition) -> Ints:
    """The last rows of the active loans. In a cross-section, all loans count."""
    return part.active_at(portfolio.periods[-1]) if portfolio.timed else np.arange(len(part))


def _active_rows(portfolio: Portfolio) -> pl.DataFrame:
    """The last rows of the active loans, or of a sample of them."""
    share = _MOST_LOANS / portfolio.loans

    def rows(part: Partition) -> pl.DataFrame:
        index = _current(portfolio, part)
        return to_text(part.table()[index[part.numbers(c.DRAW)[index] < share]])

    active = pl.concat(portfolio.map(rows), how="diagonal")
    if active.is_empty():
        raise Unsupported(
            "No loan is active in the last period. Load a file that includes today's loans."
        )
    return active


def editable(portfolio: Portfolio) -> list[str]:
    """The covariates that can be set directly; the others follow from them."""
    own = (name for name in portfolio.covariates if name in portfolio.partitions[0].columns)
    if not portfolio.timed:
        return [*own, *(each.name for each in portfolio.covariates.values() if each.kind == "age")]
    return list(dict.fromkeys([*own, c.LOAN_AGE, c.REMAINING_TERM]))


def _columns_of(portfolio: Portfolio, name: str) -> list[str]:
    """The columns that hold an editable value. It is read from the first, and set in all."""
    if name in (c.LOAN_AGE, portfolio.roles.get("age")):
        return [c.AGE]
    if name == c.REMAINING_TERM:
        return [c.REMAINING]
    if name == portfolio.roles.get("remaining"):
        return [name, c.REMAINING]
    if name == portfolio.roles.get("balance"):
        return [name, c.BALANCE]
    return [name]


def loan_values(portfolio: Portfolio, loan: str | None = None) -> dict[str, float | str | None]:
    """A loan's editable values in the last period; with no id, the medians and commonest levels."""
    row = _history(portfolio, loan).fill_nan(None).row(-1, named=True)
    return {name: row[_columns_of(portfolio, name)[0]] for name in editable(portfolio)}


def _history(portfolio: Portfolio, loan: str | None) -> pl.DataFrame:
    return _typical_history(portfolio) if loan is None else _own_history(portfolio, loan)


def _typical_history(portfolio: Portfolio) -> pl.DataFrame:
    """The active loans' medians and commonest levels."""
    active = _active_rows(portfolio).fill_nan(None)

    def middle(name: str) -> pl.Expr:
        known = pl.col(name).drop_nulls()
        if active.schema[name] == pl.String:
            return known.mode().sort().first()
        median = known.sort().get(pl.col(name).count() // 2, null_on_oob=True)
        if name in _ALWAYS_TYPICAL or not name.startswith(c.PREFIX):
            return median
        # A cure, or a term of a contract, is typical only if most loans have one.
        return pl.when(pl.col(name).count() > pl.len() / 2).then(median).alias(name)

    typical = active.select(middle(name) for name in active.columns)
    if not portfolio.timed:
        return typical
    # A year of the same values behind it, for terms that are lagged.
    back = np.arange(portfolio.calendar.per_year, -1, -1)
    return typical[np.zeros(len(back), int)].with_columns(
        pl.Series(c.PERIOD, portfolio.periods[-1] - back), pl.col(c.AGE) - pl.Series(back)
    )


def _own_history(portfolio: Portfolio, loan: str) -> pl.DataFrame:
    last = portfolio.periods[-1]
    listed = portfolio.map(lambda part: loan in part.levels(c.LOAN))
    for place in np.flatnonzero(listed).tolist():
        rows = portfolio.partitions[place].table().filter(pl.col(c.LOAN) == loan)
        if rows.height and len(_current(portfolio, Partition.of(rows))):
            return to_text(rows)
    where = (
        f"active in {portfolio.calendar.name(last)}" if portfolio.timed else f"in {portfolio.name}"
    )
    raise RiskcoreError(
        f"No loan '{loan}' is {where}. Check the id. A loan in default has no PD to project; its "
        "allowance is among the provisions by loan."
    )


def quintiles(portfolio: Portfolio, name: str) -> list[float | str]:
    """The middle of each fifth of the active loans; up to five values or commonest levels."""
    name = match_name("covariate that can be set", name, editable(portfolio))
    column = _active_rows(portfolio).fill_nan(None)[_columns_of(portfolio, name)[0]].drop_nulls()
    if column.dtype == pl.String:
        commonest = column.value_counts(name=c.ROW).sort(c.ROW, name, descending=[True, False])
        return commonest[name].head(len(_QUINTILE_MIDDLES)).to_list()
    if column.n_unique() <= len(_QUINTILE_MIDDLES):
        return column.unique().sort().cast(pl.Float64).to_list()
    middles = (column.quantile(share) for share in _QUINTILE_MIDDLES)
    return list(dict.fromkeys(value for value in middles if isinstance(value, float)))


def what_if(portfolio: Portfolio, changes: Sequence[Values], loan: str | None = None) -> Portfolio:
    """A portfolio of copies of one loan, or of the typical loan, each with its changes."""
    base = _history(portfolio, loan)
    copies = []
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
        level = None if value is None else _level(portfolio, name, str(value))
        return [pl.lit(level, pl.String).alias(name)]
    try:
        number = np.nan if value is None else float(value)
    except ValueError:
        raise RiskcoreError(f"'{name}' needs a number in place of '{value}'.") from None
    if name == c.MONTHS_LATE and number % 1 > 0:
        raise RiskcoreError(f"Months late are whole, so they cannot be {number:g}.")
    if name == c.LOAN_AGE:
        if not 0 <= number <= _MOST_AGE:
            raise RiskcoreError(f"A loan's age must be from 0 to {_MOST_AGE:,} periods.")
        periods_ago = portfolio.periods[-1] - pl.col(c.PERIOD)
        return [(round(number) - periods_ago).cast(pl.Float64).alias(c.AGE)]
    changed = [pl.lit(number).alias(column) for column in columns]
    if name == portfolio.roles.get("rate"):
        changed.append(pl.lit(number * 100 / portfolio.rate_unit).alias(c.RATE))
    return changed


def _level(portfolio: Portfolio, name: str, given: str) -> str:
    """The class as the file spells it. An unknown one would silently get the average effect."""
    return match_name(f"class of '{name}'", given, portfolio.levels(name))


def unusual_values(portfolio: Portfolio, changes: Values) -> list[Note]:
    """A warning for each number that is set beyond those of all the active loans."""
    notes: list[Note] = []
    active = _active_rows(portfolio).fill_nan(None) if changes else pl.DataFrame()
    for given, value in changes.items():
        name = match_name("covariate that can be set", given, editable(portfolio))
        seen = active[_columns_of(portfolio, name)[0]].drop_nulls().sort()
        if value is None or seen.dtype == pl.String or seen.is_empty():
            continue
        if not seen[0] <= float(value) <= seen[-1]:
            text = (
                f"'{name}' is set to {float(value):g}, where the loans have {seen[0]:g} to "
                f"{seen[-1]:g}. Check its unit: the model extrapolates, or holds it at a limit."
            )
            notes.append(Caution(text, "assumption", name))
    return notes


def used_values(portfolio: Portfolio, covariates: Sequence[str]) -> list[str]:
    """The editable values that bear on a loan's PD or loss, under a model with these covariates."""
    roles = (portfolio.roles.get(role) for role in ("balance", "rate", "ltv", "original_ltv"))
    if not portfolio.timed:
        return [name for name in editable(portfolio) if name in covariates]
    wanted = {*covariates, *roles, c.LOAN_AGE, c.REMAINING_TERM, c.MONTHS_LATE}
    return [name for name in editable(portfolio) if name in wanted]
