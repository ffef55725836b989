"""Which column of a scenario file feeds which of the data's series."""

from collections.abc import Sequence

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy
from riskcore.data.macro_names import MACRO_NAMES, best_named
from riskcore.data.reading import Line
from riskcore.messages import Question, Remedy, RiskcoreError, listing, match_name
from riskcore.readers.macro.rivals import of_one_country
from riskcore.scenarios.scenario import series_name

# A scenario with no such series may give one that moves with it. Only its changes apply.
STAND_INS = {"market_rate": (r"long_term_(interest_)?rates?",)}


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
    free = of_one_country(
        file, [n for n in free if n not in fed], definitions, first_country, lines
    )
    for role, series in economy.roles.items():
        if series in stated or series in fed.values():
            continue
        patterns = (*MACRO_NAMES[role], *STAND_INS.get(role, ()))
        candidates = best_named(patterns, [name for name in free if name not in fed])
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
