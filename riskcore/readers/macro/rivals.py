"""Choosing among series whose names suggest the same role, such as several countries' GDP."""

import re
from collections.abc import Sequence

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.reading import Line
from riskcore.messages import Remedy, match_name

# What leads a name such as "Euro area unemployment rate".
_COUNTRY = re.compile(
    r"(?i)(?!real |nominal |core )(.+?) (real |nominal )?"
    r"(gdp|unemployment|residential|house price|cpi|inflation|consumer price|mortgage rate)"
)
_FORM = re.compile(
    r"growth|change|chg|diff|rate|index|level|yoy|qoq|pct|percent|annual|log|lag\d*|\d+[mqy]?|n?sa"
    r"|real|nominal|cpi|hicp|inflation|consumer|hpi|house|home|prices?"
)


def are_rivals(names: Sequence[str]) -> bool:
    """Whether they name different things, and not one thing's level, growth and lags."""
    words = (plain_name(name).split("_") for name in names)
    return len({tuple(word for word in each if not _FORM.fullmatch(word)) for each in words}) > 1


def of_one_country(
    file: str, columns: list[str], definitions: Definitions, first: bool, lines: list[Line]
) -> list[str]:
    """Without other countries' columns, where names lead with a country.

    It is the one stated, or the `first`. With neither, all columns stay.
    """
    country_of = {name: found[1] for name in columns if (found := _COUNTRY.match(name))}
    offered = list(dict.fromkeys(country_of.values()))
    stated = definitions.select.get("country")
    if len(offered) < 2 or not (stated or first):
        return columns
    country = match_name(f"country in {file}", stated, offered) if stated else offered[0]
    warning = (
        f"{file} has several countries, and {country}, its first, is used. Another can be chosen."
    )
    lines.append(
        Line(
            file=file,
            source="macro",
            part="choice",
            name="country",
            meaning=country,
            basis="stated" if stated else "guessed",
            alternatives=tuple(offered),
            warning="" if stated else warning,
            remedy=Remedy("select", "country=VALUE"),
        )
    )
    return [name for name in columns if country_of.get(name, country) == country]
