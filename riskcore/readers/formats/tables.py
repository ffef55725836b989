"""A table of cells, and the clutter that spreadsheets put around one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from riskcore.data.columns import PREFIX, ROW
from riskcore.data.reading import Line
from riskcore.messages import Note, RiskcoreError, count, listing

MOST_COLUMNS = 2000
HEADER_SEARCH_ROWS = 60

_TOTAL = r"(?i)^\s*(grand |sub-?)?(totals?|totaal|totale|sum|summe|gesamt|average)\b.{0,20}$"
_DATUM = re.compile(r"[\s(+$€£-]*\d[\d\s.,:/%)Qq-]*")


@dataclass(frozen=True, eq=False)
class Table:
    """A file's or a sheet's cells, with notes on how they were read.

    `rows` numbers the frame's rows as in their file, if some were removed or reordered.
    """

    name: str
    frame: pl.DataFrame
    notes: tuple[Note, ...] = ()
    rows: pl.Series | None = None
    headed: bool = True
    separator: str = ""
    homes: dict[str, str] = field(default_factory=dict)  # column to its file, after a join
    workbook: str = ""
    sheet: str = ""
    skipped_sheets: tuple[str, ...] = ()  # of its workbook
    lines: tuple[Line, ...] = ()  # of the reading: the sheets that it was made from
    signed: frozenset[str] = frozenset()  # the columns whose cells had a percent sign
    absent: int = 0  # loans that a joined file has, and these rows do not

    def where(self, column: str) -> str:
        """The file and the column, as a message names them."""
        return f"{self.homes.get(column, self.name)}, column '{column}'"

    def row_numbers(self) -> pl.Series:
        """Each row's number among its file's data rows, from 1."""
        return (
            pl.int_range(1, self.frame.height + 1, eager=True) if self.rows is None else self.rows
        )

    def locate(self, column: str, flags: pl.Series) -> str:
        """The place of the first flagged cell."""
        if column in self.homes:
            return self.where(column)
        return f"{self.where(column)}, data row {self.row_numbers().filter(flags)[0]}"

    def keep(self, flags: pl.Series, note: Note | None = None) -> "Table":
        """Only the flagged rows, which keep their numbers; `note` says why the rest went."""
        return replace(
            self,
            frame=self.frame.filter(flags),
            rows=self.row_numbers().filter(flags),
            notes=(*self.notes, note) if note else self.notes,
        )


def find_header(rows: Sequence[Sequence[str]]) -> tuple[int, bool]:
    """Which of a file's first rows opens the table, and whether it names the columns."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    widest = max(map(len, filled), default=0)
    least = min(widest, max(2, widest / 2))
    wide = [place for place, row in enumerate(filled) if len(row) >= least]
    worded = [place for place in wide if _is_worded(filled[place])]
    first_data = next((place for place in wide if place not in worded), None)
    above = [place for place in worded if first_data is None or place < first_data]
    if not above:
        return (wide[0] if wide else 0), False
    return max(above, key=lambda place: (len(filled[place]), -place)), True


def _is_worded(cells: list[str]) -> bool:
    """Whether at most a quarter of the cells look like numbers or dates."""
    data = [cell for cell in cells if _DATUM.fullmatch(cell)]
    return len(data) <= len(cells) // 4


def unique_names(file: str, cells: Sequence[str]) -> list[str]:
    """A header's cells as column names, none of them blank, repeated or reserved."""
    if len(cells) > MOST_COLUMNS:
        raise RiskcoreError(
            f"{file} has {len(cells):,} columns, and the limit is {MOST_COLUMNS:,}. Remove some."
        )
    names: list[str] = []
    for place, cell in enumerate(cells, 1):
        name = " ".join(cell.replace("\ufeff", "").split()) or f"Column {place}"
        # Such names would be taken for riskcore's own columns, or for patterns.
        if name.startswith((PREFIX, "^")) or name == "*":
            name = f"Column {name}"
        names.append(name if name not in names else f"{name} ({place})")
    return names


