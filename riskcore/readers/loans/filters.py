"""Applying the user's filters and segments."""

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.dates import read_period
from riskcore.data.definitions import Filter
from riskcore.data.quality import Quality
from riskcore.messages import RiskcoreError, match_name
from riskcore.readers.loans.sequences import BY_LOAN


def _subject(rule: Filter, frame: pl.DataFrame, roles: dict[str, str]) -> tuple[pl.Expr, str]:
    """The values a filter looks at, and their kind: "period", "date", "text" or "number"."""
    timed = {
        roles.get("period"): (pl.col(c.PERIOD), "period"),
        roles.get("origination"): (pl.col(c.PERIOD) - pl.col(c.AGE), "date"),
        roles.get("id"): (pl.col(c.LOAN), "text"),
    }
    own = [name for name in frame.columns if not name.startswith(c.PREFIX)]
    name = match_name("column to filter on", rule.column, [*filter(None, timed), *own])
    return timed.get(name) or (pl.col(name), "number" if frame[name].dtype.is_float() else "text")


def passes(rule: Filter, frame: pl.DataFrame, roles: dict[str, str], calendar: Calendar) -> pl.Expr:
    """Loans are judged on their first row, since a later value may depend on how they fared."""
    value, kind = _subject(rule, frame, roles)

    def number(given: float | str) -> float:
        if kind != "number":
            return read_period(str(given), calendar, f"The filter {rule}")
        try:
            return float(given)
        except ValueError:
            raise RiskcoreError(
                f"The filter {rule} needs a number in place of '{given}'."
            ) from None

    if kind == "text":
        if not rule.levels:
            raise RiskcoreError(f"'{rule.column}' holds text. Filter it as {rule.column}=A,B.")
        test = value.cast(pl.String).str.to_lowercase().is_in([v.lower() for v in rule.levels])
    else:
        value = value.cast(pl.Float64)
        test = (
            value.is_in([float(number(v)) for v in rule.levels])
            if rule.levels
            else value.is_not_null()
        )
        if rule.low is not None:
            test &= value >= number(rule.low)
        if rule.high is not None:
            test &= value <= number(rule.high)
    test = test.fill_null(False)
    return test if kind == "period" else pl.when(BY_LOAN.first).then(test).forward_fill()


def apply_filters(
    frame: pl.DataFrame,
    rules: tuple[Filter, ...],
    roles: dict[str, str],
    calendar: Calendar,
    quality: Quality,
) -> pl.DataFrame:
    # Periods go last, so that they do not change which row is a loan's first.
    for rule in sorted(rules, key=lambda rule: _subject(rule, frame, roles)[1] == "period"):
        kept = passes(rule, frame, roles, calendar)
        frame = quality.leave_out(frame, ~kept, f"Filter {rule}", "{rows} of {loans} left out.")
    return frame
