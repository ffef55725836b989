"""What each column of a loan file, and each macro series, stands for."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions, Use
from riskcore.messages import RiskcoreError, match_name, unknown
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import holds_numbers
from riskcore.readers.formats.dates import read_dates
from riskcore.readers.loans.outcomes import ZERO_BALANCE_NAME, is_event_column, is_flag, is_status


@dataclass(frozen=True)
class Role:
    """`names` are patterns for a column's plain name, best first; `fits` checks its cells."""

    label: str
    names: tuple[str, ...]
    fits: Callable[[pl.Series], bool] = lambda column: True


_ORIGINAL = r"(orig|original|origination|initial|at_origination|start)"
_NOW = r"(current|curr|cur|actual|current_actual|outstanding|indexed|updated|mtm|end|closing)"
_WHEN = r"(date|dt|month|quarter|year|period|time)"
_BALANCE = r"(balance|bal|upb|principal|principal_balance|loan_balance|exposure|ead)"
_LTV = r"(ltv|loan_to_value|ltv_ratio|loan_to_value_ratio)"
_RATE = r"(interest_rate|int_rate|note_rate|coupon|coupon_rate|contract_rate|loan_rate)"
_FLAG = r"(_(flag|flg|ind|indicator|event|status|dummy|yn))?"
_SUFFIX = r"(_(time|t|pct|percent|usd|eur|gbp))?"


def _either_order(first: str, second: str) -> str:
    return f"{first}_?{second}|{second}_?{first}"


def _holds_dates(column: pl.Series) -> bool:
    return column.head(50_000).drop_nulls().n_unique() > 1 and not is_flag(column)


LOAN_ROLES: dict[str, Role] = {
    "id": Role(
        "Loan id",
        (
            r"(loan|mortgage|account|acct|contract|facility)_?"
            r"(id|identifier|number|no|nr|num|key|ref|reference|sequence_number)",
            r"id(_loan)?|account|contract",
        ),
    ),
    "period": Role(
        "Period",
        (
            rf"(monthly_)?(report|reporting|as_?of|snapshot|observation|obs|cut_?off|calendar"
            rf"|activity|act|performance)_?{_WHEN}|as_?of",
            r"period|date|time|month|quarter|t|yyyymm|year_?month|month_end",
            r"year",
        ),
    ),
    "default": Role(
        "Default flag",
        (rf"(is_|in_)?(default|defaulted|def|dflt|bad){_FLAG}", r"target|y|event|outcome|status"),
        is_flag,
    ),
    "prepaid": Role(
        "Prepayment flag",
        (
            r"(is_)?(prepaid|prepay|prepayment|pay_?off|paid_off|redeemed|repaid"
            rf"|early_repayment){_FLAG}",
        ),
        is_flag,
    ),
    "delinquency": Role(
        "Arrears (days, months or words)",
        (
            r"(current_)?(dpd|mia|(days|months|payments)_?"
            r"(past_due|late|in_arrears|delinquent|overdue|behind))",
            r"(current_)?(loan_)?(delinquency|delinq|dlq|dq|dpd|arrears)_?"
            r"(status|bucket|state|months|days)|delinquency|arrears|dlq|bucket",
        ),
        is_status,
    ),
    "event": Role(
        "Event or status code",
        (
            r"((loan|account|acct|contract|mortgage|current)_)?(event|exit|termination"
            r"|outcome|status)"
            r"(_(type|code|reason))?",
            ZERO_BALANCE_NAME,
            r"state",
        ),
        is_event_column,
    ),
    "event_date": Role(
        "Event or end date",
        (
            r"(event|end|exit|termination|stop|outcome|status|last_observed|clos(e"
            rf"|ure))_?{_WHEN}|t?stop|end",
        ),
        _holds_dates,
    ),
    "default_date": Role("Default date", (rf"(first_)?default_?{_WHEN}",), _holds_dates),
    "prepaid_date": Role(
        "Prepayment date",
        (rf"(prepaid|prepay|prepayment|pay_?off|redemption|repayment)_?{_WHEN}",),
        _holds_dates,
    ),
    "duration": Role(
        "Time to the event",
        (r"(duration|time_to_(event|default)|survival)(_(months|quarters|years))?",),
        holds_numbers,
    ),
    "entry": Role(
        "Start of observation", (rf"(entry|from|first_observed)_?{_WHEN}|entry|t?start",)
    ),
    "origination": Role(
        "Origination date",
        (
            rf"(orig|origination|originated)(_?{_WHEN})?",
            rf"(issue|start|open|funding|disbursement|completion)_?{_WHEN}|vintage",
        ),
    ),
    "maturity": Role("Maturity date", (rf"(mat|maturity)(_?{_WHEN})?",)),
    "term": Role(
        "Original term",
        (rf"({_ORIGINAL}_)?(loan_)?(term|tenor)(_(in_)?(months|quarters|years))?",),
        holds_numbers,
    ),
    "remaining": Role(
        "Remaining term",
        (
            r"(remaining|rem)_(term|months|maturity)(_months|_years)?"
            r"|(remaining_)?months_to_maturity",
        ),
        holds_numbers,
    ),
    "age": Role(
        "Loan age", (r"loan_?age(_months)?|months_on_books?|mob|seasoning", r"age"), holds_numbers
    ),
    "balance": Role(
        "Current balance",
        (_either_order(_NOW, _BALANCE), _BALANCE, r"outstanding(_amount)?|amount_outstanding"),
        holds_numbers,
    ),
    "original_balance": Role(
        "Original balance",
        (_either_order(_ORIGINAL, rf"({_BALANCE}|amount)"), r"loan_?(amount|amt|size)|amount"),
        holds_numbers,
    ),
    "rate": Role(
        "Interest rate",
        (_either_order(_NOW, rf"({_RATE}|rate)"), _RATE, r"rate", _either_order(_ORIGINAL, _RATE)),
        holds_numbers,
    ),
    "ltv": Role("Current LTV", (_either_order(_NOW, _LTV), _LTV), holds_numbers),
    "original_ltv": Role("Original LTV", (_either_order(_ORIGINAL, _LTV), r"oltv"), holds_numbers),
    "region": Role(
        "Region", (r"(property_)?(region|state|province|geo|country)(_orig|_code|_name)?",)
    ),
    "forbearance": Role("In forbearance", (rf"(in_)?(forbearance|payment_holiday){_FLAG}",)),
    "modified": Role("Modified", (rf"(is_)?(modified|modification|mod|restructured){_FLAG}",)),
    "loss": Role(
        "Realised loss",
        (r"((realised|realized|net|actual|credit)_)?loss(_amount)?",),
        holds_numbers,
    ),
    "lgd": Role(
        "Realised LGD", (r"((realised|realized|actual)_)?(lgd|(loss_)?severity)",), holds_numbers
    ),
    "resolved": Role("Resolution date", (rf"(res|resolution|resolved|disposition)_?{_WHEN}",)),
}

