"""Panels that give each row's loan age and origination, and no period."""

from dataclasses import replace

import polars as pl

from riskcore.data.calendar import MONTHS
from riskcore.data.dates import read_dates, unit_in_name
from riskcore.data.definitions import Definitions
from riskcore.data.files import Table
from riskcore.data.roles import LOAN_ROLES, detect_roles, match_roles
from riskcore.data.shapes import END_ROLES
from riskcore.data.values import as_numbers
from riskcore.messages import RiskcoreError

PERIOD = "Reporting period"


def with_period_from_age(table: Table, definitions: Definitions) -> Table:
    """With a column for origination plus age, if loans repeat and nothing else dates the rows."""
    given = {role: name for role, name in definitions.roles.items() if name != PERIOD}
    if match_roles({"period": LOAN_ROLES["period"]}, table.frame.columns, given, lambda *_: True):
        return table
    head = replace(table, frame=table.frame.head(50_000))
    try:
        roles = detect_roles(head, replace(definitions, roles=given))
    except RiskcoreError:  # the roles are judged again later, on the whole table
        return table
    placed = roles.keys() & {"period", "entry", *END_ROLES}
    if placed or not {"id", "age", "origination"} <= roles.keys():
        return table
    if table.frame[roles["id"]].n_unique() > 0.9 * table.frame.height:
        return table
    start = read_dates(table, roles["origination"], definitions.day_first)
    age = as_numbers(table.frame[roles["age"]]).round().cast(pl.Int64, strict=False)
    period, note = start.values + age, f"'{roles['origination']}' plus '{roles['age']}'"
    if start.dated:
        unit = unit_in_name(roles["age"]) or next(u for u in MONTHS if MONTHS[u] == start.step)
        month = start.values + age * MONTHS[unit]
        period = (month // 12).cast(pl.String) + "-" + (month % 12 + 1).cast(pl.String).str.zfill(2)
        note += f" in {unit}s"
    return replace(
        table,
        frame=table.frame.with_columns(period.alias(PERIOD)),
        notes=(*table.notes, f"There is no period column, so '{PERIOD}' is {note}."),
    )
