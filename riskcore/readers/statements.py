"""Whether each thing that the user stated found something to apply to."""

from riskcore.data.definitions import EVERY_COLUMN, Definitions
from riskcore.data.reading import Reading
from riskcore.messages import Note, listing, match_name
from riskcore.readers.formats.workbooks import check_sheet_found
from riskcore.readers.loans.outcomes.statements import spelling


def check_statements(definitions: Definitions, reading: Reading) -> list[Note]:
    """An unknown column or sheet is an error. An unseen word may turn up in next month's file."""
    columns = list(dict.fromkeys(line.name for line in reading.where(part="column")))
    for name in (*definitions.units, *definitions.missing):
        if name != EVERY_COLUMN:
            match_name("column", name, columns)
    check_sheet_found(definitions.select, reading.lines)
    seen = set()
    for line in reading.where(part="word", basis="stated"):
        seen |= {spelling(line.word), spelling(f"{line.name}:{line.word}")}
    unseen = [f"'{word}'" for word in definitions.statuses if spelling(word) not in seen]
    if not unseen:
        return []
    text = f"No column of outcomes holds {listing(unseen, 10)}, so the status given has no effect."
    return [Note(text, "no effect")]
