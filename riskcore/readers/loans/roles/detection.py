"""Giving columns their roles: a name suggests one, and the cells must bear it out."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import polars as pl

from riskcore.data.columns import is_measure, plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.macro_names import is_named
from riskcore.messages import Caution, Note, Remedy, RiskcoreError, match_name, unknown
from riskcore.readers.formats import Table
from riskcore.readers.formats.dates import read_dates
from riskcore.readers.loans.outcomes.statements import stated_cells
from riskcore.readers.loans.roles.table import (
    BALANCE_NAME,
    LOAN_ROLES,
    LTV_NAME,
    ROLES,
    ROWS_JUDGED,
    START_NAME,
    STATUS_NAME,
    WRITE_OFF_NAME,
    Role,
)
from riskcore.readers.loans.shapes import END_ROLES, loans_repeat

_ROWS_TRIED_AS_DATES = 200
_COLUMNS_TRIED_AS_ID = 3
_MOST_DISTINCT_IN_KEY = 0.7  # per row, in an id or a period alone
_LEAST_DISTINCT_IN_PAIR = 0.98  # per row, in the two together; a few duplicates are allowed
_LEAST_SHARE_UNBROKEN = 0.8
_MOST_STATUS_WORDS = 40
_LEAST_AGE_CHANGES = 0.9  # a loan's age moves on nearly every row, and a borrower's once a year


def detect_roles(
    table: Table, definitions: Definitions, published: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Role to column: the user's choices, a published layout's, then names the cells bear out."""
    frame = table.frame
    chosen = _chosen_roles(table, definitions, published)
    with_a_use = {_column_meant(table, name) for name in definitions.uses}
    free = [name for name in frame.columns if name not in with_a_use]
    roles = match_roles(
        LOAN_ROLES, free, chosen, lambda role, name: LOAN_ROLES[role].fits(frame[name])
    )
    if not {"id", "period"} <= roles.keys() | chosen.keys() and "entry" not in roles:
        roles |= _guess_keys(table, roles, free)
    _settle_bare_names(frame, roles, chosen)
    if not {"period", "entry"} & {*roles, *chosen} and roles.keys() & set(END_ROLES):
        roles |= _late_start(table, roles, free, "origination" in chosen)
    if "period" in roles and "duration" not in chosen:
        roles.pop("duration", None)
    if {"default", "prepaid"} <= roles.keys() and "event" not in chosen:
        roles.pop("event", None)
    # Recoveries are already in a net loss, and these terms mean nothing without a reset.
    gross = re.fullmatch(WRITE_OFF_NAME, plain_name(roles.get("loss", ""))) and "lgd" not in roles
    idle = (
        ()
        if "first_reset" in roles
        else ("reset_every", "margin", "rate_cap", "rate_floor", "reset_cap")
    )
    for role in (*idle, *(() if gross else ("recovery",))):
        if role not in chosen:
            roles.pop(role, None)
    if "event" not in roles and "event" not in chosen:
        roles |= _status_column(
            frame, [n for n in free if n not in roles.values()], roles, definitions
        )
    return {role: roles[role] for role in LOAN_ROLES if role in roles}


def match_roles(
    known: Mapping[str, Role],
    names: Iterable[str],
    chosen: Mapping[str, str],
    fits: Callable[[str, str], bool] = lambda role, name: True,
) -> dict[str, str]:
    """Role to name: those `chosen`, then each other role's best free name that `fits(role, name)`.

    A role that is chosen as "" is switched off. Earlier roles in `known` pick first.
    """
    roles = {role: name for role, name in chosen.items() if role in known and name}
    _check_one_role_each(roles)
    names = list(names)
    for role in known:
        if role in chosen:
            continue
        matches = (
            name
            for pattern in known[role].names
            for name in names
            if name not in roles.values() and is_named(pattern, name) and fits(role, name)
        )
        if match := next(matches, None):
            roles[role] = match
    return roles


def named_column(role: str, names: Iterable[str]) -> str | None:
    """The name that best suggests one loan role, whatever its cells hold."""
    return match_roles({role: LOAN_ROLES[role]}, names, {}).get(role)


