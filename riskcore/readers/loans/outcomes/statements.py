"""Which column each of the user's status words is about."""

from collections.abc import Mapping

import polars as pl

from riskcore.readers.formats.cells import as_numbers, as_text
from riskcore.readers.loans.outcomes.words import is_yes_or_no


def stated_cells(
    distinct: pl.Series, role: str, roles: Mapping[str, str], statuses: Mapping[str, str]
) -> dict[str, str]:
    """The cells of an outcome column whose status the user gave, with that status.

    A word counts in any column. A number, or a yes or no, could be in several with different
    meanings, so it counts in the one that says most, unless it is given as COLUMN:WORD.
    """
    leading = next((each for each in ("event", "delinquency", "default") if each in roles), None)
    anywhere = {spelling(word): status for word, status in statuses.items()}
    prefix = f"{distinct.name}:".casefold()
    here = {
        spelling(word[len(prefix) :]): status
        for word, status in statuses.items()
        if word.casefold().startswith(prefix)
    }
    found = {}
    for cell in as_text(distinct).drop_nulls():
        word = spelling(cell)
        vague = is_yes_or_no(word) or word.lstrip("-").isdecimal()
        if word in here:
            found[cell] = here[word]
        elif word in anywhere and (role == leading or not vague):
            found[cell] = anywhere[word]
    return found


def spelling(cell: str) -> str:
    """Whatever the letter case and spacing, and with 03 and 3.0 as 3."""
    number = as_numbers(pl.Series([cell]))[0]
    return " ".join(cell.casefold().split()) if number is None else f"{number:g}"
