"""Which column of a scenario file feeds which of the data's series."""

import re
from collections.abc import Sequence

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy
from riskcore.data.macro_names import MACRO_NAMES, best_named
from riskcore.data.reading import Line
from riskcore.messages import Question, Remedy, RiskcoreError, listing, match_name, unknown
from riskcore.scenarios.scenario import series_name

# What leads a name such as "Euro area unemployment rate".
_COUNTRY = re.compile(
    r"(?i)(?!real |nominal )(.+?) (real |nominal )?"
    r"(gdp|unemployment|residential|house price|cpi|consumer price|mortgage rate)"
)


def may_feed(column: str, economy: Economy, definitions: Definitions) -> bool:
    """Whether a column is stated to be, or is named like, one of the data's series."""
    stated = column.casefold() in map(str.casefold, definitions.roles.values())
    own = plain_name(column) in map(plain_name, economy.series)
    return stated or own or any(best_named(MACRO_NAMES[role], [column]) for role in economy.roles)


def match(
    file: str,
    columns: Sequence[str],
    economy: Economy,
    definitions: Definitions,
    first_country: bool,
    lines: list[Line],
) -> dict[str, str]:
    """Column to series: as stated, then by the same name, then by role.

    With `first_country`, a file of several countries is about the one that it lists first.
    """
    stated = {
        series_name(economy, key): column and match_name(f"column of {file}", column, columns)
        for key, column in definitions.roles.items()
    }
    taken = {name.casefold() for name in (*definitions.uses, *stated.values())}
    free = [name for name in columns if name.casefold() not in taken]
    own = {plain_name(name): name for name in economy.series if name not in stated}
    fed = {column: series for series, column in stated.items() if column}
    fed |= {name: own[plain_name(name)] for name in free if plain_name(name) in own}
    free = _of_one_country(
        file, [n for n in free if n not in fed], definitions, first_country, lines
    )
    for role, series in economy.roles.items():
        if series in stated or series in fed.values():
            continue
        candidates = best_named(MACRO_NAMES[role], [name for name in free if name not in fed])
        if len(candidates) > 1:
            text = f"{file}: {listing(candidates, 10)} could each be '{series}'. Choose one."
            raise Question(text, role, candidates, "role")
        fed |= dict.fromkeys(candidates, series)
    if not fed:
        raise RiskcoreError(
            f"{file} has none of the data's macro series, by name or by role. Its columns are "
            f"{listing(columns, 10)}, and the series are "
            f"{listing(economy.series, 20) or 'none, until a macro file is loaded'}. Say which "
            "column feeds which series.",
            Remedy("role", f"{next(iter(economy.series), 'SERIES')}=COLUMN"),
        )
    return fed


def _of_one_country(
    file: str, columns: list[str], definitions: Definitions, first: bool, lines: list[Line]
) -> list[str]:
    """Without other countries' columns, where names lead with a country."""
    country_of = {name: found[1] for name in columns if (found := _COUNTRY.match(name))}
    offered = list(dict.fromkeys(country_of.values()))
    stated = definitions.select.get("country")
    if len(offered) < 2 or not (stated or first):
        return columns
    if stated and stated.casefold() not in map(str.casefold, offered):
        raise unknown(f"country in {file}", stated, offered)
    country = match_name("country", stated, offered) if stated else offered[0]
    warning = (
        f"{file} has several countries, and {country}, its first, is used. Another can be chosen."
    )
    lines.append(
        Line(
            file=file,
            source="scenario",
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