def _column_meant(table: Table, name: str) -> str:
    return match_name(f"column of {table.name}", name, table.frame.columns)


def _chosen_roles(
    table: Table, definitions: Definitions, published: Mapping[str, str] | None
) -> dict[str, str]:
    """The roles that are not to be detected. A published layout settles every one."""
    present = {
        role: name for role, name in (published or {}).items() if name in table.frame.columns
    }
    chosen = {role: present.get(role, "") for role in LOAN_ROLES} if published else {}
    for role, name in definitions.roles.items():
        if role not in ROLES:
            raise unknown("role", role, ROLES)
        if role in LOAN_ROLES:
            chosen[role] = _column_meant(table, name) if name else ""
    return chosen


def _check_one_role_each(roles: Mapping[str, str]) -> None:
    role_of: dict[str, str] = {}
    for role, name in roles.items():
        if name in role_of:
            raise RiskcoreError(
                f"'{name}' is given two roles, {role_of[name]} and {role}. "
                "Give each its own column."
            )
        role_of[name] = role


def _guess_keys(table: Table, roles: Mapping[str, str], names: list[str]) -> dict[str, str]:
    """Where names do not tell, the id and the period are the pair that makes loans' histories."""
    head = table.frame.head(ROWS_JUDGED)
    free = [name for name in names if name not in roles.values()]
    ids = (
        [roles["id"]]
        if "id" in roles
        else [n for n in free[:_COLUMNS_TRIED_AS_ID] if not is_measure(n)]
    )
    periods = [roles["period"]] if "period" in roles else [n for n in free if _is_dated(head, n)]
    for loan in ids:
        for period in periods:
            if loan == period or not _identify_rows(head, loan, period):
                continue
            if "id" in roles or _run_unbroken(head, loan, period):
                return {"id": loan, "period": period}
    return {}