def from_rows(name: str, rows: Sequence[Sequence[str]], separator: str = "") -> Table:
    """A table from rows of text that may differ in length."""
    start, headed = find_header(rows[:HEADER_SEARCH_ROWS])
    width = max(map(len, rows[start:]), default=0)
    header = list(rows[start]) if headed else []
    names = unique_names(name, header + [""] * (width - len(header)))
    body = rows[start + 1 :] if headed else rows[start:]
    columns = {
        column: [row[place] if place < len(row) else "" for row in body]
        for place, column in enumerate(names)
    }
    frame = pl.DataFrame(columns, dict.fromkeys(names, pl.String))
    return Table(name, frame, title_note(name, rows[:start]), headed=headed, separator=separator)


def title_note(name: str, skipped: Sequence[Sequence[str]]) -> tuple[Note, ...]:
    """A note that quotes the lines above the header, if there are any."""
    lines = [" ".join(row).strip()[:40] for row in skipped if any(map(str.strip, row))]
    if not lines:
        return ()
    return (Note(f"{name}: skipped above the header: {listing(lines, 3)}.", "left out", name),)


def tidy(table: Table) -> Table:
    """Without unnamed empty columns, blank rows, totals, footnotes and repeated headers."""
    table = _without_useless_columns(table)
    if table.frame.width and table.frame.dtypes[0] == pl.String:
        table = _without_clutter(table)
    if table.frame.is_empty():
        raise RiskcoreError(f"{table.name} has no data rows. Check the export.")
    return table


def _filled(column: pl.Series) -> pl.Expr:
    cell = pl.col(column.name)
    if column.dtype == pl.String:
        return (cell.str.strip_chars() != "").fill_null(False)
    return cell.is_not_null()


def _without_useless_columns(table: Table) -> Table:
    pandas_index = [name for name in table.frame.columns if name.startswith("__index_level_")]
    frame = table.frame.drop(pandas_index)
    frame.columns = unique_names(table.name, frame.columns)
    notes = list(table.notes)
    odd = [
        name
        for name, dtype in frame.schema.items()
        if dtype.is_nested() or dtype in (pl.Binary, pl.Object, pl.Duration, pl.Time)
    ]
    if odd:
        text = f"{table.name}: not numbers, dates or text, so left out: {listing(odd)}."
        notes.append(Note(text, "left out", table.name))
    frame = frame.drop(odd)
    if table.headed:
        unnamed = [column for column in frame if re.fullmatch(r"Column \d+", column.name)]
        frame = frame.drop(
            column.name for column in unnamed if not frame.select(_filled(column).any()).item()
        )
    return replace(table, frame=frame, notes=tuple(notes))


def _without_clutter(table: Table) -> Table:
    clutter = _find_clutter(table.frame)
    if clutter.is_empty():
        return table
    counts = clutter["kind"].value_counts().sort("kind").rows()
    found = listing(count(rows, kind) for kind, rows in counts)
    places = pl.int_range(table.frame.height, dtype=pl.UInt32, eager=True)
    note = Note(f"{table.name}: left out {found}.", "left out", table.name)
    return table.keep(~places.is_in(clutter[ROW].implode()), note)


def _find_clutter(frame: pl.DataFrame) -> pl.DataFrame:
    """The place and kind of each row that is not data, in a frame whose first column is text."""
    leading = [name for name in frame.columns[:2] if frame.schema[name] == pl.String]
    first = pl.col(leading[0]).str.strip_chars()
    filled = [_filled(column) for column in frame]
    # Nearly every row is plain data; the dearer checks run on the few that may not be.
    doubtful = ~pl.all_horizontal(filled[:3]) | first.str.contains(_TOTAL) | (first == leading[0])
    rows = frame.with_row_index(ROW).filter(doubtful.fill_null(True))

    cells = pl.sum_horizontal(filled)
    says_total = pl.any_horizontal(pl.col(name).str.contains(_TOTAL) for name in leading)
    # Whether every row from this one to the file's end is doubtful.
    at_end = pl.col(ROW) - pl.int_range(pl.len()) == frame.height - pl.len()
    kinds = {
        "blank row": cells == 0,
        "repeated header": pl.all_horizontal(
            pl.col(name).str.strip_chars() == name for name in leading
        ),
        "total row": (says_total & (cells < frame.width)) | (first.str.contains(_TOTAL) & at_end),
        "footnote": at_end
        & (cells == 1)
        & first.str.contains(r"\pL.*[ :]|^```$")
        & (frame.width > 1),
    }
    kind = pl.coalesce(pl.when(test).then(pl.lit(name)) for name, test in kinds.items())
    return rows.select(ROW, kind=kind).drop_nulls()
