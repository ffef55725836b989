"""Applying the user's filters and segments."""

from collections.abc import Iterable, Mapping

import pandas as pd
import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.quality import Quality
from riskcore.data.rules import Rule, dates_meet, meets
from riskcore.messages import match_name
from riskcore.readers.loans.sequences import BY_LOAN


def apply_filters(
    frame: pl.DataFrame,
    rules: Iterable[Rule],
    roles: Mapping[str, str],
    calendar: Calendar,
    quality: Quality,
) -> pl.DataFrame:
    """The rows that pass every rule. What each rule leaves out is recorded."""
    # Periods go last, so that they do not change which row is a loan's first.
    for rule in sorted(rules, key=lambda rule: is_on_period(rule, roles)):
        failing = ~passes(rule, frame, roles, calendar)
        wording = "{rows} of {loans} left out."
        frame = quality.leave_out(
            frame, failing, f"Filter {rule}", wording, subject=rule.column, intended=True
        )
    return frame


def is_on_period(rule: Rule, roles: Mapping[str, str]) -> bool:
    """Such a rule judges rows, where any other judges loans."""
    return rule.column.casefold() == roles.get("period", "").casefold()


def passes(
    rule: Rule, frame: pl.DataFrame, roles: Mapping[str, str], calendar: Calendar
) -> pl.Expr:
    """Loans are judged on their first row, since a later value may depend on how they fared."""
    if is_on_period(rule, roles):
        return pl.lit(pl.Series(dates_meet(rule, frame[c.PERIOD].to_numpy(), calendar)))
    own = [name for name in frame.columns if not name.startswith(c.PREFIX)]
    placing = [roles[role] for role in ("period", "origination", "id") if role in roles]
    name = match_name("column to filter on", rule.column, [*placing, *own])
    if name == roles.get("origination"):
        met = dates_meet(rule, (frame[c.PERIOD] - frame[c.AGE]).to_numpy(), calendar)
    elif isinstance((column := frame[name if name in own else c.LOAN]).dtype, pl.Enum):
        codes = column.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        classes = pd.Categorical.from_codes(codes, column.dtype.categories.to_list())
        met = meets(rule, classes, all_levels=False)  # a batch has only some of the file's
    else:
        met = meets(rule, column.to_numpy())
    return pl.when(BY_LOAN.first).then(pl.Series(met)).forward_fill()