def _late_start(
    table: Table, roles: Mapping[str, str], names: list[str], stated: bool
) -> dict[str, str]:
    """A start date in a later year than a loan's origination or vintage is that of its record."""
    start = next((name for name in names if is_named(START_NAME, name)), None)
    made = roles.get("origination")
    if made == start and not stated:
        made = named_column("origination", [name for name in names if name != start])
    head = replace(table, frame=table.frame.head(ROWS_JUDGED))
    if not (start and made and all(_is_dated(head.frame, name) for name in (start, made))):
        return {}
    began, lent = (read_dates(head, name, day_first=True).values // 12 for name in (start, made))
    return {"origination": made, "entry": start} if (began > lent).any() else {}


def _is_dated(frame: pl.DataFrame, name: str) -> bool:
    try:
        return read_dates(Table(name, frame.head(_ROWS_TRIED_AS_DATES)), name, day_first=True).dated
    except RiskcoreError:
        return False


def may_be_histories(table: Table, roles: Mapping[str, str]) -> bool:
    """Whether rows follow loans through time, even if their id and period have no roles."""
    head = table.frame.head(ROWS_JUDGED)
    if roles.keys() & set(END_ROLES):
        return True
    if "id" in roles:
        return loans_repeat(table.frame[roles["id"]])
    if "period" in roles:
        return head[roles["period"]].n_unique() > 1
    keys = head.columns[:2]
    return len(keys) == 2 and _identify_rows(head, *keys) and _run_unbroken(head, *keys)


def _identify_rows(frame: pl.DataFrame, loan: str, period: str) -> bool:
    """Whether each of two columns repeats, while the pair does not."""
    distinct = max(frame[loan].n_unique(), frame[period].n_unique())
    if distinct >= _MOST_DISTINCT_IN_KEY * frame.height:
        return False
    return frame.n_unique([loan, period]) > _LEAST_DISTINCT_IN_PAIR * frame.height


def _run_unbroken(frame: pl.DataFrame, loan: str, period: str) -> bool:
    """Whether each value's periods follow one another, as a loan's do and a score's do not."""
    try:
        months = read_dates(Table(period, frame), period, day_first=True).values
    except RiskcoreError:
        return False
    rows = pl.DataFrame({"loan": frame[loan], "place": months.rank("dense").cast(pl.Int64)})
    steps = rows.sort("loan", "place").select(pl.col("place").diff().over("loan")).to_series()
    return (steps == 1).sum() >= _LEAST_SHARE_UNBROKEN * steps.count()


def _status_column(
    frame: pl.DataFrame, free: list[str], roles: Mapping[str, str], definitions: Definitions
) -> dict[str, str]:
    """A column named as a status whose words are mostly unknown, as in another language.

    It gets the role if the user has explained one of its words, or if no other column can say how
    loans stand, so that they are asked about.
    """
    name = next((name for name in free if re.fullmatch(STATUS_NAME, plain_name(name))), None)
    if name is None:
        return {}
    distinct = frame[name].head(ROWS_JUDGED).unique()
    explained = stated_cells(distinct, "event", {"event": name}, definitions.statuses)
    only_hope = not roles.keys() & {"default", "delinquency", "default_date"}
    few = 1 < len(distinct) <= _MOST_STATUS_WORDS
    return {"event": name} if few and (explained or only_hope) else {}


def is_sure(role: str, name: str) -> bool:
    """Whether a column's name is among those that say most clearly that it has the role."""
    return is_named(LOAN_ROLES[role].names[0], name)


def _settle_bare_names(
    frame: pl.DataFrame, roles: dict[str, str], chosen: Mapping[str, str]
) -> None:
    """A bare 'ltv' that never moves is the original one; a bare 'age' may be the borrower's."""

    def is_open(role: str) -> bool:
        return role not in roles and role not in chosen

    def is_bare(role: str, pattern: str) -> bool:
        guessed = role in roles and role not in chosen
        return guessed and bool(re.fullmatch(pattern, plain_name(roles[role])))

    def changes(role: str) -> float:
        return _changes_per_row(frame, roles["id"], roles[role]) if "id" in roles else 0.0

    if is_open("original_ltv") and is_bare("ltv", LTV_NAME) and changes("ltv") == 0:
        roles["original_ltv"] = roles.pop("ltv")
    may_be_original = is_open("original_balance") and "period" not in roles
    if may_be_original and is_bare("balance", BALANCE_NAME) and changes("balance") == 0:
        roles["original_balance"] = roles.pop("balance")
    if is_bare("age", "age") and changes("age") < _LEAST_AGE_CHANGES:
        del roles["age"]


def _changes_per_row(frame: pl.DataFrame, loan: str, name: str) -> float:
    """Of the rows after each loan's first, the share that bring a value new to that loan."""
    loans = frame.head(ROWS_JUDGED).group_by(loan)
    later = loans.agg(rows=pl.len() - 1, moves=pl.col(name).n_unique() - 1)
    return float(later["moves"].sum()) / max(1.0, float(later["rows"].sum()))


def unused_terms(columns: list[str], roles: Mapping[str, str]) -> list[Note]:
    """Warnings for columns that are named as terms of contracts, but could not be read so."""
    notes: list[Note] = []
    for role, lack, remedy in (
        ("repayment", "its words are not understood, so loans pay level instalments", "repayment"),
        ("margin", "no column gives a first reset, so all rates are fixed", "first_reset"),
    ):
        pattern = ROLES[role].names[0]
        named = [name for name in columns if re.fullmatch(pattern, plain_name(name))]
        if named and remedy not in roles:
            text = f"'{named[0]}' does not shape the contracts: {lack}."
            notes.append(Caution(text, "reading", named[0], Remedy("role", f"{remedy}=COLUMN")))
    return notes


def unused_recoveries(columns: list[str], roles: Mapping[str, str]) -> list[Note]:
    """A warning for recoveries beside a loss whose name does not say that it is gross."""
    if "loss" not in roles or roles.keys() & {"recovery", "lgd"}:
        return []
    return [
        Caution(
            f"'{roles['loss']}' is taken as net of '{name}'. If it is not, give that its role.",
            "reading",
            name,
            Remedy("role", f"recovery={name}"),
        )
        for name in columns
        if any(re.fullmatch(spelt, plain_name(name)) for spelt in ROLES["recovery"].names)
    ]
