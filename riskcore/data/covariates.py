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

# How a covariate's value is worked out for a past or a projected period.
Kind = Literal[
    "recorded",  # a column, held at its last value
    "arrears",  # a column that tells of delinquency, which must never be held
    "age",
    "remaining",
    "balance",  # amortises
    "ltv",  # a recorded LTV, moved with the balance and house prices
    "indexed ltv",  # the original LTV, moved likewise
    "incentive",  # the loan's rate less the market's
    "payment shock",
    "negative equity",
    "house value",
    "spread",  # at origination
    "real balance",
    "real original",
    "policy",
    "vintage",
    "period",
    "schedule",  # the balance over its schedule
    "macro",  # a series' level
    "growth",  # of an index over a year, in percent
    "change",  # in a rate over a year
]

ARREARS_NAME = re.compile(r"arrear|delinq|dlq|dpd|past_due|overdue|(^|_)late($|_|\d)|bucket|missed")


@dataclass(frozen=True)
class Derivation:
    """An optional covariate. `needs` lists roles; of those joined by 'or', one is enough."""

    meaning: str
    needs: tuple[str, ...]


_TERM = "maturity or term or remaining"
_BALANCE = "balance or original_balance"
_ARREARS = "delinquency or event"
DERIVATIONS = {
    c.NEGATIVE_EQUITY: Derivation(
        "the chance that the house is worth less than the loan",
        ("ltv or original_ltv", "house_prices"),
    ),
    c.HOUSE_VALUE: Derivation(
        "the balance over the LTV, moved with house prices",
        ("ltv or original_ltv", _BALANCE, "house_prices"),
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
    """`source` is the column or series it is read from; `series` are the series that move it."""

    name: str
    kind: Kind
    source: str
    series: tuple[str, ...] = ()
    categorical: bool = False

    @property
    def is_macro(self) -> bool:
        """Whether it is a macro series or its trend, and so owes nothing to the loan."""
        return self.kind in ("macro", "growth", "change")


def trend_name(series: str, compounding: bool) -> str:
    """The name of the covariate that is a series' growth or change over a year."""
    return f"{series} (yearly {'growth' if compounding else 'change'})"


def list_covariates(
    schema: pl.Schema,
    roles: Mapping[str, str],
    economy: Economy,
    definitions: Definitions,
    timed: bool,
) -> dict[str, Covariate]:
    """By name: the columns in `schema`, then what is derived from them, then the economy.

    `timed` is False for a cross-section. A column wins over a derived covariate of its name.
    """
    prices = (economy.roles["house_prices"],) if economy.roles.get("house_prices") else ()
    recorded = {
        name: _from_column(name, dtype, roles, prices, timed) for name, dtype in schema.items()
    }
    chosen = derived_names(definitions.derived)
    derived = _always_derived(schema, roles, economy, prices, timed)
    derived += [each for each in _optional(schema, roles, prices) if each.name in chosen]
    if timed:
        derived.append(Covariate(c.VINTAGE, "vintage", c.AGE))
        derived.append(Covariate(c.CALENDAR_PERIOD, "period", c.PERIOD))
    derived += _from_economy(economy)
    return recorded | {each.name: each for each in derived if each.name not in recorded}


def _from_column(
    name: str, dtype: pl.DataType, roles: Mapping[str, str], prices: tuple[str, ...], timed: bool
) -> Covariate:
    if name == roles.get("balance"):
        return Covariate(name, "balance", name)
    if name == roles.get("ltv"):
        return Covariate(name, "ltv", name, prices)
    if name == roles.get("remaining"):
        return Covariate(name, "remaining", c.REMAINING)
    arrears = ARREARS_NAME.search(plain_name(name)) or name == roles.get("delinquency")
    kind: Kind = "arrears" if arrears and timed else "recorded"
    return Covariate(name, kind, name, categorical=isinstance(dtype, pl.Enum))


def _always_derived(
    schema: pl.Schema,
    roles: Mapping[str, str],
    economy: Economy,
    prices: tuple[str, ...],
    timed: bool,
) -> list[Covariate]:
    """Those that are offered whenever the data allows."""
    derived = []
    age = roles.get("age")
    if age and age != c.LOAN_AGE:
        derived.append(Covariate(age, "age", c.AGE))
    if timed:
        derived.append(Covariate(c.LOAN_AGE, "age", c.AGE))
    if timed and roles.get("ltv") not in schema and roles.get("original_ltv") in schema:
        derived.append(Covariate(c.INDEXED_LTV, "indexed ltv", roles["original_ltv"], prices))
    if "rate" in roles and (market := economy.roles.get("market_rate")):
        derived.append(Covariate(c.RATE_INCENTIVE, "incentive", market, (market,)))
    if timed and "rate" in roles and roles.keys() & {"first_reset", "interest_only"}:
        indexed = "first_reset" in roles and "market_rate" in economy.roles
        series = (economy.roles["market_rate"],) if indexed else ()
        derived.append(Covariate(c.PAYMENT_SHOCK, "payment shock", c.RATE, series))
    amounts = all(roles.get(role) in schema for role in ("balance", "original_balance", "rate"))
    if timed and amounts and roles.keys() & {"maturity", "term", "remaining"}:
        derived.append(Covariate(c.OVER_SCHEDULE, "schedule", roles["original_balance"]))
    return derived


def _optional(
    schema: pl.Schema, roles: Mapping[str, str], prices: tuple[str, ...]
) -> list[Covariate]:
    """Those that the user may ask for. The other `DERIVATIONS` become columns while reading."""
    ltv = roles["ltv"] if roles.get("ltv") in schema else c.INDEXED_LTV
    return [
        Covariate(c.NEGATIVE_EQUITY, "negative equity", ltv, prices),
        Covariate(c.HOUSE_VALUE, "house value", ltv, prices),
        Covariate(c.ORIGINATION_SPREAD, "spread", roles.get("market_rate", "")),
        Covariate(c.REMAINING_TERM, "remaining", c.REMAINING),
        Covariate(c.REAL_BALANCE, "real balance", c.BALANCE, (roles.get("inflation", ""),)),
        Covariate(c.REAL_ORIGINAL_BALANCE, "real original", roles.get("original_balance", "")),
    ]


def _from_economy(economy: Economy) -> list[Covariate]:
    """A dummy for each intervention, and each series' level and yearly trend."""
    found = [Covariate(name, "policy", c.PREFIX + name) for name in economy.policies]
    for name, series in economy.series.items():
        trend: Kind = "growth" if series.compounding else "change"
        found.append(Covariate(name, "macro", name, (name,)))
        found.append(Covariate(trend_name(name, series.compounding), trend, name, (name,)))
    return found


def unmet_needs(name: str, roles: Collection[str]) -> list[str]:
    """The roles that a derived covariate needs and `roles` lacks."""
    return [need for need in DERIVATIONS[name].needs if not set(need.split(" or ")) & set(roles)]


def derived_names(chosen: Collection[str]) -> list[str]:
    """The user's choices as `DERIVATIONS` spells them; an unknown one is an error."""
    return [match_name("derived covariate", name, DERIVATIONS) for name in chosen]


def check_needs(names: Collection[str], roles: Collection[str]) -> None:
    """Refuse derived covariates that the roles at hand cannot give."""
    for name in names:
        if unmet := unmet_needs(name, roles):
            raise RiskcoreError(
                f"'{name}' needs a column or series with the role {', and '.join(unmet)}. "
                "Give the role, or do not derive it."
            )
