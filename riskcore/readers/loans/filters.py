"""Applying the user's filters and segments."""

from typing import Literal, NamedTuple

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.dates import read_span
from riskcore.data.definitions import Filter
from riskcore.data.quality import Quality
from riskcore.messages import RiskcoreError, match_name
from riskcore.readers.loans.sequences import BY_LOAN


class _Subject(NamedTuple):
    """The values that a filter looks at."""

    values: pl.Expr
    kind: Literal["period", "date", "text", "number"]


def apply_filters(
    frame: pl.DataFrame,
    rules: tuple[Filter, ...],
    roles: dict[str, str],
    calendar: Calendar,
    quality: Quality,
) -> pl.DataFrame:
    """The rows that pass every rule. What each rule leaves out is recorded."""
    # Periods go last, so that they do not change which row is a loan's first.
    for rule in sorted(rules, key=lambda rule: _subject(rule, frame, roles).kind == "period"):
        frame = quality.leave_out(
            frame,
            ~passes(rule, frame, roles, calendar),
            f"Filter {rule}",
            "{rows} of {loans} left out.",
            subject=rule.column,
        )
    return frame


def passes(rule: Filter, frame: pl.DataFrame, roles: dict[str, str], calendar: Calendar) -> pl.Expr:
    """Whether each row meets a rule. A blank does not.

    Unless the rule is on the period, loans are judged on their first row, since a later value may
    depend on how they fared.
    """
    subject = _subject(rule, frame, roles)
    if subject.kind == "text":
        test = _text_test(rule, subject.values).fill_null(False)
    else:
        test = _number_test(rule, subject, calendar).fill_null(False)
    return test if subject.kind == "period" else pl.when(BY_LOAN.first).then(test).forward_fill()


def _subject(rule: Filter, frame: pl.DataFrame, roles: dict[str, str]) -> _Subject:
    # These roles' columns are no longer in the frame under the file's names.
    by_role = {
        "period": _Subject(pl.col(c.PERIOD), "period"),
        "origination": _Subject(pl.col(c.PERIOD) - pl.col(c.AGE), "date"),
        "id": _Subject(pl.col(c.LOAN), "text"),
    }
    renamed = {roles[role]: subject for role, subject in by_role.items() if role in roles}
    own = [name for name in frame.columns if not name.startswith(c.PREFIX)]
    name = match_name("column to filter on", rule.column, [*renamed, *own])
    if name in renamed:
        return renamed[name]
    return _Subject(pl.col(name), "number" if frame[name].dtype.is_float() else "text")


def _text_test(rule: Filter, values: pl.Expr) -> pl.Expr:
    if not rule.levels:
        raise RiskcoreError(f"'{rule.column}' holds text. Filter it as {rule.column}=A,B.")
    return values.cast(pl.String).str.to_lowercase().is_in([level.lower() for level in rule.levels])


def _number_test(rule: Filter, subject: _Subject, calendar: Calendar) -> pl.Expr:
    def ends(given: float | str) -> tuple[float, float]:
        """The lowest and highest value that is meant. They differ for a date such as 2006."""
        if subject.kind != "number":
            span = read_span(str(given), calendar, f"The filter {rule}")
            return span[0], span[-1]
        try:
            return float(given), float(given)
        except ValueError:
            raise RiskcoreError(
                f"The filter {rule} needs a number in place of '{given}'."
            ) from None

    values = subject.values.cast(pl.Float64)
    test = values.is_not_null()
    if rule.levels:
        test &= pl.any_horizontal(values.is_between(*ends(level)) for level in rule.levels)
    if rule.low is not None:
        test &= values >= ends(rule.low)[0]
    if rule.high is not None:
        test &= values <= ends(rule.high)[1]
    return test
