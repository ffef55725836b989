"""The covariates a portfolio offers, each with its way forward in a projection."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import polars as pl

from riskcore.data import columns as c
from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy
from riskcore.messages import RiskcoreError, match_name

Kind = Literal[
    "recorded", "arrears", "age", "remaining", "balance", "ltv", "indexed ltv", "incentive",
    (
"negative "
    "equity"
), "spread", "real balance", "real original", "policy", "vintage", "period", "schedule",
    "macro", "growth", "change",
]  # fmt: skip

_ARREARS_NAME = re.compile(r"arrear|delinq|dlq|dpd|past_due|overdue|(^|_)late($|_)|bucket|missed")


@dataclass(frozen=True)
class Derivation:
    """`needs` lists roles; of those joined by 'or', one is enough."""

    meaning: str
    needs: tuple[str, ...]


_TERM, _BALANCE = "maturity or term or remaining", "balance or original_balance"
_ARREARS = "delinquency or event"
DERIVATIONS = {
    c.NEGATIVE_EQUITY: Derivation(
        "the chance that the house is worth less than the loan",
        ("ltv or original_ltv", "house_prices"),
    ),
    c.ORIGINATION_SPREAD: Derivation(
        "the first rate less the market rate at origination", ("rate", "market_rate")
    ),
    c.INSTALMENT: Derivation("the level payment per period", (_BALANCE, "rate", _TERM)),
    c.ARREARS_RATIO: Derivation(
        "missed instalments as a percentage of the original balance",
        (_ARREARS, "original_balance", "rate", _TERM),
    ),
    c.PERIODS_IN_ARREARS: Derivation("a running count of periods in arrears", (_ARREARS,)),
    c.REMAINING_TERM: Derivation("periods to maturity", (_TERM,)),
    c.REAL_BALANCE: Derivation("the balance in the first period's prices", (_BALANCE, "inflation")),
    c.REAL_ORIGINAL_BALANCE: Derivation(
        "the amount lent, in the first period's prices", ("original_balance", "inflation")
    ),
}


@dataclass(frozen=True)
class Covariate:
    """`source` is the column or series it is read from; `series` the macro series it feels."""

    name: str
    kind: Kind
    source: str
    series: tuple[str, ...] = ()
    categorical: bool = False

    @property
    def is_macro(self) -> bool:
        return self.kind in ("macro", "growth", "change")


def trend_name(series: str, compounding: bool) -> str:
    return f"{series} (yearly {'growth' if compounding else 'change'})"


def list_covariates(
    schema: pl.Schema,
    roles: Mapping[str, str],
    economy: Economy,
    definitions: Definitions,
    timed: bool,
) -> dict[str, Covariate]:
    prices = tuple(filter(None, [economy.roles.get("house_prices")]))
    found = []
    for name, dtype in schema.items():
        if name == roles.get("balance"):
            found.append(Covariate(name, "balance", name))
        elif name == roles.get("ltv"):
            found.append(Covariate(name, "ltv", name, prices))
        elif name == roles.get("remaining"):
            found.append(Covariate(name, "remaining", c.REMAINING))
        else:
            arrears = _ARREARS_NAME.search(plain_name(name)) or name == roles.get("delinquency")
            kind: Kind = "arrears" if arrears and timed else "recorded"
            found.append(Covariate(name, kind, name, categorical=isinstance(dtype, pl.Enum)))
    derived = [
        Covariate(name, "age", c.AGE)
        for name in (roles.get("age"), c.LOAN_AGE)
        if name and (timed or name != c.LOAN_AGE)
    ]
    if roles.get("ltv") not in schema and roles.get("original_ltv") in schema and timed:
        derived.append(Covariate(c.INDEXED_LTV, "indexed ltv", roles["original_ltv"], prices))
    if "rate" in roles and (market := economy.roles.get("market_rate")):
        derived.append(Covariate(c.RATE_INCENTIVE, "incentive", market, (market,)))
    amounts = all(roles.get(role) in schema for role in ("balance", "original_balance", "rate"))
    if timed and amounts and roles.keys() & {"maturity", "term", "remaining"}:
        derived.append(Covariate(c.OVER_SCHEDULE, "schedule", roles["original_balance"]))
    chosen = derived_names(definitions.derived)
    derived += [each for each in _optional(roles, prices, schema) if each.name in chosen]
    if timed:
        derived += [
            Covariate(c.VINTAGE, "vintage", c.AGE),
            Covariate(c.CALENDAR_PERIOD, "period", c.PERIOD),
        ]
    derived += [Covariate(name, "policy", c.PREFIX + name) for name in economy.policies]
    for name, series in economy.series.items():
        trend: Kind = "growth" if series.compounding else "change"
        derived.append(Covariate(name, "macro", name, (name,)))
        derived.append(Covariate(trend_name(name, series.compounding), trend, name, (name,)))
    listed = {covariate.name: covariate for covariate in found}
    return listed | {each.name: each for each in derived if each.name not in listed}


def _optional(
    roles: Mapping[str, str], prices: tuple[str, ...], schema: pl.Schema
) -> list[Covariate]:
    ltv = roles["ltv"] if roles.get("ltv") in schema else c.INDEXED_LTV
    inflation, lent = roles.get("inflation", ""), roles.get("original_balance", "")
    return [
        Covariate(c.NEGATIVE_EQUITY, "negative equity", ltv, prices),
        Covariate(c.ORIGINATION_SPREAD, "spread", roles.get("market_rate", "")),
        Covariate(c.REMAINING_TERM, "remaining", c.REMAINING),
        Covariate(c.REAL_BALANCE, "real balance", c.BALANCE, (inflation,)),
        Covariate(c.REAL_ORIGINAL_BALANCE, "real original", lent),
    ]


def unmet_needs(name: str, roles: Collection[str]) -> list[str]:
    return [need for need in DERIVATIONS[name].needs if not set(need.split(" or ")) & set(roles)]


def derived_names(chosen: Collection[str]) -> list[str]:
    return [match_name("derived covariate", name, DERIVATIONS) for name in chosen]


def check_needs(names: Collection[str], roles: Collection[str]) -> None:
    for name in names:
        if unmet := unmet_needs(name, roles):
            raise RiskcoreError(
                f"'{name}' needs a column or series with the role {', and '.join(unmet)}. "
                "Give the role, or do not derive it."
            )
