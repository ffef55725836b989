"""Asking the user what is open, and checking that each statement found something to apply to."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from riskcore.data.definitions import EVERY_COLUMN, Definitions
from riskcore.data.reading import Reading
from riskcore.messages import Note, Question, RiskcoreError, listing, match_name
from riskcore.readers.formats import Table
from riskcore.readers.formats.workbooks import check_sheet_found
from riskcore.readers.loans.outcomes.statements import spelling

Result = TypeVar("Result")
_MOST_QUESTIONS = 8


def asking_at_once(read: Callable[[Definitions], Result], definitions: Definitions) -> Result:
    """What `read` gives, or one `Question` with all that it would ask.

    To find the next question, each is given its first answer for the time being.
    """
    asked: list[Question] = []
    while len(asked) < _MOST_QUESTIONS:
        try:
            result = read(definitions)
        except RiskcoreError as error:
            if not isinstance(error, Question) and not asked:
                raise
            if not isinstance(error, Question) or str(error.parts[0]) in map(str, asked):
                break
            asked += error.parts
            if error.keys == ["sheet"]:  # other sheets have other columns
                break
            for each in error.parts:
                for key in each.keys:
                    definitions = definitions.answering(each.setting, key, each.options[0])
        else:
            if not asked:
                return result
            break
    first = asked[0]
    text = " ".join(map(str, asked))
    together = Question(text, first.keys[0], first.options, first.setting, first.keys[1:])
    together.parts = asked
    raise together


def check_statements(
    definitions: Definitions, reading: Reading, tables: Iterable[Table] = ()
) -> list[Note]:
    """An unknown column or sheet is an error. An unseen word may turn up in next month's file.

    `tables` are those whose columns of dates have no line in the reading.
    """
    columns = list(dict.fromkeys(line.name for line in reading.where(part="column")))
    for name in (*definitions.units, *definitions.missing):
        if name != EVERY_COLUMN:
            match_name("column", name, columns)
    dated = {*columns, *(name for table in tables for name in table.frame.columns)}
    for name in definitions.date_formats:
        match_name("column", name, sorted(dated))
    check_sheet_found(definitions.select, reading.lines)
    seen = set()
    for line in reading.where(part="word", basis="stated"):
        seen |= {spelling(line.word), spelling(f"{line.name}:{line.word}")}
    unseen = [f"'{word}'" for word in definitions.statuses if spelling(word) not in seen]
    if not unseen:
        return []
    text = f"No column of outcomes holds {listing(unseen, 10)}, so the status given has no effect."
    return [Note(text, "no effect")]
