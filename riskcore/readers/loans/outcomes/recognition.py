"""Whether a column's cells bear out the outcome role that its name suggests."""

import re
from collections.abc import Callable, Mapping

import polars as pl

from riskcore.data.columns import plain_name
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers, as_text
from riskcore.readers.loans.outcomes import words
from riskcore.readers.loans.outcomes.words import Standing

_ROWS_SAMPLED = 200_000
_MOST_DISTINCT_CELLS = 5000
_LEAST_SHARE_UNDERSTOOD = 0.5
_MOST_SHARE_STRAY = 0.01
_MONEY_ABOVE = 150  # arrears in the hundreds are money, unless the name says days
_LONGEST_ABBREVIATION = 2
_FLAG_NAME = r"def|dflt|bad|pa[iy]|redeem|npl|npe|perform|off"
_AMOUNT_NAME = r"(amount_|total_)?(in_)?(arrears|overdue|past_due)(_(amount|amt|balance|bal))?"


def is_flag(column: pl.Series) -> bool:
    """Whether it flags default or prepayment. Under a vague name, every cell must be yes or no."""
    if not re.search(_FLAG_NAME, plain_name(column.name)):
        return all(map(words.is_yes_or_no, words.words_of(column).values()))
    # Amounts and counts are mostly 0 too, so numbers other than 0 and 1 must be strays.
    numbers = as_numbers(column.head(_ROWS_SAMPLED))
    if (~numbers.is_in([0.0, 1.0])).sum() > _MOST_SHARE_STRAY * numbers.count():
        return False
    return _mostly_understood(
        column, lambda word: words.default_flag_meaning(word) or words.prepaid_flag_meaning(word)
    )


def is_status(column: pl.Series) -> bool:
    """Whether it holds days or months late, or status words, and not the money overdue."""
    late = as_numbers(column.head(_ROWS_SAMPLED))
    typical = late.filter(late > 0).median()
    if isinstance(typical, float) and typical > _MONEY_ABOVE and not words.names_days(column.name):
        return False
    return _mostly_understood(column, words.status_meaning)


def is_event_column(column: pl.Series) -> bool:
    """Whether it holds codes or status words. Two letters are not enough: they may be a state."""

    def meaning(word: str) -> Standing | None:
        spelt_out = len(word) > _LONGEST_ABBREVIATION or word.isdigit()
        return words.status_meaning(word) if spelt_out else None

    return _mostly_understood(column, meaning)


def arrears_amounts(table: Table, uses: Mapping[str, str]) -> list[str]:
    """Covariates that hold the money overdue, where days or months might be expected."""
    return [
        name
        for name, use in uses.items()
        if use == "covariate"
        and re.fullmatch(_AMOUNT_NAME, plain_name(name))
        and as_numbers(table.frame[name]).gt(_MONEY_ABOVE).any()
    ]


def _mostly_understood(column: pl.Series, meaning: Callable[[str], Standing | None]) -> bool:
    """Odd words must not hide a role: reading the column then lists them."""
    text = as_text(column.gather_every(1 + len(column) // _ROWS_SAMPLED)).drop_nulls()
    if text.n_unique() > _MOST_DISTINCT_CELLS:
        return False
    understood = [cell for cell, word in words.words_of(text).items() if meaning(word) is not None]
    return text.is_in(understood).sum() >= _LEAST_SHARE_UNDERSTOOD * len(text)


def is_repayment_method(column: pl.Series) -> bool:
    """Whether most of its words are ways to repay a loan."""
    spellings = words.words_of(column.head(_ROWS_SAMPLED).unique().head(_MOST_DISTINCT_CELLS))
    known = [word for word in spellings.values() if words.repayment_method(word)]
    return len(known) > len(spellings) / 2