MACRO_ROLES: dict[str, Role] = {
    "house_prices": Role(
        "House price index", (r".*(hpi|(house|home|property|housing)_?price|case_shiller).*",)
    ),
    "unemployment": Role("Unemployment", (r".*(unemp|unrate|jobless).*|uer?|ur",)),
    "gdp": Role("GDP", (r"real_gdp.*", r".*gdp.*")),
    "inflation": Role(
        "Consumer prices or inflation", (r".*(inflation|cpi|hicp|consumer_price).*",)
    ),
    "market_rate": Role(
        "Market mortgage rate", (r".*(mortgage_?rate|mortgage\d+|market_?rate|pmms).*",)
    ),
}

ROLES = LOAN_ROLES | MACRO_ROLES

# Roles that place a row in time or say how it ended; all others are covariates as well.
STRUCTURAL = (
    "id", "period", "default", "prepaid", "delinquency", "event", "origination", "maturity", "age",
    "loss", "lgd", "resolved", "event_date", "default_date", "prepaid_date", "duration", "entry",
    "forbearance",
)  # fmt: skip

_OUTCOME_NAME = re.compile(
    r"(^|_)(lgd|loss(es)?|recover(y|ies|ed)|severity|zero_bal(ance)?|zb_code|foreclos\w+|proceeds"
    r"|liquidat\w+|dispos\w+|(charge|write)d?_?offs?|res_time|resolution|reo|default(ed)?|pay_?off"
    r"|prepaid|outcome|exit|termination|repossess\w+)($|_)|^(loan_)?(status|event)(_time|_code)?$"
)
_KNOWN_BEFOREHAND = re.compile(r"(^|_)(prior|previous(ly)?|prev|past|re|hist\w*|orig\w*)($|_)")


