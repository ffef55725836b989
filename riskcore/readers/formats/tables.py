"""A table of cells, and the clutter that spreadsheets put around one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from riskcore.data.columns import PREFIX
from riskcore.messages import RiskcoreError, count, listing

MOST_COLUMNS = 2000

_TOTAL = r"(?i)^\s*(grand |sub-?)?(totals?|totaal|totale|sum|summe|gesamt|average)\b.{0,20}$"
_DATUM = re.compile(r"[\s(+$€£-]*\d[\d\s.,:/%)Qq-]*")


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` numbers the frame's rows as in their file, if some were removed or reordered."""

    name: str
    frame: pl.DataFrame
    notes: tuple[str, ...] = ()
    rows: pl.Series | None = None
    headed: bool = True
    separator: str = ""
    homes: dict[str, str] = field(default_factory=dict)  # column to its file, after a join

    def where(self, column: str) -> str:
        return f"{self.homes.get(column, self.name)}, column '{column}'"

    def row_numbers(self) -> pl.Series:
        return (
            pl.int_range(1, self.frame.height + 1, eager=True) if self.rows is None else self.rows
        )

    def locate(self, column: str, flags: pl.Series) -> str:
        """The place of the first flagged cell."""
        if column in self.homes:
            return self.where(column)
        return f"{self.where(column)}, data row {self.row_numbers().filter(flags)[0]}"

    def keep(self, flags: pl.Series, note: str = "") -> "Table":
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
    wide = [
        place for place, row in enumerate(filled) if len(row) >= min(widest, max(2, widest / 2))
    ]
    worded = [
        p for p in wide if sum(map(bool, map(_DATUM.fullmatch, filled[p]))) <= len(filled[p]) // 4
    ]
    first_data = next((place for place in wide if place not in worded), None)
    above = [place for place in worded if first_data is None or place < first_data]
    if not above:
        return (wide[0] if wide else 0), False
    return max(above, key=lambda place: (len(filled[place]), -place)), True


def unique_names(file: str, cells: Sequence[str]) -> list[str]:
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
    start, headed = find_header(rows[:60])
    width = max(map(len, rows[start:]), default=0)
    header = [*(rows[start] if headed else []), *[""] * width][:width]
    names, body = unique_names(name, header), rows[start + headed :]
    columns = {n: [row[i] if i < len(row) else "" for row in body] for i, n in enumerate(names)}
    frame = pl.DataFrame(columns, dict.fromkeys(names, pl.String))
    return Table(name, frame, title_note(name, rows[:start]), None, headed, separator)


def title_note(name: str, skipped: Sequence[Sequence[str]]) -> tuple[str, ...]:
    lines = [" ".join(row).strip()[:40] for row in skipped if any(map(str.strip, row))]
    return (f"{name}: skipped above the header: {listing(lines, 3)}.",) if lines else ()


def tidy(table: Table) -> Table:
    """Without unnamed empty columns, blank rows, totals, footnotes and repeated headers."""
    frame = table.frame.drop(n for n in table.frame.columns if n.startswith("__index_level_"))
    frame.columns = unique_names(table.name, frame.columns)
    odd = [
        n
        for n, t in frame.schema.items()
        if t.is_nested() or t in (pl.Binary, pl.Object, pl.Duration, pl.Time)
    ]
    notes = [f"{table.name}: not numbers, dates or text, so left out: {listing(odd)}."] * bool(odd)
    frame = frame.drop(odd)
    text = [name for name, kind in frame.schema.items() if kind == pl.String]

    def filled(name: str) -> pl.Expr:
        cell = pl.col(name)
        return (
            (cell.str.strip_chars() != "").fill_null(False) if name in text else cell.is_not_null()
        )

    unnamed = (name for name in frame.columns if re.fullmatch(r"Column \d+", name) and table.headed)
    frame = frame.drop(name for name in unnamed if not frame.select(filled(name).any()).item())
    table = replace(table, frame=frame, notes=(*table.notes, *notes))
    if frame.width and frame.columns[0] in text:
        table = _without_clutter(table, text, [filled(name) for name in frame.columns])
    if table.frame.is_empty():
        raise RiskcoreError(f"{table.name} has no data rows. Check the export.")
    return table


def _without_clutter(table: Table, text: list[str], filled: list[pl.Expr]) -> Table:
    frame, leading = table.frame, [name for name in table.frame.columns[:2] if name in text]
    first = pl.col(leading[0]).str.strip_chars()
    # Nearly every row is plain data; the dearer checks run on the few that may not be.
    doubtful = ~pl.all_horizontal(filled[:3]) | first.str.contains(_TOTAL) | (first == leading[0])
    rows = frame.with_row_index(PREFIX).filter(doubtful.fill_null(True))
    cells = pl.sum_horizontal(filled)
    total = pl.any_horizontal(pl.col(name).str.contains(_TOTAL) for name in leading) & (
        cells < frame.width
    )
    at_end = pl.col(PREFIX) - pl.int_range(pl.len()) == frame.height - pl.len()
    kinds = {
        "blank row": cells == 0,
        "repeated header": pl.all_horizontal(pl.col(n).str.strip_chars() == n for n in leading),
        "total row": total | (first.str.contains(_TOTAL) & at_end),
        "footnote": at_end & (cells == 1) & first.str.contains(r"\pL.*[ :]") & (frame.width > 1),
    }
    rows = rows.select(
        PREFIX, pl.coalesce(pl.when(is_).then(pl.lit(k)) for k, is_ in kinds.items()).alias("kind")
    )
    rows = rows.drop_nulls()
    if rows.is_empty():
        return table
    found = listing(count(n, kind) for kind, n in rows["kind"].value_counts().sort("kind").rows())
    keep = ~pl.int_range(frame.height, dtype=pl.UInt32, eager=True).is_in(rows[PREFIX].implode())
    return table.keep(keep, f"{table.name}: left out {found}.")