def detect_roles(
    table: Table, definitions: Definitions, published: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Role to column: the user's choices, a published layout's, then names the cells bear out."""
    frame, kind = table.frame, f"column of {table.name}"
    chosen = {role: (published or {}).get(role, "") for role in LOAN_ROLES} if published else {}
    for role, name in definitions.roles.items():
        if role not in ROLES:
            raise unknown("role", role, ROLES)
        if role in LOAN_ROLES:
            chosen[role] = name and match_name(kind, name, frame.columns)
    spoken_for = {match_name(kind, name, frame.columns) for name in definitions.uses}
    free = [name for name in frame.columns if name not in spoken_for]
    roles = match_roles(
        LOAN_ROLES, free, chosen, lambda role, name: LOAN_ROLES[role].fits(frame[name])
    )
    _guess_keys(table, roles, chosen)
    _check_against_time(frame, roles, chosen)
    if "period" in roles and "duration" not in chosen:
        roles.pop("duration", None)
    if {"default", "prepaid"} <= roles.keys() and "event" not in chosen:
        roles.pop("event", None)
    return {role: roles[role] for role in LOAN_ROLES if role in roles}


def match_roles(
    known: Mapping[str, Role],
    names: Iterable[str],
    chosen: Mapping[str, str],
    fits: Callable[[str, str], bool],
) -> dict[str, str]:
    roles = {role: name for role, name in chosen.items() if role in known and name}
    for role, name in roles.items():
        twin = next(other for other in roles if roles[other] == name)
        if twin != role:
            raise RiskcoreError(
                f"'{name}' is given two roles, {twin} and {role}. Give each its own column."
            )
    plain = {name: plain_name(name) for name in names}
    for role in (role for role in known if role not in chosen):
        matches = (
            name
            for pattern in known[role].names
            for name in plain
            if name not in roles.values()
            and re.fullmatch(f"({pattern}){_SUFFIX}", plain[name])
            and fits(role, name)
        )
        if match := next(matches, None):
            roles[role] = match
    return roles


def column_uses(
    columns: Sequence[str], roles: Mapping[str, str], definitions: Definitions
) -> dict[str, Use]:
    """The use of each column that has no structural role."""
    structural = {roles.get(role) for role in STRUCTURAL}

    def by_name(name: str) -> Use:
        plain = plain_name(name)
        outcome = _OUTCOME_NAME.search(plain) and not _KNOWN_BEFOREHAND.search(plain)
        return "outcome" if outcome and name not in roles.values() else "covariate"

    chosen = {match_name("column", name, columns): use for name, use in definitions.uses.items()}
    return {name: chosen.get(name) or by_name(name) for name in columns if name not in structural}


def _guess_keys(table: Table, roles: dict[str, str], chosen: Mapping[str, str]) -> None:
    """Where names do not tell, the id and the period are the pair that identifies a row."""
    if {"id", "period"} <= roles.keys() | chosen.keys() or "entry" in roles:
        return
    head = table.frame.head(50_000)
    free = [name for name in head.columns if name not in roles.values()]

    def dated(name: str) -> bool:
        try:
            return read_dates(Table(name, head.head(200)), name, day_first=True).dated
        except RiskcoreError:
            return False

    periods = [roles["period"]] if "period" in roles else list(filter(dated, free))
    for loan in [roles["id"]] if "id" in roles else free[:3]:
        for period in periods:
            repeats = max(head[loan].n_unique(), head[period].n_unique()) < 0.7 * head.height
            if loan != period and repeats and head.n_unique([loan, period]) > 0.98 * head.height:
                roles.update(id=loan, period=period)
                return


def _check_against_time(
    frame: pl.DataFrame, roles: dict[str, str], chosen: Mapping[str, str]
) -> None:
    """A bare 'ltv' that never moves is the original one; a bare 'age' may be the borrower's."""

    def distinct_per_row(name: str) -> float:
        if "id" not in roles:
            return 0.0
        loans = frame.head(50_000).group_by(roles["id"])
        values = loans.agg(rows=pl.len() - 1, moves=pl.col(name).n_unique() - 1)
        return float(values["moves"].sum()) / max(1.0, float(values["rows"].sum()))

    def bare(role: str, pattern: str) -> bool:
        guessed = role in roles and role not in chosen
        return guessed and bool(re.fullmatch(pattern, plain_name(roles[role])))

    unset = "original_ltv" not in roles and "original_ltv" not in chosen
    if unset and bare("ltv", _LTV) and not distinct_per_row(roles["ltv"]):
        roles["original_ltv"] = roles.pop("ltv")
    single = "original_balance" not in roles.keys() | chosen.keys() and "period" not in roles
    if single and bare("balance", _BALANCE) and not distinct_per_row(roles["balance"]):
        roles["original_balance"] = roles.pop("balance")
    if bare("age", "age") and distinct_per_row(roles["age"]) < 0.9:
        del roles["age"]
